"""The fatigue limit state (FLS) of HIPERWIND D4.3, section 6: damage passes a critical sum.

A turbine is a series system: it has failed when any of its welds has.

The critical sum and the scatter of the S-N curve have a joint distribution that is
known. The errors in stress pass through the curve and are integrated on a lattice. Nothing is
sampled, so a probability of 1e-15 is as good as one of 0.1.

Each weld keeps its own probability. They are joined through one normal variable that all share, in
the proportion that their importance factors give to errors of the load.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np
from scipy.optimize import brentq
from scipy.special import log_ndtr, ndtri_exp

from windtwin.core.arrays import Floats
from windtwin.fatigue._stress_scales import damage_at, steepest_slope
from windtwin.reliability._ageing import DamageCourse
from windtwin.reliability._resistance import Nodes, Resistance, log_life, survivors, yearly_shares

_RADIUS = 11.0
#: In widths of the integrand along an axis. The trapezoid rule is then good to 1e-4.
_STEP, _FINEST = 1.3, 0.15
_NO_SURVIVOR = 1e-200
#: Beyond this, a RUL is reported as unknown.
LONGEST_LIFE_YEARS = 1e9
_LOG_LIVES = math.log(1e-6), math.log(LONGEST_LIFE_YEARS)
QUANTILES = (0.1, 0.5, 0.9)
#: The independent errors in stress, in the order of a term's weights.
ERRORS = (
    "stress_concentration",
    "gauges",
    "model",
    "parameters",
    "guessed_inputs",
    "climate",
    "anemometer",
)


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
    #: Where the weld changes with time. `per_year` is then that of the coming year alone.
    course: DamageCourse | None = None

    def after(self, years: float) -> Floats:
        """The damage by so many years from today, (parts that add up to it, stress scales)."""
        if self.course:
            return self.course.after(years)
        return np.array([self.so_far, years * self.per_year])

    @property
    def steepest_slope(self) -> float:
        own = steepest_slope(self.so_far + self.per_year)
        return max(own, self.course.steepest_slope) if self.course else own


@dataclass(frozen=True)
class FlsRisk:
    cumulative_pf: float
    #: For the coming year and each later one, given survival until it begins.
    annual_pf_by_year: tuple[float, ...]
    #: The remaining useful life (RUL), given survival so far: its 10, 50 and 90 % quantiles.
    remaining_life_years: tuple[float | None, ...]

    @property
    def annual_pf(self) -> float:
        return self.annual_pf_by_year[0]


def fls_risk(terms: Sequence[DamageTerm], resistance: Resistance, years: int = 1) -> FlsRisk:
    """The terms may have at most three different errors."""
    if not any(np.count_nonzero(term.so_far + term.per_year) for term in terms):
        return FlsRisk(0.0, (0.0,) * years, (None,) * 3)
    life: Callable[[], tuple[float | None, ...]]
    if any(term.course for term in terms):
        ageing = AgeingNodes(terms, resistance)
        shares, life = ageing.yearly_shares(years), ageing.life_quantiles
    else:
        weight, so_far, per_year = damage_at_nodes(terms, resistance)
        nodes = Nodes(weight, so_far.sum(axis=0), per_year)
        shares = yearly_shares(resistance.scores, nodes, years)
        life = partial(_life_quantiles, resistance, nodes)
    failing, sound = (each.tolist() for each in shares)
    annual = tuple(
        1.0 if survival < _NO_SURVIVOR else min(max(rise / survival, 0.0), 1.0)
        for rise, survival in zip(failing[1:], sound, strict=False)
    )
    return FlsRisk(min(failing[0], 1.0), annual, (0.0,) * 3 if sound[0] < _NO_SURVIVOR else life())


def damage_at_nodes(
    every: Sequence[DamageTerm], resistance: Resistance, least_weight: float = 0.0
) -> tuple[Floats, Floats, Floats]:
    """The lattice's weights, each term's damage so far at its nodes, and all terms' in a year."""
    weight, logs = _stress_at_nodes(every, resistance, least_weight)
    so_far, per_year = np.zeros((len(every), len(weight))), np.zeros(len(weight))
    for row, log in logs.items():
        so_far[row] = damage_at(every[row].so_far, log)
        per_year += damage_at(every[row].per_year, log)
    return weight, so_far, per_year


def _stress_at_nodes(
    every: Sequence[DamageTerm], resistance: Resistance, least_weight: float
) -> tuple[Floats, dict[int, Floats]]:
    """The lattice's weights, and for each term with damage its log stress factor at the nodes."""
    rows = [row for row, term in enumerate(every) if np.count_nonzero(term.so_far + term.per_year)]
    terms = [every[row] for row in rows]
    errors = np.array([term.errors for term in terms])
    covariance = errors @ errors.T
    variances, axes = np.linalg.eigh(covariance)
    kept = variances > 1e-12
    loadings = axes[:, kept] * np.sqrt(variances[kept])
    slopes = np.array([term.steepest_slope for term in terms])
    sharpness = np.abs(slopes[:, None] * loadings).max(axis=0) / resistance.spread
    steps = np.floor(20 * np.minimum(_STEP / np.hypot(1, sharpness), 0.9)) / 20
    nodes, weight = _lattice(tuple(np.maximum(steps, _FINEST).tolist()))
    heavy = np.count_nonzero(weight >= least_weight)
    centres = np.array([term.bias for term in terms]) - covariance.diagonal() / 2
    logs = loadings @ nodes[:, :heavy] + centres[:, None]
    return weight[:heavy], dict(zip(rows, logs, strict=True))


class AgeingNodes:
    """The lattice of a weld that changes with time, whose damage is read afresh for each date."""

    def __init__(
        self, terms: Sequence[DamageTerm], resistance: Resistance, least_weight: float = 0.0
    ) -> None:
        self._law = resistance.scores
        self._weight, logs = _stress_at_nodes(terms, resistance, least_weight)
        self._terms = [(terms[row], log) for row, log in logs.items()]
        #: Most parts have stopped growing, so each one's last reading is kept.
        self._read: dict[tuple[int, int], tuple[list[float], Floats]] = {}

    def _damage(self, years: float) -> Floats:
        total = np.zeros_like(self._weight)
        for row, (term, log) in enumerate(self._terms):
            for index, part in enumerate(term.after(years).tolist()):
                if any(part):
                    if (last := self._read.get((row, index))) is None or last[0] != part:
                        last = self._read[row, index] = part, damage_at(np.array(part), log)
                    total += last[1]
        return total

    def survival(self, years: float) -> float:
        """Until so many years from today, which may be fewer than none."""
        damage = self._damage(years)
        nodes = Nodes(self._weight, damage, damage)
        return survivors(self._law, nodes, -math.inf, np.empty_like(damage))[0]

    def yearly_shares(self, years: int) -> tuple[Floats, Floats]:
        """As `yearly_shares` has them for a steady rate."""
        failing, sound, before = np.zeros(years + 1), np.zeros(years + 1), self._damage(0.0)
        for year in range(1, years + 1):
            after = self._damage(year)
            nodes = Nodes(self._weight, before, np.maximum(after - before, 0.0))
            (so_far, failing[year]), sound[year - 1 : year + 1] = yearly_shares(self._law, nodes, 1)
            failing[0], before = so_far if year == 1 else failing[0], after
        return failing, sound

    def life_quantiles(self) -> tuple[float | None, ...]:
        today = self.survival(0.0)

        @cache
        def failed(log_years: float) -> float:
            return 1 - self.survival(math.exp(log_years)) / today

        least, most = map(failed, _LOG_LIVES)

        def quantile(share: float) -> float | None:
            if most < share:
                return None
            if least > share:
                return 0.0
            return math.exp(brentq(lambda log: failed(log) - share, *_LOG_LIVES, xtol=1e-6))

        return tuple(map(quantile, QUANTILES))


@lru_cache(maxsize=64)
def _lattice(steps: tuple[float, ...]) -> tuple[Floats, Floats]:
    """The trapezoid rule in a ball, which converges faster than any power for a normal weight."""
    counts = [round(_RADIUS / step) for step in steps]
    shape = tuple(2 * count + 1 for count in counts)
    nodes = np.indices(shape, np.float64).reshape(len(shape), math.prod(shape))
    nodes = (nodes - np.array(counts)[:, None]) * np.array(steps)[:, None]
    squared = (nodes**2).sum(axis=0)
    inside = np.argsort(squared, kind="stable")[: np.count_nonzero(squared <= _RADIUS**2)]
    weight = np.exp(-squared[inside] / 2)
    return nodes[:, inside], weight / weight.sum()


def _life_quantiles(resistance: Resistance, nodes: Nodes) -> tuple[float | None, ...]:
    law, each = resistance.scores, np.empty_like(nodes.weight)
    survival, _ = survivors(law, nodes, -math.inf, each)
    likely = each > 1e-9 * survival
    nodes = Nodes(nodes.weight[likely] / survival, nodes.so_far[likely], nodes.per_year[likely])
    least, most = (1 - survivors(law, nodes, end, each)[0] for end in _LOG_LIVES)

    def quantile(share: float) -> float | None:
        if most < share:
            return None
        return 0.0 if least > share else math.exp(log_life(law, nodes, share, _LOG_LIVES))

    return tuple(map(quantile, QUANTILES))


_SHARED = ("model", "parameters", "guessed_inputs", "climate", "anemometer")
_COMMON = np.arange(-12, 16, 0.2)
_WEIGHTS = np.exp(-(_COMMON**2) / 2) / np.exp(-(_COMMON**2) / 2).sum()
_MOST_SHARED = 0.95


def shared_variance(importance: Mapping[str, float], weld_correlation: float) -> float:
    """`weld_correlation` is that of what belongs to a weld: its strength, its notch, its gauges."""
    loads = sum(importance.get(name, 0.0) for name in _SHARED)
    return min(loads + weld_correlation * (1 - loads), _MOST_SHARED)


def in_series(
    cumulative: Sequence[float], annual: Sequence[Sequence[float]], shared: Sequence[float]
) -> tuple[float, Floats]:
    """From each weld's probabilities, up to now and in each year given survival, the turbine's."""
    chances = np.minimum(np.column_stack([cumulative, annual]), 1 - 1e-15)
    indices = ndtri_exp(np.minimum(np.cumsum(np.log1p(-chances), axis=1), -1e-300))
    share = np.array(shared)[:, None, None]
    own = (indices[..., None] - np.sqrt(share) * _COMMON) / np.sqrt(1 - share)
    log_sound = log_ndtr(own).sum(axis=0)
    likely = _WEIGHTS * np.exp(log_sound[:-1] - log_sound[:-1].max(axis=1, keepdims=True))
    hazard = (likely * -np.expm1(np.diff(log_sound, axis=0))).sum(axis=1) / likely.sum(axis=1)
    # Far out in the tail the grid ends, but no system is safer than its weakest part.
    failed = max(float(_WEIGHTS @ -np.expm1(log_sound[0])), *cumulative)
    return min(failed, 1.0), np.where(hazard < 1e-30, chances[:, 1:].max(axis=0), hazard)
