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
from windtwin.farm.assets import Asset, Farm
from windtwin.fatigue._stress_scales import NOMINAL, local_slopes
from windtwin.reliability._fls import fls_risk
from windtwin.reliability._outlook import NEXT_TO_NONE
from windtwin.reliability._resistance import resistance_of
from windtwin.reliability._uls import storms_of, uls_risks
from windtwin.studies.current_state import CurrentState, FarmState
from windtwin.turbine._conditions import REGIMES, regimes_of
from windtwin.turbine._model import OperatingPoint, TurbineModel
from windtwin.turbine._turbine import Turbine
from windtwin.turbine._wind import AIR_DENSITY
from windtwin.twin.history import years_to_target
from windtwin.twin.reliability._life import permissible_lives

_INDUCTIONS = np.linspace(0, 1 / 3, 200)
_THRUSTS, _POWERS = (4 * _INDUCTIONS * (1 - _INDUCTIONS) ** n for n in (1, 2))


def derated(model: TurbineModel, share: float) -> TurbineModel:
    """Thrust falls as momentum theory has it for the lower power. The rotor's speed stays."""
    curve = np.array(
        [(p.wind_m_s, p.power_kw, p.speed_rpm, p.thrust_kn) for p in model.rotor.curve]
    )
    limit = share * curve[:, 1].max()
    rising = curve[: int(np.argmax(curve[:, 1] > limit)) + 1]
    if len(rising) < 3:
        raise InputError(
            f"A limit of {limit:,.0f} kW is reached just above cut-in. Curtail it less."
        )
    corner = [np.interp(limit, rising[:, 1], column) for column in rising.T]
    curve = np.vstack([curve[np.abs(curve[:, 0] - corner[0]) > 0.05], corner])
    wind, power, speed, thrust = curve[curve[:, 0].argsort()].T
    disc_kn = AIR_DENSITY / 2 * math.pi * (model.rotor.diameter_m / 2 * wind) ** 2 / 1000
    thrust = thrust * _thrust_kept(thrust / disc_kn, np.minimum(limit / np.maximum(power, 1), 1))
    points = tuple(
        OperatingPoint(wind_m_s=u, power_kw=min(p, limit), speed_rpm=n, thrust_kn=t)
        for u, p, n, t in zip(wind, power, speed, thrust, strict=True)
    )
    return model.model_copy(update={"rotor": model.rotor.model_copy(update={"curve": points})})


def _thrust_kept(coefficient: Floats, power_kept: Floats) -> Floats:
    power = np.interp(coefficient, _THRUSTS, _POWERS)
    return np.interp(power * power_kept, _POWERS, _THRUSTS) / np.interp(power, _POWERS, _THRUSTS)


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
        current, farm = farm_state.monitored(asset), farm_state.farm
        ahead = max(math.ceil(asset.design_life_years - current.age_years - 0.01), 0) + years
        cases = {name: _outcomes(farm, current, change, ahead) for name, change in changes.items()}
        cases["design_only"] = _outcomes(farm, farm_state.as_designed(asset), Change(), ahead)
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


def _outcomes(
    farm: Farm, current: CurrentState, change: Change, ahead: int
) -> list[dict[str, Any]]:
    asset, posterior = current.asset, current.estimate.posterior
    logs = (posterior.log_mean[0] + math.log(change.soil), *posterior.log_mean[1:])
    try:
        model = asset.turbine.model
        model = derated(model, change.power) if change.power < 1 else model
        changed = _turbine(model, asset.turbine.welds)
        shifts = _stress_shifts(current, changed, logs)
    except InputError as error:
        raise InputError(f"{asset.id}: {error}") from None
    steel = replace(asset, turbine=changed).at_age(current.age_years + 1)
    storms = storms_of(asset, current.estimate.site)
    loads = uls_risks(steel, posterior.model_copy(update={"log_mean": logs}), storms)
    outcomes: list[dict[str, Any]] = []
    for weld, account, shift, load in zip(
        asset.turbine.welds, current.weld_damages, shifts.tolist(), loads, strict=True
    ):
        if weld.blade and change.power < 1:
            outcomes.append({"unknown": _NO_BLADES})
            continue
        moved, target = 0.0 if weld.blade else shift, account.criteria.target_annual_pf
        resistance = resistance_of(account.stochastic)
        by_year = fls_risk(
            account.terms(moved), resistance, ahead + _YEARS_BEYOND
        ).annual_pf_by_year
        life, extension, _ = permissible_lives(farm, asset, account, moved)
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


def _stress_shifts(current: CurrentState, changed: Turbine, logs: tuple[float, ...]) -> Floats:
    """Each regime's change in the prior climate, weighted by its share in the turbine's own."""
    asset = current.asset
    present = _turbine(asset.turbine.model, asset.turbine.welds)
    before, after = (
        _by_regime(turbine, present, asset.prior.climate, at)
        for turbine, at in ((present, current.estimate.posterior.log_mean), (changed, logs))
    )
    shares = np.array([account.outlook.regimes for account in current.weld_damages]).T
    ratio = (shares * after[..., NOMINAL] / before[..., NOMINAL]).sum(axis=0) / shares.sum(axis=0)
    return np.log(ratio) / local_slopes(before.sum(axis=0))


@lru_cache(maxsize=256)
def _by_regime(
    turbine: Turbine,
    present: Turbine,
    climate: DesignClimate | ClimatePrior,
    logs: tuple[float, ...],
) -> Floats:
    """(regimes of the `present` turbine, welds, stress scales), as the mean round the wall."""
    conditions, shares = climate.cases(present)
    rates = turbine.damage_per_second(conditions, parameters_of(logs), np.arange(0.0, 180, 30))
    damage = np.full((REGIMES, *rates.mean(axis=2).shape[1:]), NEXT_TO_NONE)
    np.add.at(
        damage,
        regimes_of(conditions, present.rotor.rated_wind),
        shares[:, None, None] * rates.mean(axis=2),
    )
    return damage
