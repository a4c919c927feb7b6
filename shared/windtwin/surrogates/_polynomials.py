"""Polynomials that are orthonormal over each input's own values, and sums of their products."""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from windtwin.core.arrays import Floats, Ints
from windtwin.surrogates._stored import Matrix, Powers, Stored, Vector, require

MOST_DEGREE = 20
_CHUNK = 1024


class Basis(Stored):
    """Three-term recurrences, so no input needs a named distribution (Torre et al. 2019)."""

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
        for part in blocks(len(points), _CHUNK):
            found[part] = row_sums(self.terms(points[part]).T, self.coefficients)
        return found


def blocks(rows: int, step: int) -> list[slice]:
    return [slice(start, start + step) for start in range(0, rows, step)]


def row_sums(rows: Floats, weights: Floats) -> Floats:
    """`rows @ weights`, whose rounding would depend on the other rows."""
    return np.multiply(rows, weights, order="C").sum(axis=1)
