"""Faults put into the oc3 records, and real loads that must not be taken for faults."""

import random
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from support import GAUGES, T0, farm_in, reference_damage
from validation.gauges import FAULTS, WINDOW_SAMPLES, blocks, clean, count, record, trial
from windtwin.core.messages import Rejected, Rows
from windtwin.core.time import DAY, HOUR, SECOND
from windtwin.twin.damage.stage import step
from windtwin.twin.damage.state import DamageState
from windtwin.twin.ingest import ingest
from windtwin.twin.states import decode, encode

RING = "tower_base-ring"


@pytest.fixture
def t01(oc3):
    farm, times, channels = record(oc3, "T01")
    return farm, times, {name: values.copy() for name, values in channels.items()}


def counted(farm, times, channels, cuts=(), turbine="T01"):
    return count(farm, turbine, blocks(farm, turbine, times, channels, cuts))


def error(oc3, outcome):
    truth = clean(oc3, "T01").damage
    return np.abs(outcome.damage - truth).max() / truth.max()


def faults(outcome):
    return {(flaw.sensor, flaw.fault) for flaw in outcome.flaws}


def without(farm, gauge):
    asset = farm.assets["T01"]
    (ring,) = asset.rings
    kept = [name != gauge for name in ring.gauges]
    ring = replace(
        ring, gauges=tuple(np.array(ring.gauges)[kept].tolist()), design=ring.design[kept]
    )
    sensors = {name: sensor for name, sensor in asset.sensors.items() if name != gauge}
    return replace(farm, assets={"T01": replace(asset, rings=(ring,), sensors=sensors)})


@pytest.mark.parametrize("turbine", ["T01", "T02"])
@pytest.mark.slow
def test_clean_records_lose_nothing_however_they_come(oc3, turbine):
    (farm, times, channels), rng = record(oc3, turbine), random.Random(1)
    whole = clean(oc3, turbine)
    assert (whole.flaws, whole.rejections, whole.seconds) == ((), [], len(times) / 20)

    cuts = sorted({*rng.sample(range(1, len(times)), 60), 1, 2, 12_001, 23_999})
    parts = blocks(farm, turbine, times, channels, cuts)
    parts += rng.sample(parts, 20)
    rng.shuffle(parts)
    # Each SCADA row comes when the turbine's other data is a day further on.
    late = T0 + np.array([DAY + 5 * HOUR, *(HOUR * np.arange(5))])
    wind = {"wind_speed": 8.1 + np.arange(6)}
    rows = Rows(stream="scada", origin="", lines=late, turbine=turbine, time=late, values=wind)
    ahead, *behind = ingest(farm, rows)
    outcome = count(farm, turbine, [ahead, *parts, *behind])
    assert outcome.damage == pytest.approx(whole.damage, rel=1e-9, abs=0)
    assert (outcome.flaws, {r.kind for r in outcome.rejections}) == ((), {"duplicate"})


@pytest.mark.slow
@pytest.mark.parametrize(("block_s", "seeds"), [(600, range(4)), (10, [1])])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_costs_under_two_per_cent_and_is_named(oc3, fault, block_s, seeds):
    for seed in seeds:
        missed, gauge, flaws = trial(oc3, fault, seed, block_s)
        assert missed < 0.02
        named = {flaw.sensor for flaw in flaws}
        assert named <= {gauge, RING}
        assert gauge in named or (named and fault == "new zero in a gap")


@pytest.mark.parametrize("at", [0, 5000, WINDOW_SAMPLES - 1, WINDOW_SAMPLES, 59_999])
def test_a_spike_costs_only_its_own_sample(oc3, t01, at):
    t01[2]["SG_050"][at] += 900
    t01[2]["ACC_TOP_SS"][at] = 30
    outcome = counted(*t01)
    assert error(oc3, outcome) < 1e-3
    assert outcome.seconds == 3000
    assert sorted((r.kind, r.count, r.reason) for r in outcome.rejections) == [
        ("value", 1, f"{name} is faulty: spikes") for name in ("ACC_TOP_SS", "SG_050")
    ]


def test_a_spike_on_every_gauge_or_in_a_block_of_its_own_is_left_out(oc3, t01):
    for size, values in zip((800, 800, 300, -2000), t01[2].values(), strict=False):
        values[30_000] += size
    t01[2]["SG_140"][40_000] -= 700
    outcome = counted(*t01, cuts=[30_000, 30_001, 40_000, 40_001])
    assert error(oc3, outcome) < 1e-3
    assert {fault for _, fault in faults(outcome)} == {"spike"}


def test_faulty_data_that_comes_again_changes_nothing(t01):
    (farm, times, channels), state = t01, DamageState()
    channels["SG_050"][5000:9000] = channels["SG_140"][7000:8000] = 0
    channels["ACC_TOP_FA"][100] = 20
    channels["SG_230"][30_000:] += 400
    first = count(farm, "T01", blocks(farm, "T01", times, channels), state)
    assert first.seconds == 2950
    stored = decode(DamageState, "T01", encode("T01", state).get)
    again = blocks(farm, "T01", times, channels)
    assert {(type(o), o.kind) for o in step(farm, "T01", stored, again)} == {
        (Rejected, "duplicate")
    }


@pytest.mark.parametrize("seed", range(3))
def test_a_new_zero_is_undone_in_any_order_of_arrival(oc3, t01, seed):
    farm, times, channels = t01
    channels["SG_230"][30_000:] += 600
    parts = blocks(farm, "T01", times, channels, np.arange(3500, 60_000, 3500))
    random.Random(seed).shuffle(parts)
    outcome = count(farm, "T01", parts)
    assert error(oc3, outcome) < 0.02
    ((name, fault),) = faults(outcome)
    assert (name in ("SG_230", RING), fault) == (True, "step")


def test_all_gauges_zeroed_at_once_make_no_cycle(oc3, t01):
    for name in ("SG_050", "SG_140", "SG_230", "SG_320"):
        t01[2][name][30_000:] -= t01[2][name][30_000]
    outcome = counted(*t01)
    assert error(oc3, outcome) < 0.02
    assert faults(outcome) == {(RING, "step")}


def test_a_gauge_that_returns_with_another_zero_is_the_one_named(oc3, t01):
    t01[2]["SG_050"][26_000:40_000] = np.nan
    t01[2]["SG_050"][40_000:] -= 150
    outcome = counted(*t01)
    assert error(oc3, outcome) < 0.02
    assert faults(outcome) == {("SG_050", "dropout"), ("SG_050", "step")}


def test_a_ring_of_three_finds_its_faults_by_the_axial_strain(oc3, t01):
    farm, times, channels = t01
    farm = without(farm, "SG_320")
    assert faults(counted(farm, times, channels)) == set()
    channels["SG_050"][30_000:] += 400
    channels["SG_140"][45_000] += 400
    channels["SG_230"][2000:4000] = 0
    outcome = counted(farm, times, channels)
    assert faults(outcome) == {("SG_050", "step"), ("SG_140", "spike"), ("SG_230", "stuck")}
    assert outcome.seconds == pytest.approx(2900, abs=0.1)
    assert error(oc3, outcome) < 0.02


def test_zeros_that_pad_a_file_are_a_gap(t01):
    farm, times, channels = t01
    short = counted(farm, times[:55_000], {n: values[:55_000] for n, values in channels.items()})
    for values in channels.values():
        values[55_000:] = 0
    outcome = counted(farm, times, channels)
    assert outcome.damage == pytest.approx(short.damage, rel=1e-12, abs=0)
    assert outcome.seconds == short.seconds
    assert (RING, "padding") in faults(outcome)


def test_a_frozen_logger_measures_nothing(t01):
    for values in t01[2].values():
        values[25_000:30_000] = values[25_000]
    for cuts in ((), np.arange(24_000, 36_000, 200)):
        outcome = counted(*t01, cuts=cuts)
        assert 2750 <= outcome.seconds <= 2780
        assert {(RING, "stuck"), ("ACC_TOP_FA", "stuck")} <= faults(outcome)


def test_a_noisy_gauge_is_left_out_and_a_reversed_one_takes_its_ring_along(oc3, t01):
    farm, times, channels = t01
    noisy = channels["SG_140"] + np.random.default_rng(0).normal(0, 40, len(times))
    outcome = counted(farm, times, channels | {"SG_140": noisy})
    assert error(oc3, outcome) < 0.02
    assert ("SG_140", "disagrees") in faults(outcome)
    outcome = counted(farm, times, channels | {"SG_050": -channels["SG_050"]})
    assert (outcome.seconds, faults(outcome)) == (0, {(RING, "disagrees")})


def test_drift_is_reported(t01):
    farm, times, channels = t01
    channels["SG_140"] += (times - times[0]) / HOUR * 6
    assert faults(counted(farm, times, channels)) == set()
    state, days = DamageState(), []
    for day in range(8):
        later = channels | {"SG_140": channels["SG_140"] + 25 * day}
        first = {name: values[:2400] for name, values in later.items()}
        days.append(count(farm, "T01", blocks(farm, "T01", times[:2400] + day * DAY, first), state))
    assert [faults(day) for day in days[5::2]] == [set(), {(RING, "drift")}]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("every", [1, 4, 20])
def test_a_coarse_ring_with_wrong_gains_loses_no_sample(t01, every, seed):
    (farm, times, channels), rng = t01, np.random.default_rng(seed)
    noise, warmth = (0, 0.5, 2)[seed], 30 * np.sin((times - times[0]) / HOUR)
    logged = {
        name: np.round(rng.uniform(0.92, 1.08) * values + rng.normal(warmth, noise))[::every]
        for name, values in channels.items()
        if name.startswith("SG")
    }
    outcome = counted(farm, times[::every], logged, np.arange(0, 60_000, 1200)[1:] // every)
    assert (outcome.flaws, outcome.rejections) == ((), [])


@pytest.mark.parametrize("block", [10_000, 100])
def test_an_emergency_stop_loses_no_sample(shared, tmp_path, block):
    """Grid loss in a gust: FAST's loads at the tower base, and the nacelle's acceleration."""
    path = shared / "records/simulator-files/DLC2.3_1.out"
    run = pl.read_csv(
        path, separator="\t", skip_lines=6, skip_rows_after_header=1, encoding="utf8-lossy"
    )
    run = run.cast(pl.String).select(pl.all().str.strip_chars().cast(float)).drop_nulls()
    run = {column.name.strip(): column.to_numpy() for column in run}
    assert run["GenPwr"][0] > 1000 > run["GenPwr"][-1]
    axial, north, east = run["TwrBsFzt"] / 503, run["TwrBsMyt"] / 753, run["TwrBsMxt"] / 753
    rng, times = np.random.default_rng(0), T0 + np.round(run["Time"] * SECOND).astype(np.int64)
    channels = {
        name: (axial + north * np.cos(angle) + east * np.sin(angle)) / 0.21
        + rng.normal(500, 0.3, len(times))
        for name, angle in zip(GAUGES, np.radians(list(GAUGES.values())), strict=True)
    }
    cuts = np.arange(block, len(times), block)
    outcome = counted(farm_in(tmp_path), times, channels | {"SS": run["NcIMUTAxs"]}, cuts, "A")
    assert (outcome.flaws, outcome.rejections) == ((), [])
    assert outcome.damage[0] == pytest.approx(reference_damage(axial + north), rel=0.01)


def test_a_gauge_on_the_neutral_axis_may_rest(tmp_path):
    swing = 240 * np.sin(np.arange(12_000) / 12)
    channels = {"N": 70 + swing, "S": -swing, "E": 0 * swing, "W": 0 * swing + 9}
    outcome = counted(farm_in(tmp_path), T0 + 50_000 * np.arange(12_000), channels, turbine="A")
    assert outcome.flaws == ()
    assert outcome.damage[0] == pytest.approx(reference_damage(0.21 * swing), rel=1e-9)


def test_a_clipped_accelerometer_is_reported(t01):
    np.clip(t01[2]["ACC_TOP_FA"], -0.4, 0.4, out=t01[2]["ACC_TOP_FA"])
    assert faults(counted(*t01)) == {("ACC_TOP_FA", "saturated")}


def slow_sway(seed, seconds=120, rate_hz=100):
    """Rounded to 0.1 microstrain, so that every slow peak repeats its value."""
    rng, time = np.random.default_rng(seed), np.arange(seconds * rate_hz) / rate_hz
    north, east = (size * np.sin(2 * np.pi * hz * time) for size, hz in ((25, 0.24), (12, 0.05)))
    strain = np.array([north, east, -north, -east]) + rng.normal(0, 0.08, (4, len(time)))
    return T0 + (time * SECOND).round().astype(np.int64), strain, rng


@pytest.mark.parametrize("block", [100, 12_000])
@pytest.mark.parametrize("gauge", [0, 3])
def test_a_gauge_with_many_small_jumps_is_named_and_its_neighbours_are_not(tmp_path, gauge, block):
    farm, (times, strain, rng) = farm_in(tmp_path), slow_sway(gauge)

    def outcome(values):
        channels = dict(zip(GAUGES, values.round(1), strict=True))
        return counted(farm, times, channels, range(block, len(times), block), "A")

    sound = outcome(strain)
    strain[gauge] += 4 * (np.cumsum(rng.random(len(times)) < 0.04) % 2)
    jumping = outcome(strain)
    assert (faults(sound), faults(jumping)) == (set(), {(list(GAUGES)[gauge], "jumping")})
    assert jumping.damage.max() == pytest.approx(sound.damage.max(), rel=0.03)


def test_a_rare_small_jump_blames_no_neighbour(tmp_path):
    times, strain, rng = slow_sway(5)
    strain[2] += 6 * (np.cumsum(rng.random(len(times)) < 0.0007) % 2)
    channels = dict(zip(GAUGES, (strain / 0.5).round() * 0.5, strict=True))
    assert faults(counted(farm_in(tmp_path), times, channels, turbine="A")) == set()
