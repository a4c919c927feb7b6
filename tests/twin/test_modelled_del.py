"""The DEL of modelled windows, against counted series and against gauges."""

import csv
import io
import lzma
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import rainflow

from support import GAUGES, SCADA, T0, farm_in, ring_strain, run, table, windtwin, write
from windtwin import Twin, load_farm
from windtwin.core.messages import Scada, Window
from windtwin.core.time import SECOND
from windtwin.studies._simulation import simulate_window
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Parameters
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin_services import open_store
from windtwin_services.dashboard import exports, queries
from windtwin_services.runtime.deployed.backup import copy_history
from windtwin_services.runtime.embedded import store

FORMATS = Path(__file__).parents[1] / "formats"


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm"))


def window_of(**scada):
    return Window(
        turbine="B",
        number=1,
        start=T0,
        revision=0,
        scada=Scada(turbine="B", time=T0, **scada),
        sea=None,
        measured={},
        acceleration={},
        bending={},
        measured_total={},
        sealed_before=0,
    )


def del_of(farm, **scada):
    (estimate,) = assimilation.step(farm, "B", AssimilationState(), [window_of(**scada)])
    return estimate.window.del_mpa


@pytest.mark.slow
@pytest.mark.parametrize("weather", [(12, 1.6, True, 12.0, 2, 6.5), (28, 3, False, 0.0, 5, 9)])
def test_it_is_the_count_of_series_from_the_same_spectra(farm, weather):
    wind, std, producing, rpm, hs, tp = weather
    window = Conditions(*(np.array([v]) for v in (wind, std, producing, rpm, 0, hs, tp, 0)))
    turbine, rng = farm.assets["B"].turbine, np.random.default_rng(0)
    weld, headings = turbine.welds[0], np.array([0.0, 30, 90])
    outputs = [Output("moment", weld.elevation_m)]
    series = [simulate_window(turbine, Parameters(), window, outputs, 20, rng) for _ in range(200)]
    fore_aft, side_side = np.concatenate(series, axis=2)[:, 0] * weld.mpa_per_nm
    found = turbine.loading(window, Parameters(), headings).power_per_second[0, 0] ** 0.25
    for angle, modelled in zip(np.radians(headings), found, strict=True):
        cycles = rainflow.count_cycles(fore_aft * np.cos(angle) + side_side * np.sin(angle))
        counted = (sum(n * size**4 for size, n in cycles) / (200 * 600)) ** 0.25
        assert modelled == pytest.approx(counted, rel=0.07)


@pytest.fixture(scope="module")
def over_measured(oc3):
    """At the tower base in each of T01's windows, which T03 shares while producing."""
    signals = pl.read_csv(oc3 / "signals-T01.csv")
    gauged, sensed = (Twin(load_farm(oc3 / "farm.yaml")) for _ in range(2))
    gauged.feed(oc3 / "scada.csv", signals, oc3 / "waves.csv")
    sensed.feed(oc3 / "scada.csv", signals.select(pl.exclude("^SG_.*$")), oc3 / "waves.csv")
    assert set(sensed.windows("T01")["sensed_by"]) == {"accelerometers"}
    measured, column = gauged.windows("T01")["tower_base.del_mpa"], "tower_base.modelled_del_mpa"
    return {
        "scada": (gauged.windows("T03")[column] / measured[:4]).to_list(),
        "accelerometers": (sensed.windows("T01")[column] / measured).to_list(),
    }


@pytest.mark.slow
def test_scada_alone_gives_the_del_that_oc3_s_gauges_measured(over_measured):
    assert over_measured["scada"] == pytest.approx([1] * 4, abs=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("window", range(5))
def test_accelerometers_give_the_del_that_oc3_s_gauges_measured(over_measured, window):
    assert over_measured["accelerometers"][window] == pytest.approx(1, abs=0.1)


def test_it_lies_at_compass_headings_and_is_even_where_the_wind_has_no_direction(farm):
    known = del_of(farm, wind_speed=12, yaw=60)[0]
    assert known.argmax() % 6 == 2
    unknown = del_of(farm, wind_speed=12)[0]
    assert np.ptp(unknown) == 0
    assert known.mean() < unknown[0] < known.max()


def test_a_stop_costs_more_than_its_running_and_its_standing_half(farm):
    running, half, standing = (
        del_of(farm, wind_speed=12, yaw=0, stopped=share)[0, 0] for share in (0.0, 0.5, 1.0)
    )
    # Half a cycle of the mean thrust, 632 kN on a lever of 80 m and a section of 0.70 m3.
    assert half**4 > (running**4 + standing**4) / 2 + 72**4 / 2 / 600


def test_late_scada_leaves_a_sensed_del_and_a_window_with_no_model_has_none(farm):
    twin = Twin(farm)
    twin.feed(signals=table(T0 + SECOND // 5 * np.arange(1500), "A", ring_strain(0, 1500)[0]))
    assert twin.windows("A")["mud.modelled_del_mpa"].to_list() == [None]
    times = T0 + 600 * SECOND + SECOND // 5 * np.arange(3000)
    sway = 40 * np.sin(2 * np.pi * 0.27 * np.arange(3000) / 5)
    noise = np.random.default_rng(0).normal(size=(4, 3000))
    strain = {
        gauge: sway * np.cos(np.radians(deg)) + own
        for (gauge, deg), own in zip(GAUGES.items(), noise, strict=True)
    }
    twin.feed(signals=table(times, "A", strain))
    sensed = twin.windows("A").row(1, named=True)
    assert sensed["sensed_by"] == "gauges"
    twin.feed(table(times[:1], "A", {"wind_speed": [9.0], "yaw": [0.0]}))
    assert twin.windows("A")["mud.modelled_del_mpa"][1] == sensed["mud.modelled_del_mpa"] > 0


def test_the_command_the_frame_and_the_download_give_it_after_their_older_columns(tmp_path):
    farm_in(tmp_path)
    run(tmp_path / "farm.yaml", [write(tmp_path / "scada.csv", SCADA)], tmp_path / "store")
    listed = windtwin("windows", "--store", tmp_path / "store", "--turbine", "B", "--json").json
    loads = [window["welds"]["mud"]["modelled"]["del_mpa"] for window in listed["windows"]]
    assert np.shape(loads) == (3, 12)
    frame = open_store(tmp_path / "store").windows("B")
    assert frame.columns[-2:] == ["base.modelled_del_mpa", "mud.modelled_del_mpa"]
    assert all(value in row for value, row in zip(frame[:, -1], loads, strict=True))
    text = "".join(exports.windows_csv(partial(store.reading, tmp_path / "store"), "B", 0, 2**62))
    header, *rows = csv.reader(io.StringIO(text))
    assert header[-1] == "modelled_del_mpa"
    assert [float(row[-1]) for row in rows if row[1] == "mud"] == list(map(max, loads))


@pytest.mark.parametrize("stored", sorted(FORMATS.iterdir()), ids=lambda path: path.name)
def test_an_older_history_has_none_as_it_is_and_when_restored(stored, tmp_path):
    database = lzma.decompress((stored / "windtwin.sqlite.xz").read_bytes())
    old = write(tmp_path / "old/windtwin.sqlite", database).parent
    assert set(open_store(old).windows("B")[:, -1]) == {None}
    with store.reading(old) as source, store.writing(tmp_path / "new") as target:
        copy_history(source, target)
        for history in (source, target):
            (window,) = queries.windows(history, "B", None, 1)["windows"]
            assert window["welds"]["base"]["modelled"]["del_mpa"] is None
