"""A Gaussian process of noisy values, which draws whole functions over thousands of points."""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from windtwin.core.arrays import Floats
from windtwin.reliability._process import matern

#: The prior's deviations of the constant and of each slope, for logarithms of loads.
_CONSTANT, _SLOPE = 1.0, 1.0
#: The prior's median size and length, and the deviation of their logarithms. A few dozen noisy
#: points cannot tell a length for each coordinate by themselves.
_SIZE, _LENGTH, _DOUBT = 0.25, 0.6, 0.6
_FEATURES = 200


class Field:
    """Matern 5/2 about a linear trend. The kernel is the most probable one, given the values."""

    def __init__(self, points: Floats, values: Floats, noise: Floats, wanted: Floats) -> None:
        centre = points.mean(axis=0)
        self._points, self._wanted, self._noise = points - centre, wanted - centre, noise
        prior = np.log([_SIZE, *[_LENGTH] * points.shape[1]])

        def cost(change: Floats) -> float:
            factor = self._factor(np.exp(prior + _DOUBT * change))
            misfit = (values - values.mean()) @ cho_solve(factor, values - values.mean())
            return float((misfit + change @ change) / 2 + np.log(np.diag(factor[0])).sum())

        bounds, options = [(-4, 4)] * len(prior), {"ftol": 1e-4}
        change = minimize(cost, np.zeros_like(prior), bounds=bounds, options=options).x
        self._kernel = np.exp(prior + _DOUBT * change)
        between = _covariance(self._points, self._wanted, self._kernel)
        self._gain = cho_solve(self._factor(self._kernel), between).T

    def _factor(self, kernel: Floats) -> tuple[Floats, bool]:
        own = _covariance(self._points, self._points, kernel) + np.diag(self._noise + 1e-8)
        return cho_factor(own, check_finite=False)

    def mean(self, values: Floats) -> Floats:
        return values.mean() + self._gain @ (values - values.mean())

    def errors(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws about the mean, (count, wanted): a draw of the prior, less what it would predict.

        The prior is a sum of random waves, whose spectrum for this kernel is Student's.
        """
        points = np.concatenate([self._points, self._wanted])
        waves = rng.normal(size=(points.shape[1], _FEATURES)) / self._kernel[1:, None]
        waves /= np.sqrt(rng.chisquare(5, _FEATURES) / 5)
        phases = (points @ waves + rng.uniform(0, 2 * math.pi, _FEATURES)).astype(np.float32)
        features = self._kernel[0] * math.sqrt(2 / _FEATURES) * np.cos(phases)
        basis = np.column_stack([features, np.full(len(points), _CONSTANT), _SLOPE * points])
        seen, wanted = np.split(
            basis @ rng.normal(size=(basis.shape[1], count)), [len(self._noise)]
        )
        seen += np.sqrt(self._noise)[:, None] * rng.normal(size=seen.shape)
        return (wanted - self._gain @ seen).T


def _covariance(first: Floats, second: Floats, kernel: Floats) -> Floats:
    size, lengths = kernel[0], kernel[1:]
    trend = _CONSTANT**2 + _SLOPE**2 * first @ second.T
    return size**2 * matern(first / lengths, second / lengths) + trend
