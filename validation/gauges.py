"""Faults put into the oc3 rings, one at a time, against the clean records' measured damage."""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import polars as pl

from windtwin.core.messages import Quiet, Rejected, Rows, Window
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.damage import stage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.ingest import ingest

RATE_HZ, WINDOW_SAMPLES = 20, 12_000


@cache
def record(folder, turbine):
    """The farm, the times and the channels."""
    rows = pl.read_csv(folder / f"signals-{turbine}.csv", try_parse_dates=True)
    channels = {name: rows[name].to_numpy() for name in rows.columns[2:]}
    return load_farm(folder / "farm.yaml"), rows["time"].dt.epoch("us").to_numpy(), channels


@dataclass(frozen=True)
class Outcome:
    damage: np.ndarray
    flaws: tuple
    rejections: list
    seconds: float


def blocks(farm, turbine, times, channels, cuts=()):
    found = []
    for part in np.split(np.arange(len(times)), cuts):
        values = {name: column[part] for name, column in channels.items()}
        rows = Rows(
            stream="signals",
            origin="",
            lines=part,
            turbine=turbine,
            time=times[part],
            values=values,
        )
        found += ingest(farm, rows)
    return found


def count(farm, turbine, observations, state=None):
    said = [o for o in observations if isinstance(o, Rejected)]
    taken = [o for o in observations if not isinstance(o, Rejected)]
    said += stage.step(farm, turbine, state or DamageState(), [*taken, Quiet(turbine=turbine)])
    windows = [output for output in said if isinstance(output, Window)]
    latest = {window.start: window for window in windows}.values()
    return Outcome(
        next(iter(windows[-1].measured_total.values()), np.zeros((1, 2)))[:, NOMINAL],
        windows[-1].flaws,
        [output for output in said if isinstance(output, Rejected)],
        sum(share.seconds for window in latest for share in window.measured.values()),
    )


def _spikes(values, rng):
    for at in rng.integers(0, len(values), 10):
        values[at : at + rng.integers(1, 6)] += rng.choice([-1, 1]) * 10 ** rng.uniform(1.7, 3.7)


def _spell(values, rng):
    at = rng.integers(1, len(values) - 600)
    return slice(at, at + rng.integers(600, WINDOW_SAMPLES))


def _held(values, rng):
    spell = _spell(values, rng)
    values[spell] = values[spell.start - 1]


def _zeros(values, rng):
    values[_spell(values, rng)] = 0


def _loose(values, rng):
    spell = _spell(values, rng)
    values[spell] = values[spell.start - 1] + rng.normal(0, 0.3, len(values[spell]))


def _clipped(values, rng):
    np.minimum(values, np.quantile(values, rng.uniform(0.9, 0.995)), out=values)


def _new_zero(values, rng, at=None):
    at = at or rng.integers(100, len(values) - 100)
    values[at:] += rng.choice([-1, 1]) * rng.uniform(100, 1000)


def _new_zero_in_a_gap(values, rng):
    _new_zero(values, rng, WINDOW_SAMPLES * rng.integers(1, len(values) // WINDOW_SAMPLES))


FAULTS = {
    "spikes": _spikes,
    "holds its value": _held,
    "reads zero": _zeros,
    "comes loose": _loose,
    "clips": _clipped,
    "new zero": _new_zero,
    "new zero in a gap": _new_zero_in_a_gap,
}


@cache
def clean(folder, turbine):
    farm, times, channels = record(folder, turbine)
    return count(farm, turbine, blocks(farm, turbine, times, channels))


def trial(folder, fault, seed, block_s=600):
    """The largest error over the clean run's worst heading, the gauge, and the flaws found."""
    rng, turbine = np.random.default_rng(seed), ("T01", "T02")[seed % 2]
    _, times, channels = record(folder, turbine)
    channels = {name: column.copy() for name, column in channels.items() if name.startswith("SG")}
    gauge = str(rng.choice(list(channels)))
    FAULTS[fault](channels[gauge], rng)
    cuts = np.arange(0, len(times), RATE_HZ * block_s)[1:]
    return _judged(folder, turbine, gauge, channels, cuts)


def _judged(folder, turbine, gauge, channels, cuts=()):
    farm, times, _ = record(folder, turbine)
    outcome = count(farm, turbine, blocks(farm, turbine, times, channels, cuts))
    truth = clean(folder, turbine).damage
    return float(np.abs(outcome.damage - truth).max() / truth.max()), gauge, outcome.flaws


def _in_every_gap(folder, size):
    for turbine in ("T01", "T02"):
        _, times, channels = record(folder, turbine)
        gauges = {name: column for name, column in channels.items() if name.startswith("SG")}
        gaps = range(WINDOW_SAMPLES, len(times), WINDOW_SAMPLES)
        for gauge, at, step in product(gauges, gaps, (size, -size)):
            moved = gauges[gauge] + step * (np.arange(len(times)) >= at)
            yield _judged(folder, turbine, gauge, gauges | {gauge: moved})


def study(folder, seeds=range(1000, 1040)):
    cases = {
        f"{fault}, blocks of {block_s} s": [trial(folder, fault, seed, block_s) for seed in seeds]
        for fault, block_s in product(FAULTS, (600, 10))
    }
    for size in (50, 100, 200, 300, 500):
        cases[f"new zero of {size} in every gap"] = list(_in_every_gap(folder, size))
    return {name: _summary(trials) for name, trials in cases.items()}


def _summary(trials):
    named = [(gauge, {flaw.sensor for flaw in flaws}) for _, gauge, flaws in trials]
    return {
        "trials": len(trials),
        "within_2_percent": sum(error <= 0.02 for error, _, _ in trials),
        "worst": max(error for error, _, _ in trials),
        "gauge_named": sum(gauge in names for gauge, names in named),
        "only_ring_named": sum(names == {"tower_base-ring"} for _, names in named),
        "other_gauge_named": sum(bool(names - {g, "tower_base-ring"}) for g, names in named),
    }
