"""`study lifetime`: from simulated runs to a life's damage at a site, and in its design class."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from windtwin.climate._design import DesignClimate
from windtwin.core.arrays import Floats, Mask
from windtwin.core.time import YEAR_S
from windtwin.farm.assets import Asset
from windtwin.studies._climate.herding import Herd
from windtwin.studies._climate.integral import Integral, estimator
from windtwin.studies._climate.kernels import Kernel
from windtwin.studies._climate.space import Placed, Space, Values
from windtwin.studies.reporting import Progress
from windtwin.studies.site.matching import beyond, class_conditions, matched
from windtwin.studies.site.own_damage import guide_of
from windtwin.studies.site.record import SiteRecord
from windtwin.studies.site.run_results import Results
from windtwin.surrogates.fitting import POOR_Q2

#: A lifetime's load is also given for this many cycles, as design reports do.
LIFETIME_CYCLES = 1e7
_WIND_EDGES = np.arange(0.0, 78.0, 2.0)
#: The share of the time or of the damage that may lie beyond the cases without a warning.
_BEYOND = 0.05


@dataclass(frozen=True)
class Terms:
    """What a result means, and the life that it is summed over."""

    method: str
    years: float
    run_s: float
    #: Of damage-equivalent loads. None for damage.
    slope: float | None
    cycles: float | None


@dataclass(frozen=True, eq=False)
class _Climate:
    label: str
    values: Values
    placed: Placed
    weights: Floats
    beyond: dict[str, Mask]


def study_lifetime(
    results: Results,
    site: SiteRecord,
    terms: Terms,
    design: DesignClimate | None,
    asset: Asset | None,
    progress: Progress,
) -> dict[str, Any]:
    values, cases, remarks = matched(site, results, design)
    guide = guide_of(asset, values, progress)
    space = Space(values, guide, cases)
    placed = space.place(cases, guide_of(asset, cases, progress))

    def climate(label: str, values: Values, guide: Floats | None) -> _Climate:
        rows = space.place(values, guide)
        weights = Herd(rows, Kernel("energy")).weights(placed, results.weights)
        return _Climate(label, values, rows, weights, beyond(values, cases))

    climates = {"site": climate("the site", values, guide)}
    if design and "wind_speed" in values:
        usual = class_conditions(values, design)
        label = f"class {design.iec_class}"
        climates["design_class"] = climate(label, usual, guide_of(asset, usual, progress))
    outputs = {}
    for done, (title, damage) in enumerate(results.damage.items()):
        progress("Integrating", done / len(results.damage))
        outputs[title] = _output(placed, damage, results.units[title], climates, terms)
    warnings = [*results.warnings, *site.warnings, *remarks, *_doubts(outputs, climates)]
    return {
        "version": 1,
        "method": terms.method,
        "years": terms.years,
        "run_seconds": terms.run_s,
        "slope": terms.slope,
        "equivalent_cycles": terms.cycles,
        "results": {"file": str(results.path), "runs": results.runs, "cases": len(placed)},
        "site": site.document(),
        "quantities": list(cases),
        "guided_by": asset.id if asset else None,
        **_class(design, climates),
        "outputs": outputs,
        "warnings": warnings,
    }


def _class(design: DesignClimate | None, climates: dict[str, _Climate]) -> dict[str, Any]:
    if design is None or "design_class" not in climates:
        reason = "The runs do not vary the wind speed." if design else "Give --class or --farm."
        return {"design_class": None, "design_class_reason": reason}
    means = {key: float(each.values["wind_speed"].mean()) for key, each in climates.items()}
    return {"design_class": {"name": design.iec_class, "mean_wind_m_s": means}}


def _output(
    cases: Placed, damage: Floats, unit: float, climates: dict[str, _Climate], terms: Terms
) -> dict[str, Any]:
    fit = estimator(terms.method, cases, damage)
    found = {key: fit.over(each.placed, each.weights) for key, each in climates.items()}
    output: dict[str, Any] = {"q2": fit.q2, "design_class": None, "site_over_class": None}
    for key, integral in found.items():
        output[key] = _life(integral, unit, terms) | _spread(integral, climates[key])
    if (usual := found.get("design_class")) and usual.low > 0 and found["site"].low > 0:
        ratio = _ratio(found["site"], usual)
        output["site_over_class"] = {
            "damage": _figure(ratio, 1.0),
            "del": _figure(ratio, 1.0, 1 / terms.slope) if terms.slope else None,
        }
    return output


def _ratio(site: Integral, usual: Integral) -> Integral:
    """As if the errors were independent. They share the cases, so that errs on the wide side."""
    down = np.hypot(np.log(site.mean / site.low), np.log(usual.high / usual.mean))
    up = np.hypot(np.log(site.high / site.mean), np.log(usual.mean / usual.low))
    ratio = site.mean / usual.mean
    return Integral(ratio, ratio / float(np.exp(down)), ratio * float(np.exp(up)))


def _figure(integral: Integral, factor: float, power: float = 1.0) -> dict[str, float]:
    ends = {"estimate": integral.mean, "low": integral.low, "high": integral.high}
    return {key: factor * value**power for key, value in ends.items()}


def _life(integral: Integral, unit: float, terms: Terms) -> dict[str, Any]:
    runs = terms.years * YEAR_S / terms.run_s
    if terms.slope is None or terms.cycles is None:
        return {
            "mean_damage": _figure(integral, unit),
            "damage": _figure(integral, unit * runs),
            "del": None,
            "del_1e7": None,
            "reason": "Damage does not tell the load. Give loads with --del.",
        }
    power = 1 / terms.slope
    return {
        "mean_damage": None,
        "damage": None,
        "del": _figure(integral, unit, power),
        "del_1e7": _figure(
            integral, unit * (runs * terms.cycles / LIFETIME_CYCLES) ** power, power
        ),
        "reason": "A load tells no damage without its S-N curve. Give damage with --damage.",
    }


def _spread(integral: Integral, climate: _Climate) -> dict[str, Any]:
    """Where the damage comes from. Only a surface tells."""
    outside = np.any(list(climate.beyond.values()), axis=0)
    spread: dict[str, Any] = {"time_beyond_cases": float(outside.mean())}
    if integral.parts is None:
        return spread | {"damage_beyond_cases": None, "by_wind_speed": None}
    shares, by_wind = integral.parts / integral.parts.sum(), None
    if (wind := climate.values.get("wind_speed")) is not None:
        edges = _WIND_EDGES[: int(wind.max() // 2) + 2]
        binned = np.histogram(wind, edges, weights=shares)[0]
        by_wind = {"edges_m_s": edges.tolist(), "shares": binned.tolist()}
    return spread | {"damage_beyond_cases": float(shares[outside].sum()), "by_wind_speed": by_wind}


def _doubts(outputs: dict[str, Any], climates: dict[str, _Climate]) -> list[str]:
    doubts = []
    for key, climate in climates.items():
        time = next(iter(outputs.values()))[key]["time_beyond_cases"]
        damage = max(output[key]["damage_beyond_cases"] or 0.0 for output in outputs.values())
        if max(time, damage) > _BEYOND:
            names = ", ".join(name for name, rows in climate.beyond.items() if rows.any())
            share = f", with up to {damage * 100:.0f} % of the damage," if damage else ""
            doubts.append(
                f"{time * 100:.1f} % of the time of {climate.label}{share} lies beyond the runs in "
                f"{names}. That part is a guess, which the interval may not cover. Add runs there."
            )
    if poor := [
        t for t, each in outputs.items() if each["q2"] is not None and each["q2"] < POOR_Q2
    ]:
        doubts.append(
            f"The conditions explain {', '.join(poor)} poorly (Q2 under {POOR_Q2}). Add cases or "
            "seeds, and check that every condition that the runs vary is among those listed."
        )
    return doubts
