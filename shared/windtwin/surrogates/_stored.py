"""The predictors that a model file stores: a polynomial, Kriging, neighbours, and the scatter.

Each checks itself as it is read. Predicting needs nothing of what fitted it.
"""

from functools import cached_property, reduce
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator
from scipy.spatial import KDTree

from windtwin.core._gaussian_process import Matern
from windtwin.core.arrays import Floats, Ints, Packed

#: Far below the largest float, so that squares and their sums stay finite.
LARGEST = 1e60


def _array_of(dtype: type, dimensions: int) -> AfterValidator:
    def check(array: NDArray[Any]) -> NDArray[Any]:
        require(array.dtype == dtype and array.ndim == dimensions, "the array is of the wrong kind")
        require(array.size > 0, "the array is empty")
        require(bool((np.abs(array) < 1e300).all()), "the array has a wild number")
        frozen = np.array(array, order="C")
        frozen.flags.writeable = False
        return frozen

    return AfterValidator(check)


Vector = Annotated[Packed, _array_of(np.float64, 1)]
Matrix = Annotated[Packed, _array_of(np.float64, 2)]
Powers = Annotated[Packed, _array_of(np.int64, 2)]


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def require(holds: bool, fault: str = "its arrays do not fit each other") -> None:
    if not holds:
        raise ValueError(fault)


MOST_DEGREE = 20
_POLYNOMIAL_ROWS = 1024


class Basis(Stored):
    """Polynomials that are orthonormal over each input's own values.

    Three-term recurrences, so no input needs a named distribution (Torre et al. 2019).
    """

    #: An input is held at these bounds. Past them a polynomial of high degree says anything.
    low: Vector
    high: Vector
    #: (inputs, degree). A norm of zero ends the family of an input that has few values.
    shifts: Matrix
    norms: Matrix

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        shape = (len(self.low), MOST_DEGREE)
        require(self.low.shape == self.high.shape)
        require(self.shifts.shape == self.norms.shape == shape)
        require(bool((self.low < self.high).all()), "a range is empty")
        return self

    @classmethod
    def over(cls, points: Floats) -> "Basis":
        """By Stieltjes's procedure."""
        low, high = reach(points)
        x = ((points - low) / (high - low)).T
        distinct = np.array([len(np.unique(row.round(6))) for row in x])
        shifts, norms = np.zeros((2, len(x), MOST_DEGREE))
        before, now, norm = np.zeros_like(x), np.ones_like(x), np.zeros(len(x))
        for k in range(MOST_DEGREE):
            shifts[:, k] = (x * now**2).mean(axis=1)
            raw = (x - shifts[:, [k]]) * now - norm[:, None] * before
            norm = np.sqrt((raw**2).mean(axis=1))
            norms[:, k] = norm = np.where((k + 1 < distinct) & (norm > 1e-6), norm, 0.0)
            before, now = now, raw * _inverse(norm)[:, None]
        return cls(low=low, high=high, shifts=shifts, norms=norms)

    @property
    def degrees(self) -> Ints:
        """The highest that each input's values can tell from the lower ones."""
        return (self.norms > 0).sum(axis=1)

    def families(self, points: Floats, degree: int = MOST_DEGREE) -> Floats:
        """(inputs, degree + 1, rows)."""
        x = np.clip((points - self.low) / (self.high - self.low), 0.0, 1.0).T
        found, inverse = np.ones((len(x), degree + 1, len(points))), _inverse(self.norms)
        for k in range(degree):
            raw = (x - self.shifts[:, [k]]) * found[:, k]
            if k:
                raw -= self.norms[:, [k - 1]] * found[:, k - 1]
            found[:, k + 1] = raw * inverse[:, [k]]
        return found


def reach(points: Floats) -> tuple[Floats, Floats]:
    """The range of the points, widened by as much as more such points would widen it."""
    low, high = points.min(axis=0), points.max(axis=0)
    margin = (high - low) * min(0.05, 5 / len(points))
    margin = np.where(high > low, margin, 1.0 + np.abs(low))
    return low - margin, high + margin


def _inverse(norms: Floats) -> Floats:
    return np.divide(1.0, norms, out=np.zeros_like(norms), where=norms > 0)


def products(families: Floats, powers: Ints) -> Floats:
    """(terms, rows)."""
    found = np.ones((len(powers), families.shape[-1]))
    for term, power in zip(found, powers.tolist(), strict=True):
        for index, degree in enumerate(power):
            if degree:
                term *= families[index, degree]
    return found


class Polynomial(Stored):
    kind: Literal["polynomial"] = "polynomial"
    basis: Basis
    #: (terms, inputs).
    powers: Powers
    coefficients: Vector

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.powers.shape == (len(self.coefficients), self.inputs))
        require(len(self.powers) <= 1000, "there are too many terms")
        require(0 <= self.powers.min() <= self.powers.max() <= MOST_DEGREE, "a power is wild")
        return self

    @property
    def inputs(self) -> int:
        return len(self.basis.low)

    @property
    def effects(self) -> Floats:
        """The deviation that each input takes part in, were the inputs independent."""
        return np.sqrt(self.coefficients**2 @ (self.powers > 0))

    def terms(self, points: Floats) -> Floats:
        """(terms, rows)."""
        return products(self.basis.families(points, int(self.powers.max())), self.powers)

    def predict(self, points: Floats) -> Floats:
        found = np.zeros(len(points))
        for part in blocks(len(points), _POLYNOMIAL_ROWS):
            found[part] = row_sums(self.terms(points[part]).T, self.coefficients)
        return found


def blocks(rows: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, rows, step)]


def row_sums(rows: Floats, weights: Floats) -> Floats:
    """`rows @ weights`, whose rounding would depend on the other rows."""
    return np.multiply(rows, weights, order="C").sum(axis=1)


#: Pairs of points worked on at a time.
_PAIRS = 200_000


class MaternSum(Stored):
    variances: Vector
    #: (parts, inputs): one over the correlation length, or zero for an input that a part ignores.
    rates: Matrix

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(len(self.variances) == len(self.rates) <= self.rates.shape[1] + 1)
        require(bool((self.rates > 0).any(axis=1).all()), "a kernel has no input")
        return self

    def between(self, first: Floats, second: Floats) -> Floats:
        parts = map(Matern, self.variances, self.rates)
        return reduce(np.add, (part.between(first, second) for part in parts))


class Kriging(Stored):
    """The mean of universal Kriging (Dimitrov 2018, equation 13)."""

    kind: Literal["process"] = "process"
    trend: Polynomial
    kernel: MaternSum
    points: Matrix
    weights: Vector

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.points.shape == (len(self.weights), self.inputs))
        require(self.kernel.rates.shape[1] == self.inputs)
        return self

    @property
    def inputs(self) -> int:
        return self.trend.inputs

    def predict(self, points: Floats) -> Floats:
        points = np.clip(points, self.trend.basis.low, self.trend.basis.high)
        found = self.trend.predict(points)
        for rows in blocks(len(points), _PAIRS // len(self.points) + 1):
            found[rows] += row_sums(self.kernel.between(points[rows], self.points), self.weights)
        return found


#: Only the rows of the highest weights count, as in the paper.
_HEAVIEST = 32
_NEIGHBOUR_ROWS = 8192


class Neighbours(Stored):
    """Nearest neighbour and importance weighting (Dimitrov 2018, 4.1 and 4.2).

    Distances are between the inputs' cumulative probabilities, each times its importance.
    """

    kind: Literal["neighbours"] = "neighbours"
    points: Matrix
    values: Vector
    importances: Vector
    #: Of the narrow normal density that stands for the point asked for. At zero the nearest row
    #: has all the weight.
    width: float

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        require(self.points.shape == (len(self.values), self.inputs) and len(self.values) > 2)
        require(bool((np.abs(self.importances) <= 1).all()), "an importance is wild")
        require(self.width == 0 or 1e-9 <= self.width <= 100, "the width is wild")
        return self

    @property
    def inputs(self) -> int:
        return len(self.importances)

    def predict(self, points: Floats) -> Floats:
        count = min(_HEAVIEST, len(self.values)) if self.width else 1
        found = np.zeros(len(points))
        for part in blocks(len(points), _NEIGHBOUR_ROWS):
            apart, rows = self._tree.query(self._ranked(points[part]), range(1, count + 1))
            found[part] = self.values[rows[:, 0]]
            if self.width:
                found[part] = _weighted(apart, self.values[rows], self._density[rows], self.width)
        return found

    def widened(self) -> "Neighbours":
        """With the width that best predicts each row from the others."""
        apart, rows = self._among_themselves
        typical = max(float(np.median(apart[:, -1])), 1e-6)

        def error(width: float) -> float:
            density = _bells(apart**2, width).sum(axis=1)
            found = _weighted(apart[:, 1:], self.values[rows[:, 1:]], density[rows[:, 1:]], width)
            return float(np.mean((found - self.values) ** 2))

        width = min((typical * np.geomspace(0.02, 1, 12)).tolist(), key=error)
        return Neighbours(
            points=self.points, values=self.values, importances=self.importances, width=width
        )

    def _ranked(self, points: Floats) -> Floats:
        ranks = [np.interp(x, *ladder) for x, ladder in zip(points.T, self._ladders, strict=True)]
        return np.column_stack(ranks) * self.importances

    @cached_property
    def _ladders(self) -> list[tuple[Floats, Floats]]:
        found = (np.unique(column, return_counts=True) for column in self.points.T)
        return [(x, (counts.cumsum() - counts / 2) / counts.sum()) for x, counts in found]

    @cached_property
    def _tree(self) -> Any:
        return KDTree(self._ranked(self.points))

    @property
    def _among_themselves(self) -> Any:
        return self._tree.query(self._tree.data, min(_HEAVIEST, len(self.values)))

    @cached_property
    def _density(self) -> Floats:
        """Of the table's own design, at each row."""
        return _bells(self._among_themselves[0] ** 2, self.width).sum(axis=1)


def _bells(squares: Floats, width: float) -> Floats:
    return np.exp(squares / (-2 * width**2))


def _weighted(apart: Floats, values: Floats, density: Floats, width: float) -> Floats:
    """Equation 8, with the weights scaled to a sum of one."""
    weights = _bells(apart**2 - apart[:, :1] ** 2, width) / density
    return (weights * values).sum(axis=1) / weights.sum(axis=1)


_NODES, _WEIGHTS = hermegauss(32)


class Scatter(Stored):
    """How far single runs lie from a surrogate, which adds to their damage."""

    log_variance: Polynomial
    #: The bounds of that over the training rows.
    least: Annotated[float, Field(le=600)]
    most: Annotated[float, Field(le=600)]

    def variance(self, points: Floats) -> Floats:
        return np.exp(np.clip(self.log_variance.predict(points), self.least, self.most))


def power_mean(centre: Floats, variance: Floats, slope: float, logarithmic: bool) -> Floats:
    """(E[Y^slope])^(1/slope), where Y or its logarithm is normal.

    At any slope but 1, Y is a range of load, and what falls below zero does no damage.
    """
    if logarithmic:
        return np.exp(np.minimum(centre + slope * variance / 2, np.log(LARGEST) + 10))
    if slope == 1:
        return centre
    loads = np.maximum(centre[:, None] + np.sqrt(variance)[:, None] * _NODES, 0.0)
    top = np.maximum(loads[:, -1], 1e-300)
    return top * row_sums((loads / top[:, None]) ** slope, _WEIGHTS / _WEIGHTS.sum()) ** (1 / slope)
