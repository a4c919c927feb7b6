"""A weld's fatigue resistance: the damage at which it breaks."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from windtwin.core.arrays import Floats
from windtwin.farm._stochastic import StochasticModel, log_spread
from windtwin.reliability._survival import Law

_LOG_DAMAGES = np.concatenate([-np.geomspace(500, 8.1, 80), np.arange(-8, 8, 0.05)])


@dataclass(frozen=True)
class Resistance:
    """The design-curve damage that breaks a weld: the critical sum times its own curve's gain."""

    #: If so, the mean and the scatter are those of the normal before it is cut at zero.
    truncated: bool
    mean: float
    cov: float
    #: Of the logarithm of that gain.
    curve_mean: float
    curve_spread: float

    @property
    def spread(self) -> float:
        """Of its logarithm, on its narrower side."""
        own = self.cov / (1 + 3 * self.cov) if self.truncated else log_spread(self.cov)
        return math.hypot(own, self.curve_spread)

    @cached_property
    def scores(self) -> Law:
        if self.truncated:
            return Law(_LOG_DAMAGES, np.ascontiguousarray(self._truncated_scores().c.T))
        median = math.log(self.mean) - log_spread(self.cov) ** 2 / 2 + self.curve_mean
        # Forty deviations leave no probability that a float holds.
        knots = median + self.spread * np.array([-40.0, 40.0])
        return Law(knots, np.array([[0.0, 0.0, 1 / self.spread, -40.0]]))

    def log_critical(self, score: Floats) -> Floats:
        """The logarithm of the critical sum that has this normal score."""
        if not self.truncated:
            spread = log_spread(self.cov)
            return math.log(self.mean) + spread * (score - spread / 2)
        cut, kept = -1 / self.cov, log_ndtr(1 / self.cov)
        above = -ndtri_exp(np.minimum(log_ndtr(-score) + kept, -1e-300)) - cut
        # Close to the cut that difference has no digits left, and the density is flat.
        near = log_ndtr(score) + kept + cut**2 / 2 + math.log(2 * math.pi) / 2
        logs = np.where(near < -12, near, np.log(np.maximum(above, 1e-300)))
        return logs + math.log(self.mean * self.cov)

    def _truncated_scores(self) -> CubicSpline:
        nodes = np.arange(-12, 12.01, 0.02)
        weights = -(nodes**2) / 2 - logsumexp(-(nodes**2) / 2)
        logs = _LOG_DAMAGES[:, None] - self.curve_mean - self.curve_spread * nodes
        logs -= math.log(self.mean * self.cov)
        cut, kept = -1 / self.cov, log_ndtr(1 / self.cov)
        near = logs - cut**2 / 2 - math.log(2 * math.pi) / 2
        below = np.log(np.maximum(ndtr(cut + np.exp(logs)) - ndtr(cut), 1e-300))
        failed = logsumexp(np.where(logs < -12, near, below) + weights, axis=1) - kept
        sound = logsumexp(log_ndtr(-cut - np.exp(logs)) + weights, axis=1) - kept
        smaller = ndtri_exp(np.minimum(failed, sound))
        return CubicSpline(_LOG_DAMAGES, np.where(failed < sound, smaller, -smaller))


_resistance = lru_cache(maxsize=64)(Resistance)


def resistance_of(model: StochasticModel) -> Resistance:
    return _resistance(
        model.critical_damage == "truncated_normal",
        model.critical_damage_mean,
        model.critical_damage_cov,
        model.curve_margin * model.curve_spread,
        model.curve_spread,
    )
