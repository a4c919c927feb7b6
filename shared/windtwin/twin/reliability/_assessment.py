"""One turbine's figures at one time: a pure function of its estimate and corrections."""

import math
from collections.abc import Sequence

import numpy as np

from windtwin.climate._prior import coverage
from windtwin.climate._storms import StormClimate
from windtwin.core.arrays import Floats
from windtwin.core.messages import Estimate, SiteClimate
from windtwin.core.time import HOUR, SECOND, YEAR_S, to_datetime
from windtwin.farm._stochastic import log_spread
from windtwin.farm.assets import Asset, Farm
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.reliability._fleet_calibration import Correction
from windtwin.reliability._fls import LONGEST_LIFE_YEARS, fls_risk, in_series, shared_variance
from windtwin.reliability._fls_sampling import solve
from windtwin.reliability._resistance import resistance_of
from windtwin.reliability._uls import UlsRisk, storms_of, uls_risks
from windtwin.reliability._weld_damage import BOUNDS, WeldDamage, weld_damages
from windtwin.twin.results import (
    Assessment,
    Climate,
    HeadingDamage,
    LearnedError,
    Projection,
    Solution,
    System,
    WeldAssessment,
    Yielding,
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
        found = weld_damages(farm, asset, estimate, age_s, corrections)
        parts = zip(names, found, uls_risks(asset, posterior, storms), strict=True)
        welds = {name: assess_weld(farm, asset, each, load, as_of) for name, each, load in parts}
        system = _system(asset, list(welds.values()))
    forecast = estimate.forecast
    if forecast is not None and (as_of or 0) >= forecast.start + forecast.hours * HOUR:
        forecast = None
    reasons = {
        "system": (system, why),
        "windows_outside_surrogate": (turbine.load_surrogate, "it has no surrogate"),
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
        windows_outside_surrogate=ledger.outside_surrogate if turbine.load_surrogate else None,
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


def _climate(asset: Asset, site: SiteClimate | None, storms: StormClimate) -> Climate:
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


#: How far the years are projected beyond the design life, or beyond today if that has ended.
_YEARS_BEYOND = 10
_NO_GAUGES = "no gauges on a turbine of this model have seen this height"
_NO_STEEL = "yielding is not assessed at a blade's root"
_FIGURES = ("damage", "worst_heading_deg", "annual_pf", "cumulative_pf", "remaining_life_years")
_FURTHER = (
    "extreme_annual_pf",
    "damage_per_year",
    "lifetime_damage",
    "model_correction",
    "target_year",
    "solution",
    "yielding",
)


def assess_weld(
    farm: Farm, asset: Asset, account: WeldDamage, uls: UlsRisk | None, as_of: int
) -> WeldAssessment:
    years_left = max(asset.design_life_years - (as_of - asset.commissioned) / SECOND / YEAR_S, 0.0)
    years = 1 + max(math.ceil(years_left) + _YEARS_BEYOND, asset.thresholds.horizon_years)
    terms, model = account.terms(), account.stochastic
    integrated = fls_risk(terms, resistance_of(model), years)
    solved = solve(terms, resistance_of(model), integrated, model.method)
    risk, kinds = solved.risk, np.array([account.measured, account.modelled, account.assumed])
    over = next(
        (n for n, pf in enumerate(risk.annual_pf_by_year) if pf > farm.target_annual_pf), None
    )
    lacking = {
        "remaining_life_years": None in risk.remaining_life_years
        and f"longer than {LONGEST_LIFE_YEARS:g} years",
        "target_year": over is None and f"not within the {years} years that are projected",
        "model_correction": not account.correction and _NO_GAUGES,
        **dict.fromkeys(("extreme_annual_pf", "yielding"), not uls and _NO_STEEL),
    }
    return WeldAssessment(
        headings=[
            HeadingDamage(heading_deg=heading, measured=each[0], modelled=each[1], assumed=each[2])
            for heading, each in zip(farm.headings_deg, kinds[..., NOMINAL].T, strict=True)
        ],
        damage=kinds[:, account.worst, NOMINAL].sum(),
        worst_heading_deg=farm.headings_deg[account.worst],
        seconds=account.seconds,
        sensed_seconds=account.sensed_seconds,
        annual_pf=risk.annual_pf,
        annual_pf_by_year=list(risk.annual_pf_by_year),
        cumulative_pf=risk.cumulative_pf,
        extreme_annual_pf=uls.annual_pf if uls else None,
        remaining_life_years=dict(
            zip(("p10", "p50", "p90"), risk.remaining_life_years, strict=True)
        ),
        damage_per_year=_projection(account.yearly_range()),
        lifetime_damage=_projection(account.range_after(years_left)),
        site_weight=account.outlook.site_weight,
        model_correction=_learned(account),
        target_year=None if over is None else to_datetime(as_of).year + over,
        solution=Solution(
            method=solved.method,
            cov=solved.cov,
            importance=solved.importance,
            q2=account.outlook.parameters.q2,
            note=solved.note,
        ),
        yielding=_yielding(uls, model.yield_mpa) if uls else None,
        unknown={figure: why for figure, why in lacking.items() if why},
    )


def unknown_weld(why: str) -> WeldAssessment:
    reasons = dict.fromkeys((*_FIGURES, *_FURTHER), why)
    return WeldAssessment.model_validate(
        dict.fromkeys(_FIGURES) | {"headings": [], "seconds": {}, "unknown": reasons}
    )


def _projection(bounds: Floats) -> Projection:
    return Projection(mean=bounds[0], low=bounds[1], high=bounds[2])


def _learned(account: WeldDamage) -> LearnedError | None:
    if account.correction is None:
        return None
    error, turbines = account.future_error, account.correction.teachers
    own = error.own_share * log_spread(account.stochastic.measured_cov)
    factor, low, high = np.exp(error.log_factor + math.hypot(error.spread, own) * BOUNDS)
    return LearnedError(factor=factor, low=low, high=high, turbines=turbines, own_gauges=own > 0)


def _yielding(risk: UlsRisk, yield_mpa: float) -> Yielding:
    return Yielding(
        producing_pf=risk.producing,
        parked_pf=risk.parked,
        fifty_year_mpa=risk.fifty_year_mpa,
        yield_mpa=yield_mpa,
    )
