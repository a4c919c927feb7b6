"""A weld's fatigue as it is judged: by its S-N curve, or by crack growth once it has findings.

Bad news never makes it look safer. The year after a crack is found can seem safe, since the crack's
size is then known, so a cracked weld keeps at least the risk that it had without its inspections.
A weld that was found sound keeps at most that, so that no rounding can say otherwise.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.messages import WeldEvent
from windtwin.farm.assets import Asset, Farm
from windtwin.reliability._crack_risk import CrackRisk, DamageHistory
from windtwin.reliability._cracks import GROSS_ERROR
from windtwin.reliability._fls import FlsRisk, fls_risk
from windtwin.reliability._permissible_life import Hazard
from windtwin.reliability._resistance import resistance_of
from windtwin.reliability._weld_damage import WeldDamage
from windtwin.reliability._weld_record import WeldRecord

#: An inspection lifts the limit by damage only while it leaves less than this share of the risk.
_STILL_TELLS = 0.9


@dataclass(frozen=True, eq=False)
class FatigueLimitState:
    """Ages are in years since commissioning. `last` is the age beyond which none is looked for."""

    farm: Farm
    asset: Asset
    weld: int
    account: WeldDamage
    #: The weld's own that have taken place, in the order of `standing`.
    events: tuple[WeldEvent, ...] = ()
    #: A change of log stress from today on.
    future_shift: float = 0.0

    @cached_property
    def record(self) -> WeldRecord:
        return WeldRecord(self.farm, self.asset, self.weld, self.account, self.events)

    @property
    def counted(self) -> list[WeldEvent]:
        return self.record.counted if self.events else []

    @property
    def is_cracked(self) -> bool:
        return bool(self.events and self.record.cracks)

    @cached_property
    def _cracks(self) -> CrackRisk:
        account, record = self.account, self.record
        terms, timeline = account.own_terms(self.future_shift), account.timeline
        return CrackRisk(
            record.model, terms, timeline, record.toes, record.places, account.siblings
        )

    @cached_property
    def _hazard(self) -> Hazard:
        target = self.account.criteria.target_annual_pf
        least = min(target, self.farm.extension_target_annual_pf or target)
        return self.account.hazard(least, self.future_shift)

    @cached_property
    def without_findings(self) -> "FatigueLimitState":
        return replace(self, events=()) if self.events else self

    @property
    def _is_inspected(self) -> bool:
        """Since it was last renewed."""
        counted = self.counted
        return bool(counted) and any(e.inspection for e in counted[self.record.until_renewal :])

    @cached_property
    def _uninspected(self) -> "FatigueLimitState":
        renewal = self.record.until_renewal
        kept = (*self.counted[:renewal], *(e for e in self.counted[renewal:] if e.repair))
        return replace(self, events=kept) if kept else self.without_findings

    @cached_property
    def _before_last(self) -> "FatigueLimitState":
        earlier = tuple(self.counted[:-1])
        return replace(self, events=earlier) if earlier else self.without_findings

    @property
    def _since(self) -> float:
        return max(self.record.age_of(event.work) for event in self.counted if event.work)

    @property
    def is_unexplained(self) -> bool:
        """Whether a crack is likelier to come from something that the model lacks."""
        return self.has_cracked and self._cracks.chance_of_crack < GROSS_ERROR

    def log_likelihood(self) -> Floats | None:
        """Of its inspections, at each value of the error that its siblings share."""
        if not any(event.inspection for event in self.counted):
            return None
        logs = self._cracks.log_likelihood()
        # A crack may be smaller than expected, but is never good news for another weld.
        return logs if not self.has_cracked else np.maximum.accumulate(logs)

    @property
    def has_cracked(self) -> bool:
        return any(event.inspection and event.inspection.found_crack for event in self.counted)

    def risk(self, years: int) -> FlsRisk:
        if years not in self._risks:
            self._risks[years] = self._risk(years)
        return self._risks[years]

    @cached_property
    def _risks(self) -> dict[int, FlsRisk]:
        return {}

    def _risk(self, years: int) -> FlsRisk:
        if not self.counted:
            resistance = resistance_of(self.account.stochastic)
            return fls_risk(self.account.terms(self.future_shift), resistance, years)
        own = self._cracks.risk(years)
        return (
            _bounded(own, self._uninspected.risk(years), self.is_cracked)
            if self._is_inspected
            else own
        )

    def annual(self, ages: Floats) -> Floats:
        """The probability for the years that end then."""
        if not self.counted:
            return np.array([self._hazard.at(age) for age in ages.tolist()])
        own = self._cracks.annual(ages)
        if not self._is_inspected:
            return own
        return (np.maximum if self.is_cracked else np.minimum)(own, self._uninspected.annual(ages))

    def age_at(self, target: float, last: float) -> float:
        """The end of the first year over `target`. A finding that brings the weld within it for a
        whole year sets aside the years before."""
        if not self.counted:
            return self._hazard.age_at(target, last)
        since = self._since
        if self.is_cracked:
            own = self._cracks.age_at(target, since, last)
            return min(own, self._uninspected.age_at(target, last))
        if (age := self._cracks.age_at(target, since + 1, max(last, since + 2))) > since + 1:
            return max(age, self._uninspected.age_at(target, last)) if self._is_inspected else age
        if self.counted[-1].inspection:
            return self._before_last.age_at(target, last)
        return self._cracks.age_at(target, since, last)

    @cached_property
    def _repaired_damage(self) -> DamageHistory | None:
        """Times the design fatigue factor, of the weld as it is after its repairs."""
        if not (self.counted and self.record.seam.log_stress):
            return None
        terms = self.account.nominal_terms(self.future_shift)
        logs = np.zeros((len(terms), 1))
        return DamageHistory(terms, self.account.timeline, logs, self.record.seam)

    @property
    def life_used(self) -> float:
        if (damage := self._repaired_damage) is None:
            return self.account.life_used
        return float(damage.at(np.array([self.account.timeline.age]))[0, 0])

    @cached_property
    def age_at_damage_limit(self) -> float:
        """With no credit for inspections."""
        if (damage := self._repaired_damage) is None:
            return self.account.age_at_damage_limit(self.future_shift)
        return damage.age_at(1.0)

    def age_at_lifted_limit(self, target: float, last: float) -> float:
        """Inspections lift the limit by damage until the probability is back at what it would have
        been on that limit without them, or at the `target` if that is lower."""
        limit = self.age_at_damage_limit
        if limit >= last or self.is_cracked or not self._is_inspected:
            return limit
        level = min(target, self._uninspected.annual(np.array([max(limit, 1.0)]))[0] + 1e-300)
        start = max(limit, self._since + 1)
        if (end := min(self._cracks.age_at(level, start, max(last, start + 1)), last)) > start:
            ages = np.linspace(start, end, 9)
            left = self._cracks.annual(ages) / (self._uninspected.annual(ages) + 1e-300)
            if left[0] < _STILL_TELLS:
                return float(np.interp(_STILL_TELLS, np.maximum.accumulate(left), ages))
        return self._before_last.age_at_lifted_limit(target, last)


def _bounded(own: FlsRisk, other: FlsRisk, takes_worse: bool) -> FlsRisk:
    chance, life = (max, min) if takes_worse else (min, max)
    lives = zip(own.remaining_life_years, other.remaining_life_years, strict=True)
    return FlsRisk(
        chance(own.cumulative_pf, other.cumulative_pf),
        tuple(map(chance, own.annual_pf_by_year, other.annual_pf_by_year)),
        tuple(life(pair, key=lambda years: math.inf if years is None else years) for pair in lives),
    )
