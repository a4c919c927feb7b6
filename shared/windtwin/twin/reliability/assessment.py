"""One turbine's figures at one time. A pure function of its estimate and its corrections."""

from collections.abc import Sequence

import numpy as np

from windtwin.climate._prior import coverage
from windtwin.climate._storms import StormClimate
from windtwin.core.messages import Estimate, Site
from windtwin.core.time import HOUR, SECOND, YEAR_S
from windtwin.farm._farm import Asset, Farm
from windtwin.reliability._account import accounts
from windtwin.reliability._fleet_calibration import Correction
from windtwin.reliability._fls import in_series, shared_variance
from windtwin.reliability._uls import overloads, storms_of
from windtwin.twin.reliability.welds import assess_weld, unknown_weld
from windtwin.twin.results import (
    Assessment,
    Climate,
    System,
    WeldAssessment,
)


def assess(
    farm: Farm,
    asset: Asset,
    estimate: Estimate,
    as_of: int | None,
    number: int,
    corrections: Sequence[Correction | None],
) -> Assessment:
    ledger, posterior, turbine = estimate.ledger, estimate.posterior, asset.turbine
    names = [weld.name for weld in turbine.welds]
    storms, why = storms_of(asset, estimate.site), ""
    if as_of is None or as_of < asset.commissioned:
        age_s = system = None
        why = "not commissioned yet" if as_of else "the farm has no data yet, and so no time"
        welds = dict.fromkeys(names, unknown_weld(why))
    else:
        age_s = (as_of - asset.commissioned) / SECOND
        found = accounts(farm, asset, estimate, age_s, corrections)
        parts = zip(names, found, overloads(asset, posterior, storms), strict=True)
        welds = {name: assess_weld(farm, asset, each, load, as_of) for name, each, load in parts}
        system = _system(asset, list(welds.values()))
    forecast = estimate.forecast
    if forecast is not None and (as_of or 0) >= forecast.start + forecast.hours * HOUR:
        forecast = None
    reasons = {
        "system": (system, why),
        "windows_outside_surrogate": (turbine.tabled, "it has no surrogate"),
        "operation": (estimate.operation, "no SCADA has come yet"),
        "inflow": (estimate.inflow, "no data has come since the upgrade"),
        "forecast": (forecast, "it needs recent SCADA, and is not made while old data is replayed"),
    }
    return Assessment(
        turbine=asset.id,
        number=number,
        as_of=as_of,
        data_until=estimate.as_of,
        model=turbine.model.name,
        generic=asset.generic,
        age_years=None if age_s is None else age_s / YEAR_S,
        design_life_years=asset.design_life_years,
        windows=ledger.windows,
        windows_assimilated=posterior.windows,
        windows_without_turbulence=ledger.without_turbulence,
        windows_without_waves=ledger.without_waves,
        windows_outside_surrogate=ledger.outside_surrogate if turbine.tabled else None,
        climate=_climate(asset, estimate.site, storms),
        parameters=posterior.parameters,
        frequency_hz=posterior.frequency_hz,
        welds=welds,
        system=system,
        operation=estimate.operation,
        windows_by_operation=ledger.operation,
        inflow=estimate.inflow,
        forecast=forecast,
        unknown={name: why for name, (figure, why) in reasons.items() if figure is None},
    )


def _climate(asset: Asset, site: Site | None, storms: StormClimate) -> Climate:
    return Climate(
        prior=asset.prior.source,
        days=sum(site.days) if site else 0.0,
        seasons_covered=float(coverage(np.array(site.days)).mean()) if site else 0.0,
        wake_neighbours=len(asset.prior.wakes),
        fifty_year_wind_m_s=storms.fifty_year_wind,
    )


def _system(asset: Asset, welds: list[WeldAssessment]) -> System:
    shared = [
        shared_variance(weld.solution.importance if weld.solution else {}, model.weld_correlation)
        for weld, model in zip(welds, asset.stochastic, strict=True)
    ]
    so_far, by_year = welds[0].cumulative_pf or 0.0, welds[0].annual_pf_by_year
    if len(welds) > 1:
        each = [w.cumulative_pf or 0.0 for w in welds], [w.annual_pf_by_year for w in welds]
        so_far, years = in_series(*each, shared)
        by_year = years.tolist()
    return System(annual_pf=by_year[0], cumulative_pf=so_far, annual_pf_by_year=by_year)
