"""The age until which a weld may stay in service, by its failure probability and by its damage.

Ages are in years since commissioning. The annual probability at an age is that of the year which
ends then, given survival until it began. It can fall again as the weak welds drop out, so it is
followed from commissioning, and the first year over the target stands.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq

from windtwin.core.arrays import Floats
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.reliability._fls import LONGEST_LIFE_YEARS, AgeingNodes, DamageTerm, damage_at_nodes
from windtwin.reliability._resistance import Nodes, Resistance, survivors

#: The annual probability bends so little between these ages that it hides no peak of 1 %.
_AGES = (1.25 ** np.arange(-1, 27)).tolist()
#: Lattice nodes with less than this share of the target in weight cannot together move it by 0.1 %.
_SLIGHT = 1e-6


@dataclass(frozen=True)
class Timeline:
    """When the damage so far was done. The time with data is taken to be in one piece."""

    age: float
    data_from: float = 0.0
    data_until: float = 0.0

    def shares(self, age: float) -> tuple[float, float, float, float]:
        """How much had been done by then of the measured, modelled, initial and assumed damage."""
        age, span = min(age, self.age), self.data_until - self.data_from
        seen = min(max(age - self.data_from, 0.0), span)
        booked = seen / span if span else float(age >= self.data_until)
        return booked, booked, 1.0, (age - seen) / (self.age - span) if self.age > span else 1.0


class Hazard:
    """The annual failure probability over a weld's life, for targets of `least` or more."""

    def __init__(
        self, terms: Sequence[DamageTerm], resistance: Resistance, timeline: Timeline, least: float
    ) -> None:
        """`terms` are in the order of the timeline's shares."""
        self._law, self._timeline = resistance.scores, timeline
        self._turns = [age for term in terms if term.course for age in term.course.turns]
        self._ageing = AgeingNodes(terms, resistance, _SLIGHT * least) if self._turns else None
        if not self._ageing:
            nodes = damage_at_nodes(terms, resistance, _SLIGHT * least)
            self._weight, self._so_far, self._rate = nodes

    def _survival(self, age: float) -> float:
        ahead = age - self._timeline.age
        if self._ageing:
            return self._ageing.survival(ahead)
        nodes = Nodes(self._weight, np.dot(self._timeline.shares(age), self._so_far), self._rate)
        log_years = math.log(ahead) if ahead > 0 else -math.inf
        return survivors(self._law, nodes, log_years, np.empty_like(self._weight))[0]

    def at(self, age: float) -> float:
        before = self._survival(max(age - 1, 0.0))
        return 1 - self._survival(age) / before if before > 1e-12 else 1.0

    def _ages(self, last: float) -> list[float]:
        """Where the rate of damage changes, the probability may have a sharp peak."""
        line = self._timeline
        corners = line.data_from, line.data_from + 1, line.data_until, line.age, line.age + 1
        turns = (age + lag for age in self._turns for lag in (0, 1))
        return sorted({age for age in (*_AGES, *corners, *turns) if 0 < age < last} | {last})

    def highest_until(self, last: float) -> float:
        return max(map(self.at, self._ages(last)))

    def age_at(self, target: float, last: float) -> float:
        """When it first passes `target`. Infinite if that is after the age `last`."""
        before = 0.0
        for age in self._ages(last):
            if self.at(age) > target:
                if self.at(before) > target:
                    return before
                return brentq(lambda at: self.at(at) - target, before, age, xtol=1e-4)
            before = age
        return math.inf


def age_at_damage(terms: Sequence[DamageTerm], timeline: Timeline, limit: float) -> float:
    """When the damage, with none of its errors, reaches `limit`."""
    if any(term.course for term in terms):

        def excess(age: float) -> float:
            return sum(term.after(age - timeline.age)[:, NOMINAL].sum() for term in terms) - limit

        if excess(0.0) >= 0:
            return 0.0
        ends = (end for end in (*_AGES, LONGEST_LIFE_YEARS) if excess(end) > 0)
        return brentq(excess, 0.0, end, xtol=1e-6) if (end := next(ends, None)) else math.inf
    so_far = np.array([term.so_far[NOMINAL] for term in terms])
    if (left := limit - so_far.sum()) > 0:
        return timeline.age + float(left / sum(term.per_year[NOMINAL] for term in terms))
    ages = 0.0, timeline.data_from, timeline.data_until, timeline.age
    return float(np.interp(limit, [so_far @ timeline.shares(age) for age in ages], ages))


@lru_cache(maxsize=1024)
def design_margin(
    per_year: tuple[float, ...],
    spread: float,
    resistance: Resistance,
    life_years: float,
    annual_pf: float,
) -> float:
    """The factor on damage with which a weld just keeps within `annual_pf` for its design life.

    `per_year` is the design's damage at each stress scale, and `spread` its error in log stress.
    """
    rate: Floats = np.array(per_year) / (life_years * per_year[NOMINAL])
    none = DamageTerm(0 * rate, 0 * rate, (spread,))

    def excess(log_factor: float) -> float:
        terms = [none, none, none, replace(none, per_year=math.exp(log_factor) * rate)]
        highest = Hazard(terms, resistance, Timeline(0.0), annual_pf).highest_until(life_years)
        return math.log(max(highest, 1e-300) / annual_pf)

    return math.exp(brentq(excess, -60.0, 10.0, xtol=1e-8)) / (life_years * per_year[NOMINAL])
