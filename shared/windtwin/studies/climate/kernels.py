"""Kernels on conditions, and the discrepancy between samples that they define.

The three kernels are those of Fekhari et al. (2024), table 3. No matrix of all pairs is ever held.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core._gaussian_process import matern_polynomial
from windtwin.core.arrays import Floats

KERNELS = ("energy", "matern", "gaussian")
#: Points taken at a time on each side, so that their pairs stay in the cache.
_ROWS, _COLUMNS = 64, 512


@dataclass(frozen=True)
class Kernel:
    """Points are (points, dimensions), already scaled.

    The energy kernel is taken as -|x - y| / 2. Its other terms, (|x| + |y|) / 2, cancel between
    any two measures of the same mass.
    """

    name: str
    length: float = 1.0

    def between(self, first: Floats, second: Floats) -> Floats:
        return self._between(self._columns(first), self._columns(second))

    def potential(self, at: Floats, points: Floats, shares: Floats) -> Floats:
        """The kernel's mean over `points`, at each of `at`. A set with itself takes a pair once."""
        found, own, here = np.zeros(len(at)), at is points, self._columns(at)
        for start in range(0, len(points), _COLUMNS):
            columns = slice(start, start + _COLUMNS)
            there = self._columns(points[columns])
            for first in range(0, min(columns.stop, len(at)) if own else len(at), _ROWS):
                rows = slice(first, first + _ROWS)
                block = self._between(here[:, rows].copy(), there)
                found[rows] += block @ shares[columns]
                if own and first < start:
                    found[columns] += shares[rows] @ block
        return found

    def _between(self, first: Floats, second: Floats) -> Floats:
        if self.name == "matern":
            polynomials, exponents = _matern_factors(first, second)
            polynomials *= np.exp(exponents, out=exponents)
            return polynomials
        distances = _distances(first, second)
        return -0.5 * distances if self.name == "energy" else np.exp(-(distances**2))

    def _columns(self, points: Floats) -> Floats:
        factor = {"energy": 1.0, "matern": math.sqrt(5), "gaussian": math.sqrt(0.5)}[self.name]
        return np.ascontiguousarray(points.T * (factor / self.length), np.float64)


def squared_discrepancies(samples: Sequence[Floats]) -> Floats:
    """Squared maximum mean discrepancy of each pair, under the energy-distance kernel.

    Each sample is (points, dimensions), already scaled. The kernel is (|x| + |y| - |x - y|) / 2,
    so this is half of Szekely's energy distance.
    """
    kernel, means = Kernel("energy"), np.zeros((len(samples), len(samples)))
    for row, first in enumerate(samples):
        shares = np.full(len(first), 1 / len(first))
        for column in range(row + 1):
            mean = kernel.potential(samples[column], first, shares).mean()
            means[row, column] = means[column, row] = mean
    own = np.diag(means)
    return np.maximum(own[:, None] + own - 2 * means, 0.0)


_polynomial: Any = compiled(fastmath=True)(matern_polynomial)


@compiled(fastmath=True)
def _matern_factors(first: Floats, second: Floats) -> tuple[Floats, Floats]:
    """A product of Matern kernels, one for each axis, needs only one exponential."""
    shape = first.shape[1], second.shape[1]
    polynomials, exponents = np.ones(shape), np.zeros(shape)
    for row in range(shape[0]):
        for axis in range(len(first)):
            here = first[axis, row]
            for column in range(shape[1]):
                gap = abs(second[axis, column] - here)
                polynomials[row, column] *= _polynomial(gap)
                exponents[row, column] -= gap
    return polynomials, exponents


@compiled(fastmath=True)
def _distances(first: Floats, second: Floats) -> Floats:
    """With scipy's `cdist`, the potential of a large record takes nearly twice as long."""
    squares = np.zeros((first.shape[1], second.shape[1]))
    for row in range(len(squares)):
        for axis in range(len(first)):
            here = first[axis, row]
            for column in range(second.shape[1]):
                squares[row, column] += (second[axis, column] - here) ** 2
    return np.sqrt(squares, squares)
