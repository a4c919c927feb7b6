"""Kernels on conditions, and the discrepancy between samples that they define.

The three kernels are those of Fekhari et al. (2024), table 3. No matrix of all pairs is ever held.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats

KERNELS = ("energy", "matern", "gaussian")
_ENERGY, _MATERN, _GAUSSIAN = range(3)
#: Points taken at a time, so that a row of the kernel stays in the first-level cache.
_STRETCH = 256


@dataclass(frozen=True)
class Kernel:
    """Points are (points, dimensions), already scaled.

    The energy kernel is taken as -|x - y| / 2. Its other terms, (|x| + |y|) / 2, cancel between
    any two measures of the same mass.
    """

    name: str
    length: float = 1.0

    def between(self, first: Floats, second: Floats) -> Floats:
        return _matrix(KERNELS.index(self.name), self._columns(first), self._columns(second))

    def potential(self, at: Floats, points: Floats, shares: Floats) -> Floats:
        """The kernel's mean over `points`, at each of `at`."""
        kind, columns = KERNELS.index(self.name), self._columns(points)
        if at is points:
            return _own_potential(kind, columns, shares)
        return _potential(kind, self._columns(at), columns, shares)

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


@compiled(fastmath=True, inline="always")
def _decay(exponent: float) -> float:
    """exp(-exponent) to within 1e-13, in a form that compiles to vector instructions."""
    t = min(exponent, 40.0) * (-1 / 128)
    tail = 1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * (1 / 40320)))
    value = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * tail))))
    for _ in range(7):
        value *= value
    return value


@compiled(fastmath=True)
def _row(kind: int, point: Floats, columns: Floats, start: int, sums: Floats, row: Floats) -> None:
    """Fills `row` with the kernel between `point` and the points from `start` on."""
    size = len(row)
    for i in range(size):
        sums[i], row[i] = 0.0, 1.0
    for axis in range(len(point)):
        here, others = point[axis], columns[axis][start : start + size]
        if kind == _MATERN:
            for i in range(size):
                gap = abs(others[i] - here)
                sums[i] += gap
                row[i] *= 1 + gap * (1 + gap * (1 / 3))
        else:
            for i in range(size):
                sums[i] += (others[i] - here) ** 2
    if kind == _ENERGY:
        for i in range(size):
            row[i] = -0.5 * np.sqrt(sums[i])
    else:
        for i in range(size):
            row[i] = row[i] * _decay(sums[i]) if sums[i] < 40 else 0.0


@compiled()
def _matrix(kind: int, first: Floats, second: Floats) -> Floats:
    matrix, sums = np.empty((first.shape[1], second.shape[1])), np.empty(second.shape[1])
    for point in range(len(matrix)):
        _row(kind, first[:, point], second, 0, sums, matrix[point])
    return matrix


@compiled(fastmath=True)
def _potential(kind: int, at: Floats, columns: Floats, shares: Floats) -> Floats:
    potential, sums, row = np.zeros(at.shape[1]), np.empty(_STRETCH), np.empty(_STRETCH)
    for start in range(0, len(shares), _STRETCH):
        part = shares[start : start + _STRETCH]
        for point in range(len(potential)):
            _row(kind, at[:, point], columns, start, sums, row[: len(part)])
            total = 0.0
            for i in range(len(part)):
                total += row[i] * part[i]
            potential[point] += total
    return potential


@compiled(fastmath=True)
def _own_potential(kind: int, columns: Floats, shares: Floats) -> Floats:
    """Takes each pair of stretches once."""
    potential, sums, row = np.zeros(len(shares)), np.empty(_STRETCH), np.empty(_STRETCH)
    for start in range(0, len(shares), _STRETCH):
        part, theirs = shares[start : start + _STRETCH], potential[start : start + _STRETCH]
        for point in range(start + len(part)):
            _row(kind, columns[:, point], columns, start, sums, row[: len(part)])
            total, share = 0.0, shares[point] if point < start else 0.0
            for i in range(len(part)):
                total += row[i] * part[i]
                theirs[i] += row[i] * share
            potential[point] += total
    return potential
