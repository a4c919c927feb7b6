"""Samples at 1 to 2 Hz miss peaks. The loss is booked as modelled, and the count stays exact."""

import csv
import io
import json
from functools import partial

import numpy as np
import polars as pl
import pytest

from support import GAUGES, T0, by_heading, farm_in, reference_damage, run, table, write
from windtwin import Twin, load_farm
from windtwin.core.messages import Quiet, Rejected, Scada, SeaState, Signals
from windtwin.core.time import SECOND, WINDOW
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.turbine._conditions import AS_BOOKED
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.states import decode, encode
from windtwin_services.dashboard import exports
from windtwin_services.runtime.embedded import store

QUIET = Quiet(turbine="A")
ROW = Scada(turbine="A", time=T0, wind_speed=10, yaw=0)


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm"))


def sway(seconds):
    """Microstrain towards north, from slow gusts and a mode near 0.28 Hz."""
    rng = np.random.default_rng(0)
    hz = np.concatenate([rng.uniform(0.005, 0.05, 40), rng.normal(0.28, 0.01, 40)])
    return 10 * np.sin(2 * np.pi * (np.outer(seconds, hz) + rng.random(80))).sum(axis=1)


def gauges(north):
    return {gauge: north * np.cos(np.radians(deg + 1e-7)) for gauge, deg in GAUGES.items()}


def blocks(seconds, each=600, **others):
    """Of `each` seconds at most."""
    times = T0 + np.rint(seconds * SECOND).astype(np.int64)
    channels = gauges(sway(seconds)) | others
    return [
        Signals(
            turbine="A",
            time=T0 + int(number * each // 600) * WINDOW,
            sample_times=times[own],
            channels={name: values[own] for name, values in channels.items()},
        )
        for number in np.unique(seconds // each)
        for own in [seconds // each == number]
    ]


def ledger_of(farm, *batches):
    """With both states stored and read back between batches."""
    states = DamageState(), AssimilationState()
    for batch in (*batches, [QUIET]):
        windows = [m for m in damage.step(farm, "A", states[0], batch) if type(m) is not Rejected]
        estimates = assimilation.step(farm, "A", states[1], windows)
        states = [decode(type(state), "A", encode("A", state).get) for state in states]
    return estimates[-1].ledger


def northern(ledger):
    return ledger.measured[0, 0, NOMINAL], ledger.modelled[0, 0, NOMINAL]


@pytest.mark.slow
@pytest.mark.parametrize("turbine", ["T01", "T02"])
@pytest.mark.parametrize("rate_hz", [1, 2, 10, 20])
def test_oc3_at_any_rate_gives_the_damage_of_its_full_rate(oc3, turbine, rate_hz):
    expected = json.loads((oc3 / "expected.json").read_text())[turbine]
    signals = pl.read_csv(oc3 / f"signals-{turbine}.csv").gather_every(20 // rate_hz)
    (twin := Twin(load_farm(oc3 / "farm.yaml"))).feed(signals=signals)
    weld = twin.status()["turbines"][turbine]["welds"]["tower_base"]
    worst = max(each["measured"] + each["modelled"] for each in weld["headings"])
    assert worst == pytest.approx(max(expected["measured"]["tower_base"].values()), rel=0.1, abs=0)
    seconds, slow = 600 * expected["windows"], rate_hz < 10
    assert (weld["seconds"]["measured"], weld["seconds"]["modelled"]) == (seconds, 0)
    assert weld["undersampled_seconds"] == seconds * slow
    assert all(bool(each["modelled"]) == slow for each in weld["headings"])


@pytest.mark.parametrize("rate_hz", [1, 1.25, 2])
def test_the_count_stays_exact_and_the_model_adds_what_lies_between_samples(farm, rate_hz):
    seconds = np.arange(0, 1200, 1 / rate_hz)
    ledger = ledger_of(farm, blocks(seconds))
    measured, modelled = northern(ledger)
    assert measured == pytest.approx(reference_damage(0.21 * sway(seconds)), rel=1e-6, abs=0)
    true = reference_damage(0.21 * sway(np.arange(0, 1200, 0.05)))
    assert measured < 0.95 * true
    assert measured + modelled == pytest.approx(true, rel=0.03, abs=0)
    assert (ledger.measured_s, ledger.modelled_s) == ((1200, 0), (0, 0))
    assert ledger.undersampled_s == (1200, 0)
    assert np.flatnonzero(ledger.by_regime[:, 0]).tolist() == [AS_BOOKED]


def test_slow_samples_of_a_slower_signal_are_not_undersampled_even_across_a_new_level(farm):
    seconds = np.r_[0:250, 350:600].astype(float)
    north = 100 * np.sin(2 * np.pi * 0.02 * seconds) + 300 * (seconds > 300)
    ledger = ledger_of(farm, blocks(seconds, **gauges(north)))
    measured, modelled = northern(ledger)
    assert modelled < 0.03 * measured
    assert ledger.undersampled_s == (0, 0)


def test_cuts_batches_pauses_and_the_order_within_a_window_change_nothing(farm):
    seconds = np.arange(0, 900, 0.5)
    whole, parts = ledger_of(farm, blocks(seconds)), blocks(seconds, 60)
    for batches in (
        [parts],
        [[part] for part in parts],
        [[part, QUIET] for part in parts],
        [parts[9::-1], parts[:9:-1], parts],
    ):
        ledger = ledger_of(farm, *batches)
        assert ledger.modelled[0, 0] == pytest.approx(whole.modelled[0, 0], rel=1e-6, abs=0)
        assert ledger.undersampled_s == whole.undersampled_s == (900, 0)


def test_a_late_block_adds_its_own_loss_and_the_rest_of_a_window_is_modelled_as_ever(farm):
    parts = blocks(np.arange(0, 1200, 1.0), 300)
    late = ledger_of(farm, [parts[0], *parts[2:], QUIET], parts[1:2])
    assert northern(late) == pytest.approx(northern(ledger_of(farm, parts)), rel=0.05, abs=0)
    assert late.undersampled_s == (1200, 0)
    half, alone, scada = (ledger_of(farm, b) for b in ([ROW, parts[0]], parts[:1], [ROW]))
    assert (half.measured_s[0], half.modelled_s[0], half.undersampled_s[0]) == (300, 300, 300)
    expected = scada.modelled[0] / 2 + alone.modelled[0]
    assert half.modelled[0] == pytest.approx(expected, rel=1e-5, abs=0)


def test_a_revision_of_a_sensed_window_books_the_loss_once(farm):
    fast = np.arange(0, 600, 0.1)
    (sensing,) = blocks(fast, SS=sway(fast) / 2000)
    sensing = sensing.model_copy(update={"channels": {"SS": sensing.channels["SS"]}})
    first = [ROW, sensing, *blocks(np.arange(0, 300, 1.0)), QUIET]
    sea = SeaState(turbine="A", time=T0, hs=1.0)
    once, revised = ledger_of(farm, first), ledger_of(farm, first, [sea])
    assert once.sensed_s == revised.sensed_s == (300, 600)
    assert revised.modelled[0] == pytest.approx(once.modelled[0], rel=1e-4, abs=0)


def test_fleet_learning_does_not_take_the_loss_for_an_error_of_the_model(farm):
    slow, fast = (ledger_of(farm, [ROW, *blocks(np.arange(0, 600, step))]) for step in (1, 0.05))
    seen = [ledger.pairs[:, 0, 0].sum() for ledger in (slow, fast)]
    assert seen[0] == pytest.approx(seen[1], rel=0.03)


def test_the_downloaded_windows_hold_the_loss(tmp_path):
    farm_in(tmp_path)
    seconds = np.arange(1200)
    signals = table(T0 + SECOND * seconds, "A", gauges(sway(seconds))).write_csv()
    status = run(tmp_path / "farm.yaml", [write(tmp_path / "a.csv", signals)], tmp_path / "store")
    text = "".join(exports.windows_csv(partial(store.reading, tmp_path / "store"), "A", 0, 2**62))
    rows = [row for row in csv.DictReader(io.StringIO(text)) if row["weld"] == "base"]
    booked = max(by_heading(status, "A", "base", "modelled"))
    listed = sum(float(row["modelled_damage"]) for row in rows)
    assert listed == pytest.approx(booked, rel=1e-6, abs=0)
