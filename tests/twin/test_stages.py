"""The stage contract: order, repeats, batching and stored state change no result."""

import numpy as np
import pytest
import zstandard
from hypothesis import given, settings
from hypothesis import strategies as st

from support import GAUGES, T0, farm_in, reference_damage, ring_strain
from windtwin.core.messages import Quiet, Rejected, Rows, Scada, SeaState, Signals, Window
from windtwin.core.time import DAY, HOUR, SECOND, WINDOW
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.ingest import ingest
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.states import decode, encode

QUIET = Quiet(turbine="A")


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm"))


def blocks(farm, times, values):
    rows = Rows(stream="signals", origin="", lines=times, turbine="A", time=times, values=values)
    return [output for output in ingest(farm, rows) if isinstance(output, Signals)]


def piece(farm, times, values, start, end):
    return blocks(farm, times[start:end], {name: v[start:end] for name, v in values.items()})


def windows_of(farm, observations, state=None):
    outputs = damage.step(farm, "A", state or DamageState(), [*observations, QUIET])
    return [output for output in outputs if isinstance(output, Window)]


def northern_damage(windows):
    return windows[-1].measured_total["base"][0, NOMINAL]


def scada(window, turbine="A", wind=10.0):
    return Scada(turbine=turbine, time=T0 + window * WINDOW, wind_speed=wind, yaw=240)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.sets(st.integers(1, 3599), max_size=12), st.randoms(use_true_random=False))
@pytest.mark.parametrize("axial_wanders", [True, False])
def test_blocks_in_any_order_and_twice_give_the_reference_damage(farm, axial_wanders, cuts, random):
    strain, stress = ring_strain(len(cuts), 3600)
    if axial_wanders:  # Blocks of 10 s or more: the next test has what becomes of a very short one.
        cuts = {cut // 20 * 20 for cut in cuts} - {0}
    else:
        axial = np.mean(list(strain.values()), axis=0)
        strain = {name: values - axial for name, values in strain.items()}
        stress = 0.21 * strain["N"]
    times, edges = T0 + np.arange(3600) * SECOND // 2, [0, *sorted(cuts), 3600]
    parts = [
        b for i, end in enumerate(edges[1:]) for b in piece(farm, times, strain, edges[i], end)
    ]
    parts += random.sample(parts, len(parts) // 2)
    random.shuffle(parts)
    windows = windows_of(farm, parts)
    assert northern_damage(windows) == pytest.approx(reference_damage(stress), rel=1e-9)
    latest = {window.start: window.measured["base"].damage[0] for window in windows}
    assert sum(latest.values()) == pytest.approx(reference_damage(stress), rel=1e-9)


def test_a_very_short_block_at_a_new_level_after_a_gap_is_reported_as_a_spike(farm):
    strain, _ = ring_strain(0, 3600)
    strain = {name: values + 300 * (np.arange(3600) >= 2000) for name, values in strain.items()}
    times = T0 + np.arange(3600) * SECOND // 2
    parts = piece(farm, times, strain, 0, 1200) + piece(farm, times, strain, 2400, 2403)
    outputs = damage.step(farm, "A", DamageState(), [*parts, Quiet(turbine="A")])
    assert any("spikes" in each.reason for each in outputs if type(each) is Rejected)


def test_stamps_that_drift_are_one_unbroken_signal(farm):
    strain, stress = ring_strain(1, 36_000)
    windows = windows_of(farm, blocks(farm, T0 + np.arange(36_000) * 33_333, strain))
    assert northern_damage(windows) == pytest.approx(reference_damage(stress), rel=1e-9)
    assert [window.measured["base"].seconds for window in windows] == [600, 600]


def test_columns_at_different_rates_are_each_read_at_their_own(farm):
    times = T0 + np.arange(12_000) * SECOND // 20
    strain, stress = ring_strain(2, 12_000)
    for values in strain.values():
        values[np.arange(12_000) % 4 > 0] = np.nan
    tone = np.sin(2 * np.pi * 0.25 * np.arange(12_000) / 20)
    (window,) = windows_of(farm, blocks(farm, times, strain | {"SS": tone}))
    assert northern_damage([window]) == pytest.approx(reference_damage(stress[::4]), rel=1e-9)
    assert window.measured["base"].seconds == 600
    assert window.acceleration["SS"].argmax() == 50


def test_a_gauge_that_drops_out_makes_no_cycle(farm):
    strain, stress = ring_strain(3, 3000)
    strain["W"][1000:1500] = np.nan
    windows = windows_of(farm, blocks(farm, T0 + np.arange(3000) * SECOND // 5, strain))
    assert northern_damage(windows) == pytest.approx(reference_damage(stress), rel=1e-9)


def test_slow_samples_are_not_taken_for_a_measurement(farm):
    observations = blocks(farm, T0 + np.arange(60) * 10 * SECOND, ring_strain(4, 60)[0])
    (refusal,) = damage.step(farm, "A", DamageState(), observations)
    assert (refusal.kind, refusal.count) == ("rejected", 60)


def test_a_window_waits_for_its_streams_until_the_grace_ends(farm):
    state = DamageState()
    assert damage.step(farm, "A", state, [scada(i) for i in range(HOUR // WINDOW)]) == []
    assert [window.start for window in damage.step(farm, "A", state, [scada(6)])] == [T0]


def test_late_signals_replace_modelled_damage(farm):
    state, model = DamageState(), AssimilationState()
    (first,) = assimilation.step(farm, "A", model, windows_of(farm, [scada(0)], state))
    late = blocks(farm, T0 + np.arange(1500) * SECOND // 5, ring_strain(5, 1500)[0])
    (revised,) = windows_of(farm, late, state)
    (second,) = assimilation.step(farm, "A", model, [revised])
    assert revised.revision == 1
    assert (second.ledger.measured_s, second.ledger.modelled_s) == ((300, 0), (300, 600))
    assert second.ledger.windows == 1
    # The gauges also correct the window's turbulence, by as much as the ungauged weld shows.
    gauged, ungauged = (second.ledger.modelled / first.ledger.modelled)[..., 1]
    assert gauged == pytest.approx(ungauged / 2, rel=0.05)


def test_the_first_value_wins_at_any_age(farm):
    state = DamageState()
    windows_of(farm, [scada(0), scada(400 * 144), scada(400 * 144 + 1)], state)
    outputs = damage.step(farm, "A", state, [scada(0, wind=20), scada(1)])
    assert [output.kind for output in outputs] == ["duplicate", "too_late"]


def mixed_day(farm):
    rng, observations = np.random.default_rng(0), []
    for window in range(138, 150):
        start = T0 + window * WINDOW
        observations += [SeaState(turbine="A", time=start, hs=1.5), scada(window)]
        if window % 3:
            times = start + np.arange(3000) * SECOND // 5
            sway = np.sin(2 * np.pi * 0.23 * np.arange(3000) / 5) + rng.normal(size=3000)
            values = ring_strain(window, 3000)[0] | {"SS": sway}
            observations += piece(farm, times, values, 0, 1700)
            observations += piece(farm, times, values, 1700, 3000)
    return [*observations, QUIET]


def through_all_stages(farm, batches, between):
    states = [DamageState(), AssimilationState(), reliability.ReliabilityState()]
    said = [], [], []
    for batch in batches:
        windows = [o for o in damage.step(farm, "A", states[0], batch) if type(o) is not Rejected]
        estimates = assimilation.step(farm, "A", states[1], windows)
        outputs = windows, estimates, reliability.step(farm, states[2], estimates)
        for log, messages in zip(said, outputs, strict=True):
            log += [message.model_dump_json() for message in messages]
        states = [between(state) for state in states]
    return said


@pytest.mark.slow
def test_batching_and_storing_change_no_message(farm):
    def stored(state):
        return decode(type(state), "A", encode("A", state).get)

    observations = mixed_day(farm)
    at_once = through_all_stages(farm, [observations], lambda state: state)
    assert through_all_stages(farm, [[one] for one in observations], stored) == at_once
    assert all(at_once)


@pytest.mark.slow
def test_a_window_delivered_again_adds_no_confidence(farm):
    window = next(w for w in windows_of(farm, mixed_day(farm)) if w.acceleration)
    estimates = assimilation.step(farm, "A", AssimilationState(), [window] * 100)
    assert estimates[0].posterior.parameters["soil_stiffness"].estimated
    assert estimates[-1].posterior.parameters == estimates[0].posterior.parameters


@pytest.mark.slow
def test_state_stops_growing_after_the_lateness(farm):
    rng, sizes = np.random.default_rng(0), []
    states = DamageState(), AssimilationState()
    for day in range(18):
        times = T0 + day * DAY + np.arange(86_400) * SECOND
        strain = {name: rng.normal(0, 50, len(times)) for name in GAUGES}
        observations = [
            observation
            for window, block in enumerate(blocks(farm, times, strain), start=144 * day)
            for observation in (scada(window, wind=rng.uniform(3, 25)), block)
        ]
        assimilation.step(farm, "A", states[1], windows_of(farm, observations, states[0]))
        stored = [frame for state in states for frame in encode("A", state).values()]
        sizes.append([sum(map(len, stored)), sum(len(zstandard.decompress(s)) for s in stored)])
    assert max(size for size, _ in sizes) < 2e6
    assert sizes[-1][1] < 1.05 * sizes[8][1]
