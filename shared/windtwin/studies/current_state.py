"""Where a turbine stands: by the twin's latest estimate, or by the design assumptions alone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from windtwin.assimilation._state import prior_ensemble, summarise
from windtwin.core.estimates import Estimate, Ledger
from windtwin.core.messages import WeldEvent
from windtwin.core.time import SECOND, YEAR_S
from windtwin.farm.assets import Asset, Farm
from windtwin.farm.events import standing
from windtwin.fatigue._stress_scales import STRESS_SCALES
from windtwin.reliability._damage_account import weld_damages
from windtwin.reliability._fleet_calibration import Correction, confirmed
from windtwin.reliability._fleet_corrections import FleetCalibration
from windtwin.reliability._fleet_findings import (
    FleetFindings,
    OfSiblings,
    WeldFindings,
    findings_of,
    limit_states,
)
from windtwin.reliability._limit_state import FatigueLimitState
from windtwin.reliability._weld_damage import WeldDamage
from windtwin.twin.reliability.state import ReliabilityState, last_inspected
from windtwin.twin.states import Loader, decode


@dataclass(frozen=True, eq=False)
class CurrentState:
    asset: Asset
    estimate: Estimate
    age_years: float
    #: For each weld.
    limit_states: list[FatigueLimitState]

    @property
    def weld_damages(self) -> list[WeldDamage]:
        return [state.account for state in self.limit_states]


class FarmState:
    """What a store knows of a farm. With no estimates, every turbine is new."""

    def __init__(
        self,
        farm: Farm,
        estimates: Mapping[str, Estimate],
        as_of: int | None,
        entered: Mapping[str, Sequence[WeldEvent]] | None = None,
        findings: Mapping[str, dict[str, WeldFindings]] | None = None,
    ) -> None:
        """`findings` are as the twin has them. Without, they are worked out from the events."""
        self._entered, self._known = entered or {}, findings
        self.farm, self.as_of, self._estimates = farm, as_of, estimates
        self._fleet = FleetCalibration(
            farm, lambda id_: e.ledger.pairs if (e := estimates.get(id_)) else None
        )

    def monitored(self, asset: Asset) -> CurrentState:
        return self._with(asset, self._fleet.corrections(asset), self._findings.of_siblings(asset))

    def gauged(self, asset: Asset) -> CurrentState:
        """As it would stand if gauges of its own had confirmed the model."""
        known = map(confirmed, self._fleet.corrections(asset))
        return self._with(asset, tuple(known), self._findings.of_siblings(asset))

    def _with(
        self, asset: Asset, corrections: Sequence[Correction | None], siblings: OfSiblings
    ) -> CurrentState:
        estimate = self._estimates.get(asset.id) or _nothing_seen(self.farm, asset)
        age_s = self._age_s(asset)
        found = weld_damages(self.farm, asset, estimate, age_s, corrections)
        states = limit_states(self.farm, asset, found, self._events(asset), siblings)
        return CurrentState(asset, estimate, age_s / YEAR_S, states)

    def _events(self, asset: Asset) -> list[WeldEvent]:
        return standing(asset, self._entered.get(asset.id, ()))

    @cached_property
    def _findings(self) -> FleetFindings:
        if self._known is not None:
            return FleetFindings(self.farm, self._known)
        inspected = filter(self._events, self.farm.assets.values())
        alone = (self._with(asset, self._fleet.corrections(asset), ()) for asset in inspected)
        return FleetFindings(
            self.farm, {own.asset.id: findings_of(own.limit_states) for own in alone}
        )

    def as_designed(self, asset: Asset) -> CurrentState:
        """At the same age, in the design class, with no data of any kind."""
        asset = replace(asset, prior=replace(asset.prior, hindcast=None))
        estimate, age_s = _nothing_seen(self.farm, asset), self._age_s(asset)
        found = weld_damages(self.farm, asset, estimate, age_s, [None] * len(asset.turbine.welds))
        return CurrentState(asset, estimate, age_s / YEAR_S, limit_states(self.farm, asset, found))

    def _age_s(self, asset: Asset) -> float:
        return max(((self.as_of or 0) - asset.commissioned) / SECOND, 0.0)


def farm_state_of(farm: Farm, load: Loader, *, is_own: bool = False) -> FarmState:
    """From the reliability stage's frames. `is_own` if that runs under this very farm file."""
    state = decode(ReliabilityState, farm.name, load)
    watches = {watch.latest.turbine: watch for watch in state.turbines.peek_all()}
    if not is_own:
        state.inspected_until = last_inspected(farm, state)
    return FarmState(
        farm,
        {id_: watch.latest for id_, watch in watches.items()},
        state.present,
        {id_: watch.events for id_, watch in watches.items()},
        {id_: watch.findings for id_, watch in watches.items()} if is_own else None,
    )


def _nothing_seen(farm: Farm, asset: Asset) -> Estimate:
    welds = len(asset.turbine.welds)
    none = np.zeros((welds, len(farm.headings_deg), len(STRESS_SCALES)))
    ledger = Ledger(
        measured=none,
        modelled=none,
        measured_s=(0.0,) * welds,
        modelled_s=(0.0,) * welds,
        windows=0,
        without_turbulence=0,
        without_waves=0,
        with_scada=0,
    )
    posterior = summarise(prior_ensemble(asset.generic), asset, 0)
    return Estimate(
        turbine=asset.id, number=0, as_of=None, posterior=posterior, ledger=ledger, window=None
    )
