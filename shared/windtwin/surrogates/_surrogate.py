"""A fitted stand-in for a table of loads."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from windtwin.core.arrays import Floats, Mask
from windtwin.surrogates._coverage import Coverage
from windtwin.surrogates._neighbours import Neighbours
from windtwin.surrogates._polynomials import Polynomial, blocks
from windtwin.surrogates._process import Process
from windtwin.surrogates._scatter import Scatter, power_mean
from windtwin.surrogates._stored import LARGEST, Stored, require

Method = Literal["kriging", "pce", "quadratic", "nearest", "importance"]
Predictor = Polynomial | Process | Neighbours
MOST_INPUTS, MOST_OUTPUTS = 20, 50
_LARGEST_LOG, _BLOCK = 800, 8192


class Named(Stored):
    #: The column's full title, and what the user called it.
    title: str
    name: str
    unit: str | None


class Input(Named):
    #: The training range.
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class LoadTable:
    """Rows without gaps."""

    inputs: Sequence[Named]
    outputs: Sequence[Named]
    points: Floats
    values: Floats
    #: The standard error of each value, where the table states it.
    errors: Floats | None = None


class Output(Named):
    method: Method
    #: By cross-validation.
    q2: float
    #: Whether `centre` and `scatter` are those of the output's logarithm.
    logarithmic: bool
    centre: Annotated[Predictor, Field(discriminator="kind")]
    #: What `centre` is held between, wherever it is asked.
    bounds: tuple[float, float]
    scatter: Scatter

    @model_validator(mode="after")
    def _finite_results(self) -> Self:
        limit = _LARGEST_LOG if self.logarithmic else 10 * LARGEST
        require(-limit <= self.bounds[0] <= self.bounds[1] <= limit, "the bounds are wild")
        return self

    @property
    def signed(self) -> bool:
        return not self.logarithmic and self.bounds[0] < 0

    def predict(self, points: Floats, slope: float = 1.0) -> Floats:
        centre = np.clip(self.centre.predict(points), *self.bounds)
        return power_mean(centre, self.scatter.variance(points), slope, self.logarithmic)


class Surrogate(Stored):
    format: Literal["windtwin-surrogate"] = "windtwin-surrogate"
    version: Literal[1] = 1
    inputs: Annotated[tuple[Input, ...], Field(min_length=1, max_length=MOST_INPUTS)]
    outputs: Annotated[tuple[Output, ...], Field(min_length=1, max_length=MOST_OUTPUTS)]
    coverage: Coverage

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.coverage.points.shape[1] == len(self.inputs))
        for output in self.outputs:
            counts = {output.centre.inputs, output.scatter.log_variance.inputs}
            require(counts == {len(self.inputs)}, "an output has the wrong number of inputs")
        return self

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.model_dump_json().encode()).hexdigest()

    def __hash__(self) -> int:
        return hash(self.digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Surrogate) and self.digest == other.digest

    def __repr__(self) -> str:
        return f"Surrogate({self.digest[:12]})"

    def predict(self, points: Floats, output: int, slope: float = 1.0) -> Floats:
        """(E[Y^slope])^(1/slope) over the simulator's seeds, for each row of (rows, inputs).

        A row's result does not depend on the other rows, to the last bit. A row with a gap gives
        NaN. An input outside the training range is held just past its edge.
        """
        points = np.asarray(points, np.float64)
        whole, found = np.flatnonzero(~np.isnan(points).any(axis=1)), np.full(len(points), np.nan)
        for part in blocks(len(whole), _BLOCK):
            held = points[whole[part]].clip(-LARGEST, LARGEST)
            found[whole[part]] = self.outputs[output].predict(held, slope)
        return found

    def outside(self, points: Floats) -> Mask:
        """(rows, inputs): which values lie outside the training range."""
        low, high = np.array([(one.low, one.high) for one in self.inputs]).T
        return (points < low) | (points > high)
