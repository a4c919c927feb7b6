"""The Gaussian process of Bayesian quadrature (Fekhari et al. 2024, section 3.4).

Its kernel is herding's, so that its integral over any site needs no matrix of the site's pairs.
"""

import math

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize

from windtwin.core.arrays import Floats, Ints
from windtwin.studies.climate.kernels import Kernel, matern_slopes

_KERNEL = Kernel("matern")
#: The lengths and the noise are fitted on so many points at most.
_MOST_FITTED = 300
#: Of the logarithms of a length, in deviations of a condition, and of the noise's share.
_LENGTHS, _NOISE = (-2.0, 5.0), (-12.0, 2.0)
#: A weak prior on a length's logarithm, for when the points are few.
_USUAL_LENGTH, _LENGTH_SPREAD = 1.0, 1.5


class Process:
    """Matern 5/2 with an unknown constant mean, a length for each group of axes, and noise."""

    def __init__(self, points: Floats, values: Floats, groups: Ints) -> None:
        some = np.sort(np.random.default_rng(0).permutation(len(values))[:_MOST_FITTED])
        self.lengths, self.noise = _fitted(points[some], values[some], groups)
        self._points = points / self.lengths
        self._inverse, _ = _inverted(_KERNEL.between(self._points, self._points), self.noise)
        self._ones = self._inverse.sum(axis=0)
        self._mean = self._ones @ values / self._ones.sum()
        self._factors = self._inverse @ (values - self._mean)
        self.variance = float(max((values - self._mean) @ self._factors, 0.0) / (len(values) - 1))
        #: Each value less its prediction from all the others (Dubrule 1983).
        self.misses = self._factors / (np.diag(self._inverse) - self._ones**2 / self._ones.sum())

    def predict(self, points: Floats) -> Floats:
        return self._mean + _KERNEL.potential(points / self.lengths, self._points, self._factors)

    def variance_of_sum(self, points: Floats, weights: Floats) -> float:
        """Of the process at `points`, summed with `weights`: equation 23, with the unknown mean."""
        points = points / self.lengths
        potential = _KERNEL.potential(self._points, points, weights)
        energy = weights @ _KERNEL.potential(points, points, weights)
        of_mean = (weights.sum() - self._ones @ potential) ** 2 / self._ones.sum()
        return self.variance * max(energy - potential @ self._inverse @ potential + of_mean, 0.0)


def _inverted(matrix: Floats, noise: float) -> tuple[Floats, float]:
    """And the logarithm of the determinant."""
    root = cho_factor(matrix + noise * np.eye(len(matrix)), lower=True, check_finite=False)
    inverse = cho_solve(root, np.eye(len(matrix)), check_finite=False)
    return inverse, 2 * float(np.log(np.diag(root[0])).sum())


def _fitted(points: Floats, values: Floats, groups: Ints) -> tuple[Floats, float]:
    """By restricted maximum likelihood."""
    values = (values - values.mean()) / (values.std() or 1.0)

    def cost(logs: Floats) -> tuple[float, Floats]:
        scaled, noise = points / np.exp(logs[:-1])[groups], math.exp(logs[-1])
        matrix = _KERNEL.between(scaled, scaled)
        inverse, log_determinant = _inverted(matrix, noise)
        ones = inverse.sum(axis=0)
        inverse -= np.outer(ones, ones) / ones.sum()
        factors = inverse @ values
        variance = max(values @ factors, 1e-12) / (len(values) - 1)
        pull = (inverse - np.outer(factors, factors) / variance) / 2
        odd = (logs[:-1] - _USUAL_LENGTH) / _LENGTH_SPREAD
        total = (len(values) - 1) * math.log(variance) + log_determinant + math.log(ones.sum())
        by_length = np.bincount(groups, matern_slopes(scaled, pull * matrix))
        slopes = np.append(by_length + odd / _LENGTH_SPREAD, np.trace(pull) * noise)
        return float(total + odd @ odd) / 2, slopes

    count = int(groups.max()) + 1
    start, bounds = np.append(np.full(count, _USUAL_LENGTH), -4.0), [*[_LENGTHS] * count, _NOISE]
    best = minimize(cost, start, jac=True, bounds=bounds, options={"ftol": 1e-4, "maxfun": 60}).x
    return np.exp(best[:-1])[groups], math.exp(best[-1])
