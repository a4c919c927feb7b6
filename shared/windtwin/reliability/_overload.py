"""A turbine's yielding as the twin publishes it: the updated model, in the site's storms."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from windtwin.assimilation._state import parameters_of
from windtwin.climate._storm_statistics import site_storms
from windtwin.climate._storms import StormClimate
from windtwin.core.messages import Posterior, Site
from windtwin.farm._farm import Asset
from windtwin.farm._stochastic import StochasticModel
from windtwin.reliability._yielding import YieldErrors, YieldRisk, yield_risk
from windtwin.turbine._beam import Parameters

#: Of log soil, thickness and damping. Half a step moves the 50-year stress by about 1 %.
_LATTICE = np.array([0.1, 0.05, 0.2])
#: IEC 61400-1's, on the load and on the material.
_PARTIAL_FACTORS = 1.35 * 1.1

_yield_risk = lru_cache(maxsize=4096)(yield_risk)


def storms_of(asset: Asset, site: Site | None) -> StormClimate:
    means, days = (np.array(site.weather), np.array(site.days)) if site else (None, None)
    return site_storms(asset.prior, asset.turbine.model.rotor.hub_height_m, means, days)


def yield_errors(model: StochasticModel, generic: bool) -> YieldErrors:
    load_cov = model.load_cov(generic)
    return YieldErrors(model.yield_cov, model.yield_bias, load_cov, model.extreme_climate_cov)


def overloads(asset: Asset, posterior: Posterior, storms: StormClimate) -> list[YieldRisk | None]:
    """For each weld. A blade's root has none."""
    turbine, steel = asset.turbine.built_in, np.flatnonzero(~asset.turbine.blades).tolist()
    parameters = parameters_of(np.round(np.array(posterior.log_mean) / _LATTICE) * _LATTICE)
    strengths = tuple(asset.stochastic[weld].yield_mpa for weld in steel)
    found: list[YieldRisk | None] = [None] * len(asset.turbine.welds)
    for index, weld in enumerate(steel):
        sized = turbine.welds[index].sized
        # A wall that the model has sized has the model's own error in it, which then cancels.
        errors = yield_errors(asset.stochastic[weld], asset.generic and not sized)
        more = _strengthened(asset, strengths, errors, index) if sized else 1.0
        stronger = tuple(more * strength for strength in strengths)
        risk = _yield_risk(turbine, parameters, storms, stronger, errors)[index]
        found[weld] = replace(risk, fifty_year_mpa=risk.fifty_year_mpa / more)
    return found


def _strengthened(
    asset: Asset, strengths: tuple[float, ...], errors: YieldErrors, weld: int
) -> float:
    """How much more section the class's storms need than its fatigue does."""
    designed = StormClimate.of_design(asset.climate)
    risk = _yield_risk(asset.turbine.built_in, Parameters(), designed, strengths, errors)[weld]
    return max(_PARTIAL_FACTORS * risk.fifty_year_mpa / strengths[weld], 1.0)
