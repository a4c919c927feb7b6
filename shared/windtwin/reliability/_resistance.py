"""A weld's fatigue resistance, and the sums that give its hazard and remaining life."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import log_ndtr, logsumexp, ndtr, ndtri_exp

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.farm._stochastic import StochasticModel, log_spread

#: All nodes that a sum leaves out cannot together move it by this share.
_NEGLIGIBLE = 1e-9
#: In the logarithm of a life. Newton's next step would be about the square of it.
_LAST_STEP = 1e-4


class Law(NamedTuple):
    """The normal score of the chance that a damage breaks the weld, by its logarithm."""

    knots: Floats
    #: One starts at each knot but the last. Beyond the knots the ends hold.
    cubics: Floats


class Nodes(NamedTuple):
    weight: Floats
    so_far: Floats
    per_year: Floats


@compiled(error_model="numpy", inline="always")
def _chances(knots: Floats, cubics: Floats, damage: float) -> tuple[float, float, float]:
    """That this damage breaks the weld, that it does not, and the density in its logarithm."""
    log = math.log(max(damage, 1e-300))
    within = min(max(log, knots[0]), knots[-1])
    piece = min(np.searchsorted(knots, within, side="right"), len(cubics)) - 1
    x, a, b, c = within - knots[piece], cubics[piece, 0], cubics[piece, 1], cubics[piece, 2]
    score = ((a * x + b) * x + c) * x + cubics[piece, 3]
    tail = math.erfc(abs(score) / math.sqrt(2)) / 2
    slope = (3 * a * x + 2 * b) * x + c if within == log else 0.0
    density = slope * math.exp(-score * score / 2) / math.sqrt(2 * math.pi)
    # Of two probabilities that add up to one, the smaller keeps all its digits.
    return (tail, 1 - tail, density) if score < 0 else (1 - tail, tail, density)


@compiled(error_model="numpy")
def yearly_shares(law: Law, nodes: Nodes, years: int) -> tuple[Floats, Floats]:
    """For now and for the end of each year: the share that failed since the one before, and the
    share that is sound. It is quickest if the heaviest nodes come first."""
    (knots, cubics), (weight, so_far, per_year) = law, nodes
    failing, sound, lasting, floor = np.zeros(years + 1), np.zeros(years + 1), 0.0, 0.0
    for node in range(len(weight)):
        damage, rate, share = so_far[node], per_year[node], weight[node]
        if share < floor or share * _chances(knots, cubics, damage + years * rate)[0] < floor:
            lasting += share
            continue
        was_failed, was_sound, least = 0.0, 1.0, 1.0
        for year in range(years + 1):
            is_failed, is_sound, _ = _chances(knots, cubics, damage + year * rate)
            rise = is_failed - was_failed if was_failed < 0.5 else was_sound - is_sound
            failing[year] += share * rise
            sound[year] += share * is_sound
            was_failed, was_sound, least = is_failed, is_sound, min(least, failing[year])
        floor = _NEGLIGIBLE / len(weight) * min(least, sound[years])
    for year in range(years + 1):
        sound[year] += lasting
    return failing, sound


@compiled(error_model="numpy")
def survivors(law: Law, nodes: Nodes, log_years: float, each: Floats) -> tuple[float, float]:
    """The share that is sound by then, and its fall with `log_years`. Fills in `each` node's."""
    (knots, cubics), (weight, so_far, per_year) = law, nodes
    years, sound, fall = math.exp(log_years), 0.0, 0.0
    for node in range(len(weight)):
        more = years * per_year[node]
        _, is_sound, density = _chances(knots, cubics, so_far[node] + more)
        each[node] = weight[node] * is_sound
        sound += each[node]
        fall += weight[node] * density * more / (so_far[node] + more + 1e-300)
    return sound, fall


def log_life(law: Law, nodes: Nodes, share: float, bounds: tuple[float, float]) -> float:
    """When `share` has failed. Newton's method on the log odds, which are nearly straight in it."""
    (low, high), each, longest = bounds, np.empty_like(nodes.weight), math.inf
    guess = min(max(math.log(30), low), high)
    while high - low > _LAST_STEP**2:
        sound, fall = survivors(law, nodes, guess, each)
        low, high = (guess, high) if 1 - sound < share else (low, guess)
        step = math.inf
        if 0 < sound < 1 and fall > 0:
            step = math.log(share / (1 - share) * sound / (1 - sound)) * sound * (1 - sound) / fall
        if abs(step) < _LAST_STEP:
            return guess + step
        if not (low < guess + step < high and abs(step) < longest / 2):
            step = (low + high) / 2 - guess
        guess, longest = guess + step, abs(step)
    return guess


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
