"""Mean damage over a site, from the damage in a few cases, with its 95 % interval."""

import math
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy.special import stdtrit

from windtwin.core._gaussian_process import (
    CONSTANT,
    Hyperparameter,
    Observations,
    Process,
    likeliest,
    matern_slope,
)
from windtwin.core.arrays import Floats, Ints
from windtwin.studies.climate.herding import drawn_evenly
from windtwin.studies.climate.kernels import Kernel
from windtwin.studies.climate.space import Placed

if TYPE_CHECKING:
    from windtwin.surrogates._pce import Pce

#: Surfaces are fitted to this root of damage, which is as smooth as a stress and allows a zero.
_ROOT = 3
_VARIANCE_POINTS, _RESAMPLES = 3000, 2000
#: An interval's ends are at most e to this power from its middle.
_WIDEST = 10.0
#: The process's lengths and noise are fitted on so many cases at most.
_MOST_FITTED = 300
#: In deviations of a condition, with a weak prior for when the cases are few.
_LENGTH = Hyperparameter(math.exp(1), math.exp(-2), math.exp(5), spread=1.5)
#: As a share of the kernel's variance.
_NOISE = Hyperparameter(math.exp(-4), math.exp(-12), math.exp(2))


@dataclass(frozen=True, eq=False)
class Integral:
    mean: float
    low: float
    high: float
    #: What each row of the site adds to the mean. None without a surface.
    parts: Floats | None = None


class Estimator(Protocol):
    #: The share of the variance of the damage's root that is predicted for cases left out.
    q2: float | None

    def over(self, site: Placed, weights: Floats) -> Integral:
        """`weights` are the cases' shares of that site's time."""


def estimator(method: str, cases: Placed, damage: Floats) -> Estimator:
    return Bootstrap(damage) if method == "bootstrap" else Surface(cases, damage, method == "pce")


class Bootstrap:
    """The weighted sum, with the percentiles of Dimitrov et al. (2018), section 3.3.

    It takes the cases for independent draws, so it overstates the error of herded ones.
    """

    q2: float | None = None

    def __init__(self, damage: Floats) -> None:
        self._damage = damage

    def over(self, site: Placed, weights: Floats) -> Integral:
        damage, weights = self._damage[weights > 0], weights[weights > 0]
        drawn = np.random.default_rng(0).integers(len(damage), size=(_RESAMPLES, len(damage)))
        means = (weights * damage)[drawn].sum(axis=1) / weights[drawn].sum(axis=1)
        low, high = np.quantile(means, (0.025, 0.975))
        return Integral(float(weights @ damage), float(low), float(high))


@dataclass(frozen=True, eq=False)
class ProductMatern:
    """Herding's kernel, with a length for each group of axes."""

    groups: Ints
    lengths: Floats

    def between(self, first: Floats, second: Floats) -> Floats:
        lengths = self.lengths[self.groups]
        return Kernel("matern").between(first / lengths, second / lengths)

    def slopes(self, points: Floats, weights: Floats) -> Floats:
        weighted, by_axis = weights * self.between(points, points), []
        for axis in (math.sqrt(5) * points / self.lengths[self.groups]).T:
            gaps = np.abs(axis[:, None] - axis)
            by_axis.append(np.vdot(weighted, gaps**2 * matern_slope(gaps)))
        return np.asarray(np.bincount(self.groups, by_axis), np.float64)


def quadrature_process(points: Floats, values: Floats, groups: Ints) -> Process:
    """Of Fekhari et al. (2024), section 3.4. Its variances lack the factor `likeliest_scale`."""
    some = np.sort(np.random.default_rng(0).permutation(len(values))[:_MOST_FITTED])
    fitted = Observations(points[some], values[some] / (values[some].std() or 1.0), 0.0, CONSTANT)
    form, priors = partial(ProductMatern, groups), [*[_LENGTH] * (groups.max() + 1), _NOISE]
    found = likeliest(form, priors, fitted, 1e-4, np.ones(len(some)), any_scale=True)
    return Process(form(found[:-1]), Observations(points, values, found[-1], CONSTANT))


class Surface:
    """A Gaussian process or a sparse polynomial chaos, averaged over every row of the site.

    What the surface misses at the cases is added with their weights. Without that, the scatter
    between seeds would be lost, and damage is convex in it.
    """

    def __init__(self, cases: Placed, damage: Floats, chaos: bool) -> None:
        self._cases, self._damage = cases, damage
        self._unit = float(np.mean(damage / cases.severity)) or 1.0
        self._roots = (damage / cases.severity / self._unit) ** (1 / _ROOT)
        if chaos:
            from windtwin.surrogates._pce import fit_pce  # scikit-learn takes a second to load.

            self._fit: Process | Pce = fit_pce(cases.points, self._roots)
        else:
            self._fit = quadrature_process(cases.points, self._roots, cases.groups)
        misses = self._fit.misses() if isinstance(self._fit, Process) else self._fit.misses
        self._left_out = self._damage_of(self._roots - misses, cases)
        roots, predicted = damage ** (1 / _ROOT), self._left_out ** (1 / _ROOT)
        self.q2 = (
            float(1 - np.mean((roots - predicted) ** 2) / roots.var()) if roots.var() else None
        )

    def over(self, site: Placed, weights: Floats) -> Integral:
        roots = self._predict(site)
        parts = self._damage_of(roots, site) / len(site)
        fitted = self._damage_of(self._predict(self._cases), self._cases)
        surface, missed = float(parts.sum()), float(weights @ (self._damage - fitted))
        if not surface:
            return Bootstrap(self._damage).over(site, weights)
        # A surface that overshoots the cases is scaled down, so that no damage is negative.
        mean = surface * (1 + missed / surface if missed > 0 else math.exp(missed / surface))
        half = max(self._from_misses(weights), self._from_posterior(site, roots))
        # The weighted sum is as good an estimate, so the interval always reaches it.
        half += abs(float(weights @ self._damage) - mean)
        factor = math.exp(min(half / max(mean, 1e-300), _WIDEST))
        return Integral(mean, mean / factor, mean * factor, parts * mean / surface)

    def _predict(self, placed: Placed) -> Floats:
        """A polynomial runs wild beyond its points, so it is held at their edge."""
        if isinstance(self._fit, Process):
            return np.maximum(self._fit.mean(placed.points), 0.0)
        known = self._cases.points
        within = np.clip(placed.points, known.min(axis=0), known.max(axis=0))
        return np.clip(self._fit.predict(within), 0.0, 1.25 * self._roots.max())

    def _damage_of(self, roots: Floats, placed: Placed) -> Floats:
        return self._unit * placed.severity * np.maximum(roots, 0.0) ** _ROOT

    def _from_misses(self, weights: Floats) -> float:
        """Each case's miss when left out, as the error of the time that it stands for.

        A few large misses tell little of their own size: Satterthwaite's degrees of freedom.
        """
        squares = (weights * (self._damage - self._left_out) / self._unit) ** 2
        if not (squares**2).any():
            return 0.0
        freedom = squares.sum() ** 2 / (squares**2).sum()
        return float(stdtrit(freedom, 0.975) * math.sqrt(squares.sum())) * self._unit

    def _from_posterior(self, site: Placed, roots: Floats) -> float:
        """The process's own interval, to first order. It grows where the site has no case.

        Alone it is far too narrow: one length for all conditions cannot know of a resonance.
        """
        if not isinstance(self._fit, Process):
            return 0.0
        slopes = _ROOT * site.severity * roots ** (_ROOT - 1) / len(site)
        rows, shares = drawn_evenly(slopes / slopes.sum(), _VARIANCE_POINTS)
        variance = self._fit.likeliest_scale * self._fit.variance_of_sum(site.points[rows], shares)
        return 1.96 * math.sqrt(variance) * float(slopes.sum()) * self._unit
