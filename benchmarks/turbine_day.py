"""A gauged turbine's day through all stages, beside the same job written plainly."""

import tempfile
from collections import Counter
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks import gateway
from benchmarks.comparison import Row
from benchmarks.plain_day import failure_probability, plain_day, timed
from windtwin.core.time import DAY, WINDOW, WINDOW_S, YEAR_S
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.io.farm_file.loading import load_farm
from windtwin.io.inbound import read_message
from windtwin.reliability._damage_account import weld_damages
from windtwin.turbine._turbine import Turbine
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.ingest import ingest
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.results import Assessment

TURBINE, START, WINDOWS, ROUNDS = "T01", 20_500 * DAY, DAY // WINDOW, 4
#: The simulated foundation, as a factor on the model's. Neither side is told.
TRUE_SOIL = 0.7
#: How far the answers may differ, as shares: the measured damage at any heading, the other weld's
#: at its worst, and the failure probability where OpenTURNS is given the twin's damage and errors.
MEASURED, SENSED, SAME_INPUTS = 1e-9, 0.15, 0.05
#: The same as a factor, from end to end. Only the twin lets the gauges correct the model.
END_TO_END = 2.0


def the_farm():
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "farm.yaml")).write_text(gateway.farm_file([TURBINE]))
        return load_farm(path)


def with_model(farm, model):
    """Its turbine is a new object, of which no cache knows."""
    asset = farm.assets[TURBINE]
    turbine = Turbine(model, asset.turbine.welds)
    return replace(farm, assets={TURBINE: replace(asset, turbine=turbine)})


def simulated(farm, windows):
    """Each window's rows of SCADA and of signals. The wind rises through rated and falls again."""
    turbine, rng = farm.assets[TURBINE].turbine, np.random.default_rng(0)
    drawn = turbine.model.foundation
    soft = drawn.model_copy(update={name: TRUE_SOIL * value for name, value in drawn})
    truth = with_model(farm, turbine.model.model_copy(update={"foundation": soft}))
    wind = 10 - 3.5 * np.cos(2 * np.pi * np.arange(windows) / WINDOWS) + rng.normal(0, 0.4, windows)
    curves = (
        curve(wind, 0.15 * wind) for curve in (turbine.rotor.power_kw, turbine.rotor.speed_rpm)
    )
    for index, state in enumerate(zip(wind, *curves, strict=True)):
        window, start = gateway.Variant(truth.assets[TURBINE], state, rng), START + index * WINDOW
        scada, block = window.row(TURBINE, start).encode(), window.block(TURBINE, start, WINDOW_S)
        yield [
            *read_message(farm, "scada", scada, "day", index),
            *read_message(farm, "signals", block, "day", index),
        ]


class Stages:
    """The twin's four, in memory. Each takes every window in turn."""

    def __init__(self, farm):
        self._farm, self.assessments = farm, []
        self._states = DamageState(), AssimilationState(), reliability.ReliabilityState()

    def feed(self, rows):
        """Returns each stage's processor time."""
        farm, (counts, filter_, risks), seconds = self._farm, self._states, Counter()
        stages = {
            "ingest": lambda batch: [found for each in batch for found in ingest(farm, each)],
            "damage": partial(damage.step, farm, TURBINE, counts),
            "assimilation": partial(assimilation.step, farm, TURBINE, filter_),
            "reliability": partial(reliability.step, farm, risks),
        }
        for messages in rows:
            for name, stage in stages.items():
                with timed(seconds, name):
                    messages = stage(messages)
            self.assessments += [each for each in messages if isinstance(each, Assessment)]
        return seconds

    @property
    def watch(self):
        return self._states[-1].turbines[TURBINE]


def day(windows=WINDOWS):
    """Every run starts with a new model, or it would find the same day's modes in the caches."""
    farm = the_farm()
    model, days = farm.assets[TURBINE].turbine.model, simulated(farm, 2 * windows)
    rows, runs = list(islice(days, windows)), []
    for run in range(ROUNDS):
        twin = Stages(with_model(farm, model))
        runs.append(twin.feed(rows))
        if run == ROUNDS // 2:  # It takes a minute, and so runs once.
            plain = _plainly(with_model(farm, model), rows)
    agree, note = _compared(farm, twin.assessments, twin.watch, plain)
    ours, next_day = min(runs, key=Counter.total), twin.feed(days).total()
    note += f". The peer's time: {_shares(plain.seconds)}. Ours: {_shares(ours)}. "
    note += f"Our next day, with the model's tables built, takes {next_day:.2g} s"
    case, peer = "A gauged turbine's day, all stages", "rainflow, filterpy, OpenTURNS"
    yield Row(case, peer, ours.total(), plain.seconds.total(), 50, agree, note)


def _plainly(farm, rows):
    scada = [row for logged, _ in rows for row in ingest(farm, logged)]
    blocks = [block.values for _, block in rows]
    channels = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return plain_day(farm.assets[TURBINE], farm.headings_deg, scada, channels)


def _shares(seconds):
    return ", ".join(f"{part} {s / seconds.total():.0%}" for part, s in seconds.most_common())


def _compared(farm, assessments, watch, plain):
    last, ledger = assessments[-1], watch.latest.ledger
    measured = np.abs(plain.damage[0] / ledger.measured[0, :, NOMINAL] - 1).max()
    sensed = abs(plain.damage[1].max() / ledger.modelled[1, :, NOMINAL].max() - 1)
    soil, (mean, low, high) = last.parameters["soil_stiffness"], plain.soil
    pf = np.array([(weld.cumulative_pf, weld.annual_pf) for weld in last.welds.values()])
    factor = np.exp(np.abs(np.log(plain.pf / pf)).max())
    solved = np.abs(_on_our_inputs(farm, watch, last.age_years) / pf[:, 0] - 1).max()
    agree = measured < MEASURED and sensed < SENSED and solved < SAME_INPUTS and factor < END_TO_END
    agree &= soil.low < mean < soil.high and low < soil.mean < high
    agree &= soil.low < TRUE_SOIL < soil.high
    return bool(agree), (
        f"measured damage to {measured:.0e}, the other weld's to {sensed:.1%}; "
        f"soil {soil.mean:.2f} ({soil.low:.2f} to {soil.high:.2f}), the peer's {mean:.2f}, the "
        f"truth {TRUE_SOIL}; failure probabilities to {solved:.1%} on the same inputs, and to a "
        f"factor of {factor:.1f} from end to end; {len(assessments)} assessments"
    )


def _on_our_inputs(farm, watch, age_years):
    """Each weld's probability of failure so far, by the plain job's solver."""
    asset, found = farm.assets[TURBINE], []
    for account in weld_damages(farm, asset, watch.assessed, age_years * YEAR_S, watch.corrections):
        terms = [(t.so_far, t.errors, t.bias) for t in account.terms() if t.so_far.any()]
        found.append(failure_probability(terms, account.stochastic))
    return np.array(found)
