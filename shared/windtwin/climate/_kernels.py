"""Kernels on conditions, and the discrepancy between samples that they define."""

from collections.abc import Sequence

import numpy as np

from windtwin._arrays import Floats
from windtwin.fatigue._kernels import _compiled


def squared_discrepancies(samples: Sequence[Floats]) -> Floats:
    """Squared maximum mean discrepancy of each pair, under the energy-distance kernel.

    Each sample is (points, dimensions), already scaled. The kernel is (|x| + |y| - |x - y|) / 2,
    so this is half of Szekely's energy distance.
    """
    columns = [np.ascontiguousarray(sample.T, np.float64) for sample in samples]
    means = np.zeros((len(columns), len(columns)))
    for row, first in enumerate(columns):
        for column in range(row + 1):
            means[row, column] = means[column, row] = _mean_distance(first, columns[column])
    own = np.diag(means)
    return np.maximum(means - (own[:, None] + own) / 2, 0.0)


@_compiled(fastmath=True)
def _mean_distance(first: Floats, second: Floats) -> float:
    squares, total = np.empty(second.shape[1]), 0.0
    for point in range(first.shape[1]):
        squares[:] = 0.0
        for axis in range(len(first)):
            here = first[axis, point]
            for other in range(len(squares)):
                squares[other] += (second[axis, other] - here) ** 2
        for other in range(len(squares)):
            total += np.sqrt(squares[other])
    return total / (first.shape[1] * len(squares))
