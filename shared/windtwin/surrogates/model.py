"""A fitted stand-in for a table of loads, and its file: versioned JSON, checked as it is read."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator
from scipy.spatial import KDTree

from windtwin.core.arrays import Floats, Mask
from windtwin.core.errors import InputError
from windtwin.surrogates._stored import (
    LARGEST,
    Kriging,
    Matrix,
    Neighbours,
    Polynomial,
    Scatter,
    Stored,
    blocks,
    power_mean,
    require,
)


class Coverage(Stored):
    """Where a table has rows. Dependent inputs leave most of their box empty."""

    points: Matrix
    #: To coordinates in which the points are uncorrelated, with unit deviations.
    whitening: Matrix
    #: The distance in those coordinates past which a point is far from the rows.
    radius: float

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.whitening.shape == (self.points.shape[1],) * 2)
        require(np.abs(self.points).max() <= LARGEST, "a point is wild")
        require(np.abs(self.whitening).max() <= 1e4 * LARGEST, "the whitening is wild")
        return self

    @classmethod
    def of(cls, points: Floats) -> "Coverage":
        """From distinct points."""
        spread = np.where(np.ptp(points, axis=0) > 1 / LARGEST, points.std(axis=0), np.inf)
        standard = (points - points.mean(axis=0)) / spread
        variances, axes = np.linalg.eigh(standard.T @ standard / len(points))
        whitening = axes / np.sqrt(np.maximum(variances, 1e-4)) / spread[:, None]
        white = points @ whitening
        gaps = KDTree(white).query(white, 2)[0][:, 1]
        # On a grid the nearest row lies along the finest axis, yet the middle of a cell is covered.
        half_cell = np.linalg.norm([_step(column) / 2 for column in points.T] / spread)
        radius = max(1.5 * np.quantile(gaps, 0.99), 1.05 * half_cell)
        return cls(points=points, whitening=whitening, radius=radius)

    def far(self, points: Floats) -> Mask:
        """Of points inside the training range."""
        tree = KDTree(self.points @ self.whitening)
        return np.isinf(tree.query(points @ self.whitening, distance_upper_bound=self.radius)[0])


def _step(column: Floats) -> float:
    steps = np.diff(np.unique(column))
    return float(np.median(steps)) if len(steps) else 0.0


Method = Literal["kriging", "pce", "quadratic", "nearest", "importance"]
Predictor = Polynomial | Kriging | Neighbours
MOST_INPUTS, MOST_OUTPUTS = 20, 50
_LARGEST_LOG, _BLOCK, _STEEPEST = 800, 8192, 20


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

    def check_slope(self, slope: float) -> None:
        if not 1 <= slope <= _STEEPEST:
            raise InputError(f"--slope is {slope:g}. Give an S-N slope from 1 to {_STEEPEST}.")
        for output in (output for output in self.outputs if slope != 1 and output.signed):
            raise InputError(
                f"'{output.name}' takes negative values, so it is no DEL. Leave out --slope, or "
                "fit the DELs to a model of their own."
            )

    def outside(self, points: Floats) -> Mask:
        """(rows, inputs): which values lie outside the training range."""
        low, high = np.array([(one.low, one.high) for one in self.inputs]).T
        return (points < low) | (points > high)


__all__ = ["MOST_BYTES", "Surrogate", "read_surrogate"]

MOST_BYTES = 128 * 2**20
_MEND = "Make it again with `windtwin surrogate fit`."


def read_surrogate(path: Path) -> Surrogate:
    document = _document(path)
    if not isinstance(document, dict) or document.get("format") != "windtwin-surrogate":
        raise InputError(
            f"{path} is not a surrogate's model file. Give one that `windtwin surrogate fit` wrote."
        )
    if (version := document.get("version")) != 1:
        raise InputError(
            f"{path} has version {str(version)[:20]}, and this windtwin reads version 1. {_MEND}"
        )
    try:
        return Surrogate.model_validate(document)
    except ValidationError as error:
        first = error.errors(include_url=False, include_input=False)[0]
        place = ".".join(map(str, first["loc"]))[:100] or "the whole"
        fault = first["msg"].removeprefix("Value error, ")[:200]
        raise InputError(f"{path} is damaged at {place}: {fault}. {_MEND}") from None


def _document(path: Path) -> object:
    try:
        with path.open("rb") as file:
            text = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    if len(text) > MOST_BYTES:
        raise InputError(
            f"{path} is over {MOST_BYTES >> 20} MB, the limit for a model file. {_MEND}"
        )
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        if b"windtwin-surrogate" in text[:100]:
            raise InputError(f"{path} is cut short or damaged. {_MEND}") from None
        return None
