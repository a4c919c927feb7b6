"""The stress from gusts and losses of the grid, and the probability that it yields a weld."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import ndtr

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.farm._stochastic import log_spread
from windtwin.reliability._maxima import weight_mpa
from windtwin.reliability._uls import UlsErrors, storms_of, uls_errors
from windtwin.studies.design._event_kinds import EventLaw, kinds
from windtwin.studies.design._event_peaks import Peaks, Sampled, Sampler, passed_once_in
from windtwin.studies.design._rosco_table import read_rotor_table
from windtwin.studies.design._transient import TIMES_S, WATCHED, Events, Transient
from windtwin.studies.subject import Document, Progress, Steelwork, Subject, corrosion_warnings
from windtwin.turbine._rotor_table import steady_curves
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

#: At each level, after the process has been learned. Gusts are many, so their tail is far deeper.
LOSS_RUNS, GUST_RUNS = 3000, 15000
_RETURN_YEARS = (1, 2, 5, 10, 20, 50, 100)
#: Of the steady thrust from the model's curve, over its peak: to warn of, and to refuse in a table.
_DOUBTFUL_MISFIT, _OTHER_ROTOR = 0.15, 0.4
_TOO_RARE = "such events come less often than once in so short a period"
_WEAK = np.arange(-12.0, 6.1, 0.25)


def study_transients(
    subject: Subject,
    table: Path | None,
    losses_a_year: float,
    seed: int,
    progress: Progress,
) -> Document:
    steel = Steelwork.of(subject)
    turbine, storms = _as_built(steel), storms_of(steel.asset, None)
    transient = _with_table(turbine, table) if table else Transient(turbine)
    weights = weight_mpa(turbine, Parameters())
    capacity = np.maximum([own.yield_mpa for own in steel.stochastic] - weights, 1.0)
    rng, sampled, events = np.random.default_rng(seed), {}, {}
    for done, kind in enumerate(every := kinds(losses_a_year)):
        progress("Simulating events", done / len(every))
        law = EventLaw(turbine, storms, kind)
        runs = LOSS_RUNS if kind.loss else GUST_RUNS
        sampled[kind.name] = found = Sampler(transient, law, rng).sample(capacity, runs)
        events[kind.name] = _event(transient, law, found, capacity)
    peaks = {name: found.peaks for name, found in sampled.items()}
    peaks["all"] = Peaks.of_all(list(peaks.values()))
    document = steel.heading() | {
        "generic": steel.asset.generic,
        "seed": seed,
        "grid_losses_per_year": losses_a_year,
        "rotor": _rotor(transient, table),
        "events": events,
        "welds": {
            weld.name: _weld(peaks, column, weight, steel)
            for column, (weld, weight) in enumerate(zip(turbine.welds, weights, strict=True))
        },
    }
    as_built = corrosion_warnings(steel.asset, [weld.name for weld in steel.welds])
    return document | {"warnings": [*steel.warnings(), *as_built, *_warnings(document)]}


def _as_built(steel: Steelwork) -> Turbine:
    """A generic weld's wall is thinned to use up its fatigue life, which says nothing of yield."""
    model = steel.asset.turbine.model
    welds = [
        replace(weld, wall_mm=model.section_at(weld.elevation_m)[1])
        if steel.asset.generic and not steel.entry(weld).get("wall_mm")
        else weld
        for weld in steel.welds
    ]
    return Turbine(model, welds)


def _with_table(turbine: Turbine, path: Path) -> Transient:
    table = read_rotor_table(path)
    try:
        transient = Transient(turbine, table)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if (misfit := _thrust_misfit(transient)) > _OTHER_ROTOR:
        raise InputError(
            f"{path}: its steady thrust is off the model's by {misfit * 100:.0f} % of the peak. "
            "Give the table of this turbine's rotor, or leave out --rotor-table."
        )
    return transient


def _thrust_misfit(transient: Transient) -> float:
    wind, _, thrust, _ = steady_curves(transient.turbine.model.rotor)
    return float(np.abs(transient.steady(wind)[2] - thrust).max() / thrust.max())


def _rotor(transient: Transient, table: Path | None) -> Document:
    return {
        "table": table.name if table else None,
        "steady_thrust_misfit": _thrust_misfit(transient),
        "shutdown_thrust_kn": {
            "table": _reversed_thrust_kn(transient) if table else None,
            "built_in": _reversed_thrust_kn(Transient(transient.turbine) if table else transient),
        },
    }


def _reversed_thrust_kn(transient: Transient) -> float:
    """The lowest in a shutdown from steady rated wind."""
    wind = np.full((1, len(TIMES_S)), transient.turbine.rotor.rated_wind)
    return float(transient.respond(wind, np.array([10.0])).thrust_n.min() / 1e3)


def _event(transient: Transient, law: EventLaw, found: Sampled, capacity: Floats) -> Document:
    """Utilisation is bending over what the weight leaves of the yield strength, at its worst."""
    use, forecast = (found.peaks.bending_mpa / capacity).max(axis=1), found.forecast
    sampled = found.peaks.estimate(use, partial(passed_once_in, [50]))[0]
    own = [math.exp(forecast.levels(np.array([1 / 50]), doubts)[0]) for doubts in (0, -2, 2)]
    weights = found.peaks.per_year * (use >= sampled[0])
    return {
        "per_year": law.per_year,
        "runs": {"learning": found.learning_runs, "sampling": found.sampling_runs},
        "fifty_year_utilisation": {"sampled": _interval(*sampled), "process": _interval(*own)},
        "typical": _typical(transient, law.events(found.peaks.normals), weights, capacity),
    }


def _typical(transient: Transient, events: Events, weights: Floats, capacity: Floats) -> Document:
    """The event in the middle of those weighed, and its course in smooth wind and still water."""
    table = np.array([events.wind_speed, events.gust_m_s, events.rise_s, events.loss_s])
    middle = np.quantile(table, 0.5, axis=1, weights=weights, method="inverted_cdf")[:, None]
    wind, gust, rise, loss = middle
    event = replace(
        events[:1], wind_speed=wind, acceleration=gust * math.pi / 2 / rise, rise_s=rise
    )
    course = transient.respond(event.smooth_wind(), loss - TIMES_S[0])
    bending = course.moment_nm[0].T * [weld.mpa_per_nm for weld in transient.turbine.welds]
    worst = int((np.abs(bending) / capacity).max(axis=0).argmax())
    series = {
        "time_s": TIMES_S,
        "wind_m_s": course.wind_m_s[0],
        "thrust_kn": course.thrust_n[0] / 1e3,
        "bending_mpa": bending[:, worst],
    }
    return {
        "wind_speed_m_s": wind.item(),
        "gust_m_s": gust.item(),
        "rise_s": rise.item() if gust else None,
        "loss_after_gust_s": loss.item() if gust and np.isfinite(loss) else None,
        "weld": transient.turbine.welds[worst].name,
        "course": {name: values[WATCHED][::2].round(2).tolist() for name, values in series.items()},
    }


def _weld(peaks: dict[str, Peaks], column: int, weight: float, steel: Steelwork) -> Document:
    stochastic = steel.stochastic[column]
    yield_mpa, errors = stochastic.yield_mpa, uls_errors(stochastic, steel.asset.generic)

    def figures(own: Peaks) -> Document:
        bending = own.bending_mpa[:, column]
        yields = chance_of_yield(np.sort(bending)[::-1], weight, yield_mpa, errors)
        (pf,) = own.estimate(
            bending, lambda _, rates: np.array([annual_probability(yields, rates)])
        )
        stresses = weight + own.estimate(bending, partial(passed_once_in, _RETURN_YEARS))
        levels = {
            str(years): _interval(*row) if years * own.per_year.sum() > 1 else None
            for years, row in zip(_RETURN_YEARS, stresses, strict=True)
        }
        unknown = {"return_levels_mpa": _TOO_RARE} if None in levels.values() else {}
        return {
            "annual_pf": _interval(*np.minimum(pf, 1)),
            "return_levels_mpa": levels,
            "unknown": unknown,
        }

    by_event = {name: figures(own) for name, own in peaks.items()}
    total = by_event.pop("all")
    return {"yield_mpa": yield_mpa, "weight_mpa": float(weight), **total, "by_event": by_event}


def chance_of_yield(bending: Floats, weight: float, yield_mpa: float, errors: UlsErrors) -> Floats:
    """Under each modelled bending stress, over the errors of strength and of load."""
    weak = log_spread(errors.yield_cov)
    heavy = max(math.hypot(log_spread(errors.load_cov), log_spread(errors.climate_cov)), 1e-9)
    spare = yield_mpa * errors.yield_bias * np.exp(weak * _WEAK - weak**2 / 2) - weight
    margins = np.log(np.maximum(spare, 1e-9) / bending[:, None]) + heavy**2 / 2
    density = np.exp(-(_WEAK**2) / 2)
    return ndtr(-margins / heavy) @ density / density.sum()


def annual_probability(yields: Floats, rates: Floats) -> float:
    """The errors last for life, so only the year's highest peak counts. Peaks are highest first."""
    is_highest = np.diff(-np.expm1(-rates), prepend=0.0)
    return max(float(is_highest @ yields), 1e-300)


def _interval(value: float, low: float, high: float) -> Document:
    return {"value": float(value), "low": float(low), "high": float(high)}


def _warnings(document: Document) -> Iterator[str]:
    if document["generic"]:
        yield (
            "The model is generic. Its tower and rotor are guessed from the datasheet, so these "
            "figures say little of the real turbine."
        )
    if (misfit := document["rotor"]["steady_thrust_misfit"]) > _DOUBTFUL_MISFIT:
        yield (
            f"The rotor's steady thrust is off the model's curve by up to {misfit * 100:.0f} % of "
            "its peak. The controller here does not shave that peak. Check the curve."
        )
    for name, weld in document["welds"].items():
        if weld["annual_pf"]["value"] > document["target_annual_pf"]:
            yield f"At {name}, transients alone pass the target annual probability."
