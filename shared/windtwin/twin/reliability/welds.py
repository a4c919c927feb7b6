"""One weld's figures, as they are published."""

import math

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.time import SECOND, YEAR_S, to_datetime
from windtwin.farm._farm import Asset, Farm
from windtwin.farm._stochastic import log_spread
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.reliability._account import BOUNDS, Account
from windtwin.reliability._fls import LONGEST_LIFE_YEARS, fatigue_risk
from windtwin.reliability._fls_sampling import solve
from windtwin.reliability._resistance import resistance_of
from windtwin.reliability._uls import YieldRisk
from windtwin.twin.results import (
    HeadingDamage,
    LearnedError,
    Projection,
    Solution,
    WeldAssessment,
    Yielding,
)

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
    farm: Farm, asset: Asset, account: Account, overload: YieldRisk | None, as_of: int
) -> WeldAssessment:
    years_left = max(asset.design_life_years - (as_of - asset.commissioned) / SECOND / YEAR_S, 0.0)
    years = 1 + max(math.ceil(years_left) + _YEARS_BEYOND, asset.thresholds.horizon_years)
    terms, model = account.terms(), account.stochastic
    integrated = fatigue_risk(terms, resistance_of(model), years)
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
        **dict.fromkeys(("extreme_annual_pf", "yielding"), not overload and _NO_STEEL),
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
        extreme_annual_pf=overload.annual_pf if overload else None,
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
        yielding=_yielding(overload, model.yield_mpa) if overload else None,
        unknown={figure: why for figure, why in lacking.items() if why},
    )


def unknown_weld(why: str) -> WeldAssessment:
    reasons = dict.fromkeys((*_FIGURES, *_FURTHER), why)
    return WeldAssessment.model_validate(
        dict.fromkeys(_FIGURES) | {"headings": [], "seconds": {}, "unknown": reasons}
    )


def _projection(bounds: Floats) -> Projection:
    return Projection(mean=bounds[0], low=bounds[1], high=bounds[2])


def _learned(account: Account) -> LearnedError | None:
    if account.correction is None:
        return None
    error, turbines = account.future_error, account.correction.teachers
    own = error.own_share * log_spread(account.stochastic.measured_cov)
    factor, low, high = np.exp(error.log_factor + math.hypot(error.spread, own) * BOUNDS)
    return LearnedError(factor=factor, low=low, high=high, turbines=turbines, own_gauges=own > 0)


def _yielding(risk: YieldRisk, yield_mpa: float) -> Yielding:
    return Yielding(
        producing_pf=risk.producing,
        parked_pf=risk.parked,
        fifty_year_mpa=risk.fifty_year_mpa,
        yield_mpa=yield_mpa,
    )
