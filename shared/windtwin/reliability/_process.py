"""A Gaussian process over conditions, light enough for a stage to fit for every turbine."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints

#: The prior variance of a constant and of each slope, in units of the kernel's own.
_TREND = 10.0


def matern(first: Floats, second: Floats) -> Floats:
    """Of order 5/2, for points in units of their lengths."""
    return _matern(*(np.ascontiguousarray(math.sqrt(5) * side) for side in (first, second.T)))


@compiled(error_model="numpy")
def _matern(points: Floats, columns: Floats) -> Floats:
    found = np.zeros((len(points), columns.shape[1]))
    for index in range(len(points)):
        row = found[index]
        for axis in range(len(columns)):
            here, others = points[index, axis], columns[axis]
            for i in range(len(row)):
                row[i] += (others[i] - here) ** 2
        for i in range(len(row)):
            distance = math.sqrt(row[i])
            row[i] = (1 + distance + row[i] * (1 / 3)) * math.exp(-distance)
    return found


def kernel(first: Floats, second: Floats) -> Floats:
    """With a linear trend, for points that are centred."""
    return matern(first, second) + _TREND * (1 + first @ second.T)


def fit(points: Floats, values: Floats, nugget: float) -> Callable[[Floats], Floats]:
    """From points to the process's mean at them, for each column of `values`."""
    centre, level = points.mean(axis=0), values.mean(axis=0)
    known = points - centre
    own = kernel(known, known) + nugget * np.eye(len(points))
    weights = cho_solve(cho_factor(own), values - level)
    level, slopes = level + _TREND * weights.sum(axis=0), _TREND * known.T @ weights
    return lambda wanted: level + (wanted - centre) @ slopes + matern(wanted, points) @ weights


def interpolate(points: Floats, values: Floats, wanted: Floats, nugget: float) -> Floats:
    return fit(points, values, nugget)(wanted)


def most_telling(
    known: Floats, noise: Floats, candidates: Floats, worth: Floats, count: int
) -> Ints:
    """Candidates, one by one, where their worth times the process's deviation is the greatest.

    That is D4.2's equation 4.4. The deviation falls round each choice before its value is known,
    so a batch spreads out. `noise` is each known point's variance, and a new one has their median.
    """
    centre = known.mean(axis=0)
    known, candidates = known - centre, candidates - centre
    root = cholesky(kernel(known, known) + np.diag(noise), lower=True)
    explained = solve_triangular(root, kernel(known, candidates), lower=True)
    covariance = kernel(candidates, candidates) - explained.T @ explained
    variance, new_noise = np.diag(covariance).copy(), np.median(noise)
    chosen, columns = np.empty(count, np.int64), np.zeros((count, len(candidates)))
    for step in range(count):
        chosen[step] = best = np.argmax(worth**2 * variance)
        column = covariance[best] - columns[:, best] @ columns
        columns[step] = column / math.sqrt(max(variance[best], 0.0) + new_noise)
        variance -= columns[step] ** 2
    return chosen
