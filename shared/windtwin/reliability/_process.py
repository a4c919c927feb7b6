"""A Gaussian process over conditions, light enough for a stage to fit for every turbine."""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

from windtwin._arrays import Floats

#: The prior variance of a constant and of each slope, in units of the kernel's own.
_TREND = 10.0


def kernel(first: Floats, second: Floats) -> Floats:
    """Matern 5/2 with a linear trend, for points that are centred and in units of their lengths."""
    r = math.sqrt(5) * cdist(first, second)
    return (1 + r + r * r / 3) * np.exp(-r) + _TREND * (1 + first @ second.T)


def interpolate(points: Floats, values: Floats, wanted: Floats, nugget: float) -> Floats:
    """The process's mean at `wanted`, for each column of `values`."""
    centre, level = points.mean(axis=0), values.mean(axis=0)
    own = kernel(points - centre, points - centre) + nugget * np.eye(len(points))
    weights = cho_solve(cho_factor(own), values - level)
    return level + kernel(wanted - centre, points - centre) @ weights
