"""A calibration or a retirement starts the comparison of gauges and model afresh."""

import lzma
import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from support import FARM, T0, farm_in, run, write
from windtwin.core.messages import Measured, Pause, Scada, Window
from windtwin.core.time import DAY, WINDOW, iso
from windtwin.twin.assimilation import stage
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.states import decode, encode
from windtwin_services.runtime.embedded import store

PAUSE = Pause(turbine="A", number=0)


def edited(folder, **keys):
    text = FARM
    for sensor, key in keys.items():
        text = text.replace(f" {sensor}: {{kind", f" {sensor}: {{{key}, kind")
    return farm_in(folder, text)


def calibration(since):
    return f"calibrations: [{{since: {iso(since)}, gain: 0.5}}]"


def window(number):
    """Its gauges saw a sum of n x range^4 of 2^number, so a total tells which windows it holds."""
    start, ones = T0 + number * WINDOW, np.ones(12)
    share = Measured(
        seconds=600, damage=ones, sum_range_power=ones * 2.0**number, max_mpa=ones, min_mpa=-ones
    )
    return Window(
        turbine="A",
        number=0,
        start=start,
        revision=0,
        scada=Scada(turbine="A", time=start, wind_speed=10, yaw=0),
        sea=None,
        measured={"base": share},
        acceleration={},
        bending={},
        measured_total={},
        sealed_before=start - DAY // 6,
    )


class Turbine:
    """Its state is stored and read back at each step."""

    def __init__(self):
        self.state = AssimilationState()

    def compared(self, farm, *messages):
        """After each message, the numbers of the windows that the pairs hold."""
        given = [window(each) if isinstance(each, int) else each for each in messages]
        estimates = stage.step(farm, "A", self.state, given)
        self.state = decode(AssimilationState, "A", encode("A", self.state).get)
        totals = [int(each.ledger.pairs[:, 0, 0].sum()) for each in estimates]
        return [[n for n in range(total.bit_length()) if total >> n & 1] for total in totals]


@pytest.mark.parametrize("together", [True, False])
def test_the_first_window_under_a_calibration_starts_afresh_whatever_comes_late(tmp_path, together):
    farm, turbine = edited(tmp_path, E=calibration(T0 + 3 * WINDOW)), Turbine()
    numbers = 0, 2, 4, 2, 1, 3, 4, PAUSE
    batches = [numbers] if together else [[each] for each in numbers]
    found = [held for batch in batches for held in turbine.compared(farm, *batch)]
    assert found == [[0], [0, 2], [4], [4], [4], [3, 4], [3, 4], [3, 4]]


def test_a_calibration_added_later_waits_for_its_date_and_clears_sealed_windows_too(tmp_path):
    turbine = Turbine()
    turbine.compared(farm_in(tmp_path), 0, 49)
    farm = edited(tmp_path, N=calibration(T0 + 51 * WINDOW))
    assert turbine.compared(farm, PAUSE, 50, 51, 51) == [[0, 49], [0, 49, 50], [51], [51]]
    assert turbine.compared(farm, 52)[-1] == [51, 52]


def test_a_change_of_retired_gauges_starts_afresh_once(tmp_path):
    turbine, plain = Turbine(), farm_in(tmp_path)
    turbine.compared(plain, 0, 2)
    one = edited(tmp_path, N="retired: true")
    assert turbine.compared(one, 3, 2, 1) == [[3]] * 3
    assert turbine.compared(one, 4) == [[3, 4]]
    assert turbine.compared(plain, 5) == [[5]]
    ring = edited(tmp_path, **dict.fromkeys("NESW", "retired: true"))
    assert turbine.compared(ring, PAUSE, 5) == [[], []]


@pytest.mark.parametrize("key", ["retired: true", calibration(T0 + WINDOW)])
def test_an_accelerometer_settles_nothing(tmp_path, key):
    turbine = Turbine()
    turbine.compared(farm_in(tmp_path), 0)
    assert turbine.compared(edited(tmp_path, SS=key), 1) == [[0, 1]]


def test_a_state_that_never_noted_its_gauges_keeps_its_pairs(tmp_path):
    turbine = Turbine()
    turbine.compared(farm_in(tmp_path), 0, 2)
    turbine.state.retired = None
    farm = edited(tmp_path, N="retired: true", E=calibration(T0 + WINDOW))
    assert turbine.compared(farm, PAUSE, 0, 3) == [[0, 2], [0, 2], [0, 2, 3]]


def test_a_store_of_an_earlier_release_keeps_its_pairs(tmp_path):
    stored = Path(__file__).parents[1] / "formats/4"
    database = lzma.decompress((stored / "windtwin.sqlite.xz").read_bytes())
    with store.reading(write(tmp_path / "windtwin.sqlite", database).parent) as connection:
        state = decode(AssimilationState, "A", store.read_states(connection, "assimilation").get)
    before, farm = state.bookings.total.pairs, farm_in(tmp_path, (stored / "farm.yaml").read_text())
    (estimate,) = stage.step(farm, "A", state, [PAUSE])
    assert before.any()
    assert np.array_equal(estimate.ledger.pairs, before)


@pytest.mark.slow
def test_retiring_a_ring_ends_its_mismatch_with_no_new_data(oc3, tmp_path):
    strain = pl.read_csv(oc3 / "signals-T01.csv").with_columns(pl.col("^SG_.*$") * 3)
    files = [oc3 / "scada.csv", oc3 / "waves.csv", write(tmp_path / "T01.csv", strain.write_csv())]

    def mismatches(text, files):
        status = run(write(tmp_path / "farm.yaml", text), files, tmp_path / "store")
        return [alert for alert in status["alerts"] if alert["kind"] == "model_mismatch"]

    text = (oc3 / "farm.yaml").read_text()
    assert mismatches(text, files)
    assert mismatches(text, files[:1])
    assert not mismatches(re.sub("kind: strain", r"retired: true, \g<0>", text), files[:1])
