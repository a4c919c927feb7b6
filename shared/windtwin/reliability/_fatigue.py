"""The fatigue limit state of HIPERWIND D4.3, section 6: failure when damage passes a critical sum.

The critical sum and the scatter of the S-N curve have a joint distribution that is
known. The errors in stress pass through the curve and are integrated on a lattice. Nothing is
sampled, so a probability of 1e-15 is as good as one of 0.1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from windtwin._arrays import Floats
from windtwin.fatigue._scales import damage_at, steepest_slope
from windtwin.reliability._stochastic import Resistance

_RADIUS = 11.0
#: In widths of the integrand along an axis. The trapezoid rule is then good to 1e-4.
_STEP, _FINEST = 1.3, 0.15
_NO_SURVIVOR = 1e-200
#: Beyond this, a life is reported as unknown.
LONGEST_LIFE_YEARS = 1e9


@dataclass(frozen=True, eq=False)
class DamageTerm:
    """Design-curve damage, at each stress scale, that shares one error in stress."""

    so_far: Floats
    per_year: Floats
    #: The stress factor is lognormal with mean one. These are its logarithm's weights on a list of
    #: independent unit normals, which all terms share and which are drawn once per life.
    errors: Sequence[float]
    #: Added to that logarithm.
    bias: float = 0.0


@dataclass(frozen=True)
class FatigueRisk:
    cumulative_pf: float
    #: For the coming year and each later one, given survival until it begins.
    annual_pf_by_year: tuple[float, ...]
    #: The 10, 50 and 90 % quantiles of the time to failure, given survival so far.
    remaining_life_years: tuple[float | None, ...]

    @property
    def annual_pf(self) -> float:
        return self.annual_pf_by_year[0]


def fatigue_risk(
    terms: Sequence[DamageTerm], resistance: Resistance, years: int = 1
) -> FatigueRisk:
    """At most three terms."""
    terms = [term for term in terms if term.so_far.any() or term.per_year.any()]
    if not terms:
        return FatigueRisk(0.0, (0.0,) * years, (None,) * 3)
    weight, so_far, per_year = _damage_at_nodes(terms, resistance)
    shares = [
        _failed_and_sound(resistance.exceedance(so_far + year * per_year))
        for year in range(years + 1)
    ]
    annual = tuple(_hazard(weight, *pair) for pair in pairwise(shares))
    failed, sound = shares[0]
    cumulative, survival = min(float(weight @ failed), 1.0), weight @ sound
    if survival < _NO_SURVIVOR:
        return FatigueRisk(cumulative, annual, (0.0,) * 3)
    likely = weight * sound > 1e-9 * survival
    nodes = weight[likely] / survival, so_far[likely], per_year[likely]
    life = tuple(_life_quantile(share, resistance, *nodes) for share in (0.1, 0.5, 0.9))
    return FatigueRisk(cumulative, annual, life)


def _failed_and_sound(exceedance: Floats) -> tuple[Floats, Floats]:
    """Two probabilities that add up to one. The smaller keeps all its digits."""
    tail, below = ndtr(-np.abs(exceedance)), exceedance < 0
    return np.where(below, tail, 1 - tail), np.where(below, 1 - tail, tail)


def _hazard(weight: Floats, before: tuple[Floats, Floats], after: tuple[Floats, Floats]) -> float:
    if (survival := weight @ before[1]) < _NO_SURVIVOR:
        return 1.0
    rise = np.where(before[0] < 0.5, after[0] - before[0], before[1] - after[1])
    return float(np.clip(weight @ rise / survival, 0.0, 1.0))


def _damage_at_nodes(
    terms: Sequence[DamageTerm], resistance: Resistance
) -> tuple[Floats, Floats, Floats]:
    errors = np.array([term.errors for term in terms])
    covariance = errors @ errors.T
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > 1e-12
    loadings = axes[:, kept] * np.sqrt(variances[kept])
    slopes = np.array([steepest_slope(term.so_far + term.per_year) for term in terms])
    sharpness = np.abs(slopes[:, None] * loadings).max(axis=0) / resistance.spread
    steps = np.floor(20 * np.minimum(_STEP / np.hypot(1, sharpness), 0.9)) / 20
    nodes, weight = _lattice(tuple(np.maximum(steps, _FINEST).tolist()))
    centres = np.array([term.bias for term in terms]) - np.diag(covariance) / 2
    logs = loadings @ nodes + centres[:, None]
    so_far = [damage_at(term.so_far, log) for term, log in zip(terms, logs, strict=True)]
    per_year = [damage_at(term.per_year, log) for term, log in zip(terms, logs, strict=True)]
    return weight, np.sum(so_far, axis=0), np.sum(per_year, axis=0)


@lru_cache(maxsize=64)
def _lattice(steps: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The trapezoid rule in a ball, which converges faster than any power for a normal weight."""
    counts = [round(_RADIUS / step) for step in steps]
    shape = tuple(2 * count + 1 for count in counts)
    nodes = np.indices(shape, np.float64).reshape(len(shape), math.prod(shape))
    nodes = (nodes - np.array(counts)[:, None]) * np.array(steps)[:, None]
    squared = (nodes**2).sum(axis=0)
    inside = squared <= _RADIUS**2
    weight = np.exp(-squared[inside] / 2)
    return nodes[:, inside], weight / weight.sum()


def _life_quantile(
    share: float, resistance: Resistance, weight: Floats, so_far: Floats, per_year: Floats
) -> float | None:
    def overshoot(log_years: float) -> float:
        return (
            1
            - weight @ ndtr(-resistance.exceedance(so_far + per_year * math.exp(log_years)))
            - share
        )

    shortest, longest = math.log(1e-6), math.log(LONGEST_LIFE_YEARS)
    if overshoot(longest) < 0:
        return None
    if overshoot(shortest) > 0:
        return 0.0
    return math.exp(brentq(overshoot, shortest, longest, xtol=1e-7))
