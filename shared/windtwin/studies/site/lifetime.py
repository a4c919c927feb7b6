"""`study lifetime`: from simulated runs to a life's damage at a site, and in its design class."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from windtwin.climate._design import IEC_CLASSES, DesignClimate
from windtwin.core.arrays import Floats, Mask
from windtwin.core.errors import InputError, suggest
from windtwin.core.quantities import BEARINGS, METOCEAN
from windtwin.core.time import YEAR_S
from windtwin.farm.assets import Asset
from windtwin.studies.climate.herding import Herd
from windtwin.studies.climate.integral import Integral, estimator
from windtwin.studies.climate.kernels import Kernel
from windtwin.studies.climate.space import Placed, Space, Values
from windtwin.studies.site._own_damage import guide_of
from windtwin.studies.site.record import SiteTable
from windtwin.studies.site.run_results import Results
from windtwin.studies.subject import Progress
from windtwin.surrogates.fitting import POOR_Q2
from windtwin.turbine._conditions import USUAL_SHEAR
from windtwin.turbine._waves import TP_OVER_TZ
from windtwin.turbine._wind import AIR_DENSITY

_USUAL = {"shear": USUAL_SHEAR, "air_density": AIR_DENSITY, "yaw_misalignment": 0.0}
#: In deviations. No design has a case at the very edge of its site.
_MARGIN = 0.25


def matched(
    site: SiteTable, results: Results, design: DesignClimate | None
) -> tuple[Values, Values, list[str]]:
    """The site and the cases in the quantities that the cases vary, and what that took."""
    cases = {name: column for name, column in results.values.items() if np.ptp(column)}
    given, warnings = dict(site.values), []
    for name, other, factor in (("tp", "tz", TP_OVER_TZ), ("tz", "tp", 1 / TP_OVER_TZ)):
        if name in cases and name not in given and other in given:
            given[name] = factor * given.pop(other)
            warnings.append(f"The site's {name} is taken as {factor:.2f} times its {other}.")
    if not cases.keys() & given.keys():
        raise InputError(
            f"{results.path} varies {', '.join(cases)}, and {site.path} has none of them. "
            "Name the columns with --column QUANTITY=TITLE."
        )
    if unused := [name for name in given if name not in cases and np.ptp(given[name])]:
        warnings.append(
            f"The runs do not vary {', '.join(unused)}, so the site's values have no effect."
        )
    for name in (name for name in cases if name not in given):
        given[name], source = _stand_in(name, given, design, site)
        warnings.append(f"The runs vary {name}, which the site's table lacks. It is {source}.")
    return {name: given[name] for name in cases}, cases, warnings


def _stand_in(
    name: str, given: Values, design: DesignClimate | None, site: SiteTable
) -> tuple[Floats, str]:
    if name in _USUAL:
        text = f"taken as {_USUAL[name]:g} {METOCEAN[name].unit}".removesuffix(" -")
        return np.full(len(site), _USUAL[name]), text
    if name == "wind_speed_std" and design and "wind_speed" in given:
        return design.turbulence(given["wind_speed"]), f"that of class {design.iec_class}"
    mend = ", or give --class to take a design class's" if name == "wind_speed_std" else ""
    raise InputError(
        f"{site.path}, header: there is no {name}, which the runs vary. Add that column, or name "
        f"it with --column {name}=TITLE{mend}."
    )


def class_conditions(site: Values, design: DesignClimate) -> Values:
    """Each row with the class's wind of the same rank, and the class's turbulence.

    A class says nothing of waves or directions, so they stay the site's.
    """
    ranks = np.argsort(np.argsort(site["wind_speed"], kind="stable"))
    shares = (ranks + 0.5) / len(ranks)
    wind = design.wind.speed_exceeded(1 - shares)
    fixed = {"wind_speed": wind, "wind_speed_std": design.turbulence(wind)}
    return {name: fixed.get(name, column) for name, column in site.items()}


def beyond(site: Values, cases: Values) -> dict[str, Mask]:
    """By quantity, the rows that lie outside what the cases span."""
    found = {}
    for name, column in cases.items():
        if name in BEARINGS:
            turns = np.sort(np.concatenate([column - 360, column, column + 360]))
            after = np.searchsorted(turns, site[name])
            found[name] = np.minimum(turns[after] - site[name], site[name] - turns[after - 1]) > 30
        else:
            margin = _MARGIN * column.std()
            found[name] = (site[name] < column.min() - margin) | (
                site[name] > column.max() + margin
            )
    return found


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
    site: SiteTable,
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


def design_climate(name: str | None, asset: Asset | None) -> DesignClimate | None:
    """Of the IEC class that is named, or else of the turbine's."""
    if name is None:
        return DesignClimate(asset.climate.wind) if asset else None
    if name.upper() not in IEC_CLASSES:
        raise InputError(f"--class is '{name}'. {suggest(name, IEC_CLASSES)}")
    return DesignClimate(IEC_CLASSES[name.upper()])
