"""What if the farm runs longer, is curtailed, or scours further, and what monitoring has gained."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from windtwin.assimilation._state import parameters_of
from windtwin.climate._design import DesignClimate
from windtwin.climate._prior import ClimatePrior
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.farm.assets import Asset
from windtwin.fatigue._stress_scales import NOMINAL, local_slopes
from windtwin.reliability._outlook import NEXT_TO_NONE
from windtwin.reliability._uls import storms_of, uls_risks
from windtwin.studies.current_state import CurrentState, FarmState
from windtwin.turbine._conditions import REGIMES, regimes_of
from windtwin.turbine._turbine import Turbine
from windtwin.twin.history import years_to_target
from windtwin.twin.reliability._life import permissible_lives

#: The annual probability is given for so many years beyond the extension.
_YEARS_BEYOND = 30
_NO_BLADES = "The built-in model, which gives the change in load, has no blades."

_turbine = lru_cache(maxsize=64)(Turbine)


@dataclass(frozen=True)
class Change:
    """From today on."""

    power: float = 1.0
    soil: float = 1.0


def study_extension(
    farm_state: FarmState, assets: list[Asset], years: int, curtailed: float, scoured: float
) -> dict[str, Any]:
    changes = {
        "as_is": Change(),
        "curtailed": Change(power=curtailed),
        "scoured": Change(soil=scoured),
    }
    turbines = {}
    for asset in assets:
        current = farm_state.monitored(asset)
        ahead = max(math.ceil(asset.design_life_years - current.age_years - 0.01), 0) + years
        cases = {name: _outcomes(current, change, ahead) for name, change in changes.items()}
        cases["design_only"] = _outcomes(farm_state.as_designed(asset), Change(), ahead)
        welds = {
            weld.name: {name: outcomes[index] for name, outcomes in cases.items()}
            for index, weld in enumerate(asset.turbine.welds)
        }
        turbines[asset.id] = {
            "generic": asset.generic,
            "age_years": current.age_years,
            "design_life_years": asset.design_life_years,
            "years_ahead": ahead,
            "years_needed": max(asset.design_life_years - current.age_years, 0.0) + years,
            "welds": welds,
        }
    return {
        "version": 1,
        "farm": farm_state.farm.name,
        "target_annual_pf": farm_state.farm.target_annual_pf,
        "extension_target_annual_pf": farm_state.farm.extension_target_annual_pf,
        "extension_years": years,
        "curtailed_to": curtailed,
        "scoured_to": scoured,
        "turbines": turbines,
    }


def _outcomes(current: CurrentState, change: Change, ahead: int) -> list[dict[str, Any]]:
    asset, posterior = current.asset, current.estimate.posterior
    logs = (posterior.log_mean[0] + math.log(change.soil), *posterior.log_mean[1:])
    try:
        shifts = stress_shifts(current, change.power, logs)
    except InputError as error:
        raise InputError(f"{asset.id}: {error}") from None
    steel = asset.at_age(current.age_years + 1)
    storms = storms_of(asset, current.estimate.site)
    loads = uls_risks(steel, posterior.model_copy(update={"log_mean": logs}), storms)
    outcomes: list[dict[str, Any]] = []
    for weld, state, shift, load in zip(
        asset.turbine.welds, current.limit_states, shifts.tolist(), loads, strict=True
    ):
        if weld.blade and change.power < 1:
            outcomes.append({"unknown": _NO_BLADES})
            continue
        account, moved = state.account, 0.0 if weld.blade else shift
        target, changed = account.criteria.target_annual_pf, replace(state, future_shift=moved)
        by_year = changed.risk(ahead + _YEARS_BEYOND).annual_pf_by_year
        life, extension, _ = permissible_lives(changed)
        outcomes.append(
            {
                "stress_factor": math.exp(moved),
                "permissible_life": life.model_dump(mode="json"),
                "extension_life": extension.model_dump(mode="json") if extension else None,
                "target_annual_pf": target,
                "damage_at_end": account.damage + account.damage_within(ahead, moved),
                "highest_annual_pf": max(by_year[:ahead]),
                "within_target": life.by_target_years >= ahead,
                "years_to_target": years_to_target({"permissible_life": dict(life)}, target),
                "annual_pf_by_year": list(by_year),
                "extreme_annual_pf": load.annual_pf if load else None,
            }
        )
    return outcomes


def stress_shifts(current: CurrentState, limit: float, logs: tuple[float, ...]) -> Floats:
    """Each regime's change in the prior climate, weighted by its share in the turbine's own."""
    asset = current.asset
    turbine = _turbine(asset.turbine.model, asset.turbine.welds)
    before, after = (
        _by_regime(turbine, power, asset.prior.climate, at)
        for power, at in ((1.0, current.estimate.posterior.log_mean), (limit, logs))
    )
    shares = np.array([account.outlook.regimes for account in current.weld_damages]).T
    ratio = (shares * after[..., NOMINAL] / before[..., NOMINAL]).sum(axis=0) / shares.sum(axis=0)
    return np.log(ratio) / local_slopes(before.sum(axis=0))


@lru_cache(maxsize=256)
def _by_regime(
    turbine: Turbine,
    limit: float,
    climate: DesignClimate | ClimatePrior,
    logs: tuple[float, ...],
) -> Floats:
    """(regimes, welds, stress scales), as the mean round the wall."""
    conditions, shares = climate.cases(turbine)
    conditions = replace(conditions, power_limit=np.array([limit]))
    rates = turbine.damage_per_second(conditions, parameters_of(logs), np.arange(0.0, 180, 30))
    damage = np.full((REGIMES, *rates.mean(axis=2).shape[1:]), NEXT_TO_NONE)
    np.add.at(
        damage,
        regimes_of(conditions, turbine.rotor.rated_wind),
        shares[:, None, None] * rates.mean(axis=2),
    )
    return damage
