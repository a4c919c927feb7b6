"""Which assumption a weld's failure probability hangs on (HIPERWIND D4.3, 6.3.2)."""

import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.stats import truncnorm

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.reliability import failure_probability, perturbed
from windtwin.reliability._fls import fls_risk
from windtwin.reliability._fls_sampling import VARIABLES, FailsWithin
from windtwin.reliability._resistance import resistance_of
from windtwin.studies.current_state import CurrentState

#: Shifts of a variable's centre, in its deviations, and factors on that deviation.
SHIFTS, SCATTERS = (-0.5, -0.25, 0.25, 0.5), (0.8, 0.9, 1.1, 1.2)
_TARGET_COV = 0.002
_REMOTE = 1e-25


def study_robustness(current: CurrentState, age_years: float | None, seed: int) -> dict[str, Any]:
    asset = current.asset
    age = age_years or max(asset.design_life_years, current.age_years + 1)
    if age < current.age_years:
        raise InputError(
            f"--age is {age:g}, and {asset.id} is {current.age_years:.1f} years old. Give more."
        )
    welds = {}
    for weld, account in zip(asset.turbine.welds, current.weld_damages, strict=True):
        limit_state = FailsWithin(
            account.terms(), resistance_of(account.stochastic), age - current.age_years
        )
        welds[weld.name] = of_limit_state(limit_state, seed)
    return {
        "version": 1,
        "turbine": asset.id,
        "age_years": current.age_years,
        "by_age_years": age,
        "welds": welds,
    }


def of_limit_state(limit_state: FailsWithin, seed: int) -> dict[str, Any]:
    if fls_risk(limit_state.then(), limit_state.resistance).cumulative_pf < _REMOTE:
        note = f"The probability is under {_REMOTE:g}, where no assumption means anything."
        return dict.fromkeys(("probability", "method", "cov")) | {"note": note, "variables": {}}
    failure = failure_probability(limit_state, len(VARIABLES), seed=seed, target_cov=_TARGET_COV)
    variables: dict[str, dict[str, Any]] = {}
    for column, (name, spread) in enumerate(zip(VARIABLES, _spreads(limit_state), strict=True)):
        if spread > 1e-3:
            law = _ratio_of(limit_state, column)
            variables[name] = {
                "importance": float(failure.importance[column]),
                "deviation": spread,
                "shifted": [
                    {"by": by, **asdict(perturbed(failure, law(by, 1.0)))} for by in SHIFTS
                ],
                "scattered": [
                    {"by": by, **asdict(perturbed(failure, law(0.0, by)))} for by in SCATTERS
                ],
            }
    found = {key: getattr(failure, key) for key in ("probability", "method", "cov", "note")}
    return found | {"variables": dict(sorted(variables.items(), key=lambda v: -v[1]["importance"]))}


def _spreads(limit_state: FailsWithin) -> list[float]:
    """Each variable's deviation, as a share of its value, in the damage where it is widest."""
    resistance = limit_state.resistance
    errors = [term.errors for term in limit_state.then() if term.so_far.any()]
    critical = float(np.diff(resistance.log_critical(np.array([-0.5, 0.5])))[0])
    critical = resistance.cov if resistance.truncated else critical
    return [critical, resistance.curve_spread, *np.max(errors, axis=0).tolist()]


def _ratio_of(
    limit_state: FailsWithin, column: int
) -> Callable[[float, float], Callable[[Floats], Floats]]:
    """For a shift and a factor on the deviation, the new law's log density over the old one's."""
    resistance = limit_state.resistance

    def log_density(scores: Floats, shift: float, scatter: float) -> Floats:
        if column or not resistance.truncated:
            return -(((scores - shift) / scatter) ** 2) / 2 - math.log(scatter)
        mean, deviation = 1 + shift * resistance.cov, scatter * resistance.cov
        critical = np.exp(resistance.log_critical(scores)) / resistance.mean
        return truncnorm.logpdf(critical, -mean / deviation, np.inf, mean, deviation)

    def ratio(shift: float, scatter: float) -> Callable[[Floats], Floats]:
        return lambda u: log_density(u[:, column], shift, scatter) - log_density(u[:, column], 0, 1)

    return ratio
