"""Where a turbine stands: by the twin's latest estimate, or by the design assumptions alone."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from windtwin.assimilation._state import prior_ensemble, summarise
from windtwin.core.estimates import Estimate, Ledger
from windtwin.core.time import SECOND, YEAR_S
from windtwin.farm.assets import Asset, Farm
from windtwin.fatigue._stress_scales import STRESS_SCALES
from windtwin.reliability._damage_account import weld_damages
from windtwin.reliability._fleet_corrections import FleetCalibration
from windtwin.reliability._weld_damage import WeldDamage


@dataclass(frozen=True, eq=False)
class CurrentState:
    asset: Asset
    estimate: Estimate
    age_years: float
    #: For each weld.
    weld_damages: list[WeldDamage]


class FarmState:
    """What a store knows of a farm. With no estimates, every turbine is new."""

    def __init__(self, farm: Farm, estimates: Mapping[str, Estimate], as_of: int | None) -> None:
        self.farm, self.as_of, self._estimates = farm, as_of, estimates
        self._fleet = FleetCalibration(
            farm, lambda id_: e.ledger.pairs if (e := estimates.get(id_)) else None
        )

    def monitored(self, asset: Asset) -> CurrentState:
        estimate = self._estimates.get(asset.id) or _nothing_seen(self.farm, asset)
        age_s = self._age_s(asset)
        found = weld_damages(self.farm, asset, estimate, age_s, self._fleet.corrections(asset))
        return CurrentState(asset, estimate, age_s / YEAR_S, found)

    def as_designed(self, asset: Asset) -> CurrentState:
        """At the same age, in the design class, with no data of any kind."""
        asset = replace(asset, prior=replace(asset.prior, hindcast=None))
        estimate, age_s = _nothing_seen(self.farm, asset), self._age_s(asset)
        found = weld_damages(self.farm, asset, estimate, age_s, [None] * len(asset.turbine.welds))
        return CurrentState(asset, estimate, age_s / YEAR_S, found)

    def _age_s(self, asset: Asset) -> float:
        return max(((self.as_of or 0) - asset.commissioned) / SECOND, 0.0)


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
