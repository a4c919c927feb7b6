"""A fitted stand-in for a table of loads."""

import hashlib
from functools import cached_property
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from windtwin._arrays import Floats
from windtwin.surrogates._polynomials import Polynomial
from windtwin.surrogates._process import Process
from windtwin.surrogates._scatter import Scatter, power_mean
from windtwin.surrogates._stored import Stored, require

Method = Literal["kriging", "pce", "quadratic", "nearest", "importance"]
Predictor = Polynomial | Process
MOST_INPUTS, MOST_OUTPUTS = 20, 50


class Named(Stored):
    #: The column's full title, and what the user called it.
    title: str
    name: str
    unit: str | None


class Input(Named):
    #: The training range.
    low: float
    high: float


class Output(Named):
    method: Method
    #: By cross-validation.
    q2: float
    #: Whether `centre` and `scatter` are those of the output's logarithm.
    logarithmic: bool
    centre: Annotated[Predictor, Field(discriminator="kind")]
    scatter: Scatter


class Surrogate(Stored):
    format: Literal["windtwin-surrogate"] = "windtwin-surrogate"
    version: Literal[1] = 1
    inputs: Annotated[tuple[Input, ...], Field(min_length=1, max_length=MOST_INPUTS)]
    outputs: Annotated[tuple[Output, ...], Field(min_length=1, max_length=MOST_OUTPUTS)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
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
        model, points = self.outputs[output], np.asarray(points, np.float64)
        whole = ~np.isnan(points).any(axis=1)
        found, points = np.full(len(points), np.nan), points[whole]
        centre, variance = model.centre.predict(points), model.scatter.variance(points)
        found[whole] = power_mean(centre, variance, slope, model.logarithmic)
        return found
