"""One turbine's figures at one time. A pure function of its latest estimate."""

import math

import numpy as np

from windtwin._farm.farm import Asset, Farm
from windtwin._messages import Assessment, Estimate, HeadingDamage, Ledger, WeldAssessment
from windtwin._time import HOUR, SECOND, YEAR_S
from windtwin.fatigue._scales import NOMINAL
from windtwin.reliability._fatigue import LONGEST_LIFE_YEARS, fatigue_risk
from windtwin.reliability._uncertainty import Outlook, damage_terms, outlook

_LEAST_YEARS_AHEAD = 5
_NO_EXTREMES = {"extreme_annual_pf": "this version does not assess extreme loads"}
_FIGURES = ("damage", "worst_heading_deg", "annual_pf", "cumulative_pf", "remaining_life_years")


def assess(
    farm: Farm, asset: Asset, estimate: Estimate, as_of: int | None, number: int
) -> Assessment:
    ledger, posterior, turbine = estimate.ledger, estimate.posterior, asset.turbine
    names = [weld.name for weld in turbine.welds]
    if as_of is None or as_of < asset.commissioned:
        age_s = None
        why = "not commissioned yet" if as_of else "the farm has no data yet, and so no time"
        welds = dict.fromkeys(names, _unknown(why))
    else:
        age_s = (as_of - asset.commissioned) / SECOND
        future = outlook(turbine, asset.climate, posterior)
        welds = {n: _weld(farm, asset, ledger, future, i, age_s) for i, n in enumerate(names)}
    forecast = estimate.forecast
    if forecast is not None and (as_of or 0) >= forecast.start + forecast.hours * HOUR:
        forecast = None
    reasons = {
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
        parameters=posterior.parameters,
        frequency_hz=posterior.frequency_hz,
        welds=welds,
        operation=estimate.operation,
        windows_by_operation=ledger.operation,
        inflow=estimate.inflow,
        forecast=forecast,
        unknown={name: why for name, (figure, why) in reasons.items() if figure is None},
    )


def _weld(
    farm: Farm, asset: Asset, ledger: Ledger, future: Outlook, weld: int, age_s: float
) -> WeldAssessment:
    measured, modelled, per_year = (
        ledger.measured[weld],
        ledger.modelled[weld],
        future.per_year[weld],
    )
    seconds = {"measured": ledger.measured_s[weld], "modelled": ledger.modelled_s[weld]}
    seconds["assumed"] = max(age_s - sum(seconds.values()), 0.0)
    assumed = per_year * seconds["assumed"] / YEAR_S
    # Assumed damage is the same at every heading, and adding it would round small differences away.
    booked = (measured + modelled)[:, NOMINAL]
    worst = int(np.argmax(booked >= booked.max() * (1 - 1e-6)))
    guessed = max(ledger.without_turbulence, ledger.without_waves) / max(ledger.with_scada, 1)
    years_left = math.ceil(asset.design_life_years - age_s / YEAR_S)
    risk = fatigue_risk(
        damage_terms(
            measured=measured[worst],
            modelled=modelled[worst],
            assumed=assumed,
            per_year=per_year,
            generic=asset.generic,
            parameter_spread=future.parameter_spread[weld],
            guessed_share=guessed,
        ),
        years=1 + max(years_left, asset.thresholds.horizon_years, _LEAST_YEARS_AHEAD),
    )
    endless = {"remaining_life_years": f"longer than {LONGEST_LIFE_YEARS:g} years"}
    return WeldAssessment(
        headings=[
            HeadingDamage(
                heading_deg=heading,
                measured=measured[index, NOMINAL],
                modelled=modelled[index, NOMINAL],
                assumed=assumed[NOMINAL],
            )
            for index, heading in enumerate(farm.headings_deg)
        ],
        damage=booked.max() + assumed[NOMINAL],
        worst_heading_deg=farm.headings_deg[worst],
        seconds=seconds,
        sensed_seconds=ledger.sensed_s[weld] if ledger.sensed_s else 0.0,
        annual_pf=risk.annual_pf,
        annual_pf_by_year=list(risk.annual_pf_by_year),
        cumulative_pf=risk.cumulative_pf,
        remaining_life_years=dict(
            zip(("p10", "p50", "p90"), risk.remaining_life_years, strict=True)
        ),
        unknown=_NO_EXTREMES | (endless if None in risk.remaining_life_years else {}),
    )


def _unknown(why: str) -> WeldAssessment:
    return WeldAssessment.model_validate(
        dict.fromkeys(_FIGURES)
        | {"headings": [], "seconds": {}, "unknown": dict.fromkeys(_FIGURES, why) | _NO_EXTREMES}
    )
