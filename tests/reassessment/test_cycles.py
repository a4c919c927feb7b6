"""The kept cycles against the `rainflow` package."""

import numpy as np
import pytest
import rainflow
from hypothesis import given, settings
from hypothesis import strategies as st

from reassessing import (
    GAUGED,
    SAMPLES,
    damages,
    excluding,
    farm_with,
    part,
    reassess,
    scada,
    signals,
    starts,
    stress,
)
from support import T0, farm_in, run, write
from windtwin.core.errors import InputError
from windtwin.core.messages import Quiet, Signals
from windtwin.core.time import DAY, SECOND, WINDOW, iso, window_of
from windtwin.fatigue._records import unpack
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.history import by_key
from windtwin.twin.rainflow_matrix import rainflow_matrix
from windtwin.twin.recording import rows_of
from windtwin_services.dashboard.evidence import cycles
from windtwin_services.runtime.embedded.store import reading

BOUNDS = {3: 0.005, 4: 0.005, 5: 0.005, 10: 0.02}


def assert_counts(bins, signal):
    found = np.array([[b["range_mpa"], b["mean_mpa"], b["count"]] for b in bins]).T
    true = np.array([cycle[:3] for cycle in rainflow.extract_cycles(signal)]).T
    for slope, bound in BOUNDS.items():
        assert found[2] @ found[0] ** slope == pytest.approx(true[2] @ true[0] ** slope, rel=bound)
    assert found[2].sum() == true[2].sum()
    spreads = [np.cov(each[1], aweights=each[2], ddof=0) ** 0.5 for each in (found, true)]
    assert spreads[0] == pytest.approx(spreads[1], abs=2)


def exported(store, heading=0, start=None, end=None, weld="base"):
    with reading(store) as connection:
        return cycles(connection, "A", weld, heading, start, end)


@pytest.fixture(scope="module")
def seasons(tmp_path_factory):
    """Twelve days in a year with two windows each, on a mean that swings by 160 MPa."""
    folder, days = tmp_path_factory.mktemp("seasons"), T0 - 365 * DAY + 30 * DAY * np.arange(12)
    swing = 80 * np.sin(np.linspace(0, 2.6 * np.pi, 24 * SAMPLES))
    terms = stress(24) + swing * np.array([[0], [1], [0]])
    times = np.concatenate([starts(2, day) for day in days])
    files = signals(folder / "s.parquet", terms, times), scada(folder / "scada.csv", times)
    status = run(write(folder / "farm.yaml", GAUGED), files, folder / "store")
    return folder / "store", terms, days, status


@pytest.mark.parametrize("heading", [0, 60, 270])
def test_cycles_that_span_months_are_counted_once(seasons, heading):
    (store, terms, _, _), angle = seasons, np.radians(heading)
    document = exported(store, heading)
    assert_counts(document["bins"], np.array([1, np.cos(angle), np.sin(angle)]) @ terms)
    assert document["seconds"] == {"measured": 24 * 600, "sensed": 0}


def test_any_run_of_days_is_counted_as_if_it_were_all(seasons):
    store, terms, days, _ = seasons
    within = part(terms, 2 * 3, 2 * 8)
    assert_counts(exported(store, 0, int(days[3]), int(days[8]))["bins"], within[0] + within[1])
    assert exported(store, 0, T0 + DAY, T0 + 9 * DAY)["bins"] == []


def test_a_sensed_weld_has_the_cycles_that_give_its_damage(oc3, oc3_status, oc3_store, tmp_path):
    text = (oc3 / "farm.yaml").read_text()
    curve = farm_in(tmp_path, text).assets["T01"].turbine.welds[0].curve
    with reading(oc3_store) as connection:
        document = cycles(connection, "T01", "mudline", None, None, None)
    found = sum(b["count"] * curve.damage(b["range_mpa"]) for b in document["bins"])
    assert found == pytest.approx(damages(oc3_status, "modelled", "T01", "mudline").max(), rel=0.03)
    assert document["seconds"] == {"measured": 0, "sensed": 3000}


def test_the_export_follows_gains_and_exclusions(tmp_path):
    terms, times = stress(4), [*starts(2), *starts(2, T0 + DAY)]
    file = signals(tmp_path / "s.parquet", terms, times)
    run(write(tmp_path / "farm.yaml", GAUGED), [file], store := tmp_path / "store")
    text = excluding(tmp_path, f"{{start: {iso(T0 + DAY)}}}").read_text()
    gain = "microstrain, calibrations: [{since: 2025-01-01T00:00Z, gain: 1.5}]"
    reassess(farm_with(tmp_path, "microstrain", gain, text), store)
    assert_counts(exported(store)["bins"], 1.5 * part(terms, 0, 2)[:2].sum(axis=0))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"heading": 45}, "multiple of 30"),
        ({"start": T0 + WINDOW}, "UTC midnight"),
        ({"start": T0, "end": T0}, "after the start"),
        ({"weld": "bsae"}, "no weld 'bsae'"),
    ],
)
def test_a_wrong_request_is_explained(seasons, given, words):
    with pytest.raises(InputError, match=words):
        exported(seasons[0], **given)


def recorded(farm, north, blocks):
    """The matrix at north, of samples at 5 Hz that begin before a midnight."""
    times = T0 - WINDOW + np.arange(len(north)) * SECOND // 5
    strain = {"N": north / 0.21, "S": -north / 0.21, "E": 0.3 * north, "W": -0.3 * north}
    messages = [
        Signals(
            turbine="A",
            time=window_of(int(times[block][0])),
            sample_times=times[block],
            channels={name: values[block] for name, values in strain.items()},
        )
        for block in blocks
    ]
    rows = rows_of(farm, damage.step(farm, "A", DamageState(), [*messages, Quiet(turbine="A")]))
    kept = sorted(by_key("cycles", rows["cycles"]).values())

    def read(table, turbine, start, end):
        return [row for row in kept if start <= row[1] < end]

    return rainflow_matrix(read, "A", "base", 0, (T0 - DAY, T0 + DAY), None)["bins"], kept


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm"), GAUGED)


@settings(max_examples=15)
@given(st.permutations(range(12)), st.integers(0, 5))
def test_blocks_in_any_order_give_the_same_cycles(farm, order, seed):
    north = stress(3, seed)[1]
    assert_counts(recorded(farm, north, [slice(750 * n, 750 * (n + 1)) for n in order])[0], north)


@pytest.mark.parametrize("amplitude", [0.05, 7.3, 31.99, 200])
def test_cycles_of_one_range_keep_that_range(farm, amplitude):
    north = amplitude * np.sin(np.arange(SAMPLES) * np.pi / 10)
    assert_counts(recorded(farm, north, [slice(None)])[0], north)


def test_a_damaged_record_is_told_from_a_sound_one(farm):
    body = recorded(farm, stress(1)[1], [slice(None)])[1][0][-2]
    for spoilt in (body[:-9], body[:900] + bytes([body[900] ^ 1]) + body[901:]):
        with pytest.raises(InputError, match="damaged"):
            unpack(spoilt)
