"""The Gaussian process that the stages, the surrogates and the studies all use.

Equations are numbered as in Rasmussen and Williams (2006). A user brings what is its own: the form
of the kernel, the trend, and the priors and bounds of the kernel's parameters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
from scipy.linalg import cholesky, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from windtwin.core.arrays import Floats, Ints

#: Of the values' variance. It keeps a matrix positive definite where there is no noise.
JITTER = 1e-8
#: Pairs of points worked on at a time, so that memory does not grow with the points asked for.
_PAIRS = 16_000


def matern_polynomial(distance: Floats) -> Floats:
    return 1 + distance * (1 + distance * (1 / 3))


def matern(distance: Floats) -> Floats:
    """The correlation of smoothness 5/2 (equation 4.17). `distance` is sqrt(5) r / length."""
    return matern_polynomial(distance) * np.exp(-distance)


def matern_slope(distance: Floats) -> Floats:
    """Of log correlation with log length, over the square of `distance`."""
    return (1 + distance) / (3 * matern_polynomial(distance))


class Kernel(Protocol):
    def between(self, first: Floats, second: Floats) -> Floats:
        """The covariances of two sets of points, each (points, inputs)."""

    def slopes(self, points: Floats, weights: Floats) -> Floats:
        """Of the sum of `weights * between(points, points)`, with each parameter's logarithm."""


@dataclass(frozen=True, eq=False)
class Matern:
    variance: float
    #: One over each input's correlation length, or zero for an input that is ignored.
    rates: Floats

    @classmethod
    def of(cls, parameters: Floats) -> "Matern":
        """From the variance and then the lengths, which is also the order of `slopes`."""
        return cls(parameters[0], 1 / parameters[1:])

    def between(self, first: Floats, second: Floats) -> Floats:
        first, second = self._stretched(first), self._stretched(second)
        found = np.empty((len(first), len(second)))
        for rows in _blocks(first, second):
            found[rows] = self.variance * matern(cdist(first[rows], second))
        return found

    def slopes(self, points: Floats, weights: Floats) -> Floats:
        x = self._stretched(points - points.mean(axis=0))
        distance = cdist(x, x)
        weighted = self.variance * weights * matern(distance)
        bent = weighted * matern_slope(distance)
        # The sum of bent * (x - x')^2 for each input, with the square multiplied out.
        by_length = 2 * (bent.sum(axis=1) @ x**2 - (x * (bent @ x)).sum(axis=0))
        return np.append(weighted.sum(), by_length)

    def _stretched(self, points: Floats) -> Floats:
        return np.compress(self.rates > 0, points * (math.sqrt(5) * self.rates), axis=1)


def _blocks(first: Floats, second: Floats) -> list[slice]:
    step = max(_PAIRS // max(len(second), 1), 16)
    return [slice(start, start + step) for start in range(0, len(first), step)]


@dataclass(frozen=True)
class Trend:
    """A sum of known functions, whose coefficients are learned with the process (section 2.7)."""

    #: From points to (points, terms).
    terms: Callable[[Floats], Floats]
    #: The prior's, of each coefficient. Without a limit this is universal Kriging.
    variance: float = math.inf

    @classmethod
    def plane(cls, points: Floats, variance: float) -> "Trend":
        """A constant, and a slope for each input about the middle of `points`."""
        centre = points.mean(axis=0)
        return cls(lambda x: np.column_stack([np.ones(len(x)), x - centre]), variance)


NO_TREND = Trend(lambda x: np.empty((len(x), 0)))
CONSTANT = Trend(lambda x: np.ones((len(x), 1)))


@dataclass(frozen=True, eq=False)
class Observations:
    points: Floats
    #: One a point. For `Process.mean` alone, (points, outputs) will do too.
    values: Floats
    #: The variance of each value's error.
    noise: Floats | float
    trend: Trend = NO_TREND


class Process:
    """What is known of a function, given noisy values of it. The prior's level is their mean."""

    def __init__(self, kernel: Kernel, seen: Observations) -> None:
        self.kernel, self.seen, self.level = kernel, seen, seen.values.mean(axis=0)
        covariance = kernel.between(seen.points, seen.points)
        covariance[np.diag_indices(len(covariance))] += seen.noise
        self._root = cholesky(covariance.T, lower=True, overwrite_a=True, check_finite=False)
        # Generalised least squares. A term that the others already span is left out.
        terms = self._whitened(seen.trend.terms(seen.points))
        prior = np.eye(terms.shape[1]) / math.sqrt(seen.trend.variance)
        _, sizes, axes = np.linalg.svd(np.vstack([terms, prior]), full_matrices=False)
        kept = sizes > 1e-10 * sizes.max(initial=0.0)
        #: Times its transpose, this is the covariance of the trend's coefficients.
        self._trend_root = axes[kept].T / sizes[kept]
        self._terms = terms @ self._trend_root
        self._log_determinant = 2 * (np.log(np.diag(self._root)).sum() + np.log(sizes[kept]).sum())
        values = self._whitened(seen.values - self.level)
        along = self._terms.T @ values
        #: Of the trend's terms, and of the kernel at each point.
        self.coefficients = self._trend_root @ along
        self.weights = self._whitened(values - self._terms @ along, transposed=True)

    def mean(self, points: Floats) -> Floats:
        trend = self.seen.trend.terms(points) @ self.coefficients
        return self.level + trend + self._summed(points, self.seen.points, self.weights)

    def covariance(self, points: Floats) -> Floats:
        """Equation 2.41."""
        explained, of_trend = self._at(points)
        return self.kernel.between(points, points) - explained.T @ explained + of_trend.T @ of_trend

    def deviation(self, points: Floats) -> Floats:
        explained, of_trend = self._at(points)
        prior = self.kernel.between(points[:1], points[:1])[0, 0]  # The same everywhere.
        variance = prior - (explained**2).sum(axis=0) + (of_trend**2).sum(axis=0)
        return np.sqrt(np.maximum(variance, 0.0))

    def variance_of_sum(self, points: Floats, shares: Floats) -> float:
        """`shares @ covariance(points) @ shares`, without the matrix of all pairs."""
        explained, of_trend = self._learned(
            self._summed(self.seen.points, points, shares), shares @ self.seen.trend.terms(points)
        )
        prior = shares @ self._summed(points, points, shares)
        return max(float(prior - explained @ explained + of_trend @ of_trend), 0.0)

    def gain(self, points: Floats) -> Floats:
        """How the mean at each of `points` moves with each value, at a fixed level."""
        explained, of_trend = self._at(points)
        return self._whitened(explained + self._terms @ of_trend, transposed=True).T

    def draws(self, points: Floats, count: int, rng: np.random.Generator) -> Floats:
        """(points, count), for values of about unit variance."""
        covariance = self.covariance(points)
        covariance[np.diag_indices(len(points))] += JITTER
        root = cholesky(covariance, lower=True, overwrite_a=True)
        return self.mean(points)[:, None] + root @ rng.normal(size=(len(points), count))

    def misses(self) -> Floats:
        """Each value less its prediction from all the others (Dubrule 1983)."""
        own = np.diag(self._precision())
        return self.weights / np.maximum(own, 1e-12 * own.max())

    def most_telling(self, candidates: Floats, worth: Floats, count: int) -> Ints:
        """Candidates, one by one, where their worth times the deviation is the greatest.

        That is HIPERWIND D4.2's equation 4.4. The deviation falls round each choice before its
        value is known, so a batch spreads out. A new value has the median noise.
        """
        covariance, noise = self.covariance(candidates), np.median(self.seen.noise)
        variance = np.diag(covariance).copy()
        chosen, columns = np.empty(count, np.int64), np.zeros((count, len(candidates)))
        for step in range(count):
            chosen[step] = best = np.argmax(worth**2 * variance)
            column = covariance[best] - columns[:, best] @ columns
            columns[step] = column / math.sqrt(max(variance[best], 0.0) + noise)
            variance -= columns[step] ** 2
        return chosen

    @property
    def likeliest_scale(self) -> float:
        """The factor on kernel and noise together that suits the values best."""
        return max(self._misfit, 0.0) / self._freedom

    def deviance(self, any_scale: bool = False) -> tuple[float, Floats]:
        """Minus twice the restricted log likelihood, less a constant (equations 2.43 and 2.45).

        Also its slope with each entry of the values' covariance (equation 5.9).
        """
        scale = max(self.likeliest_scale, 1e-12) if any_scale else 1.0
        value = self._misfit / scale + self._freedom * math.log(scale) + self._log_determinant
        return value, self._precision() - np.outer(self.weights / scale, self.weights)

    @property
    def _misfit(self) -> float:
        return float((self.seen.values - self.level) @ self.weights)

    @property
    def _freedom(self) -> int:
        rows, terms = self._terms.shape
        return rows - terms if math.isinf(self.seen.trend.variance) else rows

    def _precision(self) -> Floats:
        """Of the part of the values that the trend cannot explain."""
        lower = lapack.dpotri(self._root, lower=True)[0]
        of_trend = self._whitened(self._terms, transposed=True)
        return lower + np.tril(lower, -1).T - of_trend @ of_trend.T

    def _at(self, points: Floats) -> tuple[Floats, Floats]:
        across = self.kernel.between(self.seen.points, points)
        return self._learned(across, self.seen.trend.terms(points))

    def _learned(self, across: Floats, terms: Floats) -> tuple[Floats, Floats]:
        """Roots of the covariance that the values explain, and of what the trend's doubt adds."""
        explained = self._whitened(across)
        return explained, (terms @ self._trend_root).T - self._terms.T @ explained

    def _whitened(self, columns: Floats, transposed: bool = False) -> Floats:
        return solve_triangular(self._root, columns, int(transposed), True, check_finite=False)

    def _summed(self, at: Floats, points: Floats, weights: Floats) -> Floats:
        found = np.empty((len(at), *weights.shape[1:]))
        for rows in _blocks(at, points):
            found[rows] = self.kernel.between(at[rows], points) @ weights
        return found


def interpolant(points: Floats, values: Floats, noise: Floats | float) -> Process:
    """With nothing to fit, for points in units of their lengths. Far from them it is a plane."""
    kernel = Matern(1.0, np.ones(points.shape[1]))
    return Process(kernel, Observations(points, values, noise, Trend.plane(points, 10.0)))


@dataclass(frozen=True)
class Hyperparameter:
    #: Where the search starts, and the median of the prior.
    usual: float
    low: float
    high: float
    #: The prior's deviation of the logarithm.
    spread: float = math.inf


def likeliest(
    form: Callable[[Floats], Kernel],
    priors: Sequence[Hyperparameter],
    seen: Observations,
    tolerance: float,
    noise_shape: Floats | None = None,
    any_scale: bool = False,
) -> Floats:
    """The most probable parameters of a kernel, by restricted likelihood and their priors.

    With a `noise_shape`, the last is not the kernel's: that times the shape is added to the noise.
    With `any_scale`, the kernel and the noise are known only up to a common factor.
    """
    usual, *bounds = np.log([(prior.usual, prior.low, prior.high) for prior in priors]).T
    spreads, rows = np.array([prior.spread for prior in priors]), len(seen.points)
    of_kernel = len(priors) - (noise_shape is not None)

    def cost(logs: Floats) -> tuple[float, Floats]:
        kernel = form(np.exp(logs[:of_kernel]))
        noise = np.zeros(rows) if noise_shape is None else math.exp(logs[-1]) * noise_shape
        value, pull = Process(kernel, replace(seen, noise=seen.noise + noise)).deviance(any_scale)
        slopes = np.append(kernel.slopes(seen.points, pull), np.diag(pull) @ noise)[: len(logs)]
        odd = (logs - usual) / spreads
        return (value + odd @ odd) / rows, (slopes + 2 * odd / spreads) / rows

    options = {"ftol": tolerance, "maxfun": 150}
    return np.exp(minimize(cost, usual, jac=True, bounds=np.transpose(bounds), options=options).x)
