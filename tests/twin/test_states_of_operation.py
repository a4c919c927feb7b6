"""Curtailment, the kinds of stops, and the wind and air that SCADA leaves unsaid."""

import numpy as np
import polars as pl
import pytest

from support import T0, by_heading, farm_in, run, table, windtwin, write
from validation.openfast import read_openfast
from windtwin import Twin
from windtwin.core.time import SECOND, WINDOW, iso

FARM = """
name: f
simulated: true
site: {iec_class: IIIA}
turbines: [{id: T, model: iea-3.4mw-land, commissioned: 2026-03-01}]
"""
RUNNING = {"wind_speed": 14.0, "wind_speed_std": 1.8, "yaw": 0.0}
RUNNING |= {"power": 3370.0, "pitch": 13.0, "rotor_speed": 11.6}
HALF = RUNNING | {"power": 1680.0, "pitch": 50.0, "rotor_speed": 6.0}
IDLING = RUNNING | {"power": -5.0, "pitch": 90.0, "rotor_speed": 0.3}


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm"), FARM)


def frame(rows):
    columns = pl.DataFrame(rows, infer_schema_length=None).to_dict()
    return table(T0 + WINDOW * np.arange(len(rows)), "T", columns)


def fed(farm, *parts):
    twin = Twin(farm)
    for part in parts:
        twin.feed(scada=frame(part) if isinstance(part, list) else part)
    return twin


def damage(twin):
    return by_heading(twin.status(), "T", "tower_base", "modelled")[0]


def operations(twin):
    return twin.windows("T")["operation"].to_list()


def stop_log(folder, status, more=""):
    span = f"{iso(T0 + WINDOW + WINDOW // 2)},{iso(T0 + 3 * WINDOW)}"
    return write(
        folder / "stops.csv", f"turbine,start,end,status,message\nT,{span},{status},{more}\n"
    )


@pytest.mark.parametrize(
    ("changes", "operation"),
    [
        ({"power": 1680.0, "pitch": 16.0}, "curtailed"),
        ({"power": 340.0, "pitch": 24.0, "rotor_speed": 7.5}, "curtailed"),
        ({"power": 3000.0, "power_limit": 3000.0}, "curtailed"),
        ({"wind_speed": 6.0, "power": 800.0, "pitch": 0.0, "power_limit": 3000.0}, "producing"),
        ({"wind_speed": 8.0, "power": 1300.0, "pitch": 0.0, "rotor_speed": 9.0}, "producing"),
        ({"power_limit": 100.0}, "producing"),
        ({"power": 3100.0, "power_min": -10.0, "power_max": 3400.0}, "stopping"),
        ({"power": 3100.0, "pitch_max": 88.0}, "stopping"),
        ({"power": 3100.0, "rotor_speed_min": 0.4}, "stopping"),
        ({"power": 2700.0, "power_std": 1300.0}, "stopping"),
        ({"power": 3300.0, "power_min": -10.0, "pitch_max": 19.0}, "producing"),
    ],
)
def test_a_windows_state_is_read_from_what_is_logged(farm, changes, operation):
    assert operations(fed(farm, [RUNNING, RUNNING | changes])) == ["producing", operation]


def test_a_lone_start_is_told_from_a_stop_by_its_lack_of_power(farm):
    assert operations(fed(farm, [HALF])) == ["stopping"]
    assert operations(fed(farm, [HALF | {"power": 600.0}])) == ["starting"]


def test_going_in_and_out_of_curtailment_cycles_the_thrust(farm):
    held = RUNNING | {"power": 340.0, "pitch": 18.0}
    turns, once = ([RUNNING, held] * 6), [RUNNING] * 6 + [held] * 6
    assert damage(fed(farm, turns)) > 1.02 * damage(fed(farm, once))


@pytest.mark.parametrize(
    ("status", "message", "is_emergency"),
    [("Emergency stop", "", True), ("Stop", "Grid loss", True), ("Stop", "Cable unwind", False)],
)
def test_a_log_tells_an_emergency_stop_whenever_it_comes(
    farm, tmp_path, status, message, is_emergency
):
    rows = [RUNNING, HALF, IDLING, HALF, RUNNING]
    normal = damage(fed(farm, stop_log(tmp_path, "Stop"), rows))
    log = stop_log(tmp_path, status, message)
    early, late = damage(fed(farm, log, rows)), damage(fed(farm, rows, log))
    assert (early > 1.5 * normal) if is_emergency else (early == normal)
    assert late == pytest.approx(early, rel=0.25)


def test_an_emergency_stop_of_a_rotor_that_stands_costs_nothing(farm, tmp_path):
    log = stop_log(tmp_path, "Emergency stop")
    assert damage(fed(farm, log, [IDLING] * 3)) == damage(fed(farm, [IDLING] * 3))


@pytest.mark.parametrize("period_s", [1, 10])
def test_fast_scada_tells_openfasts_emergency_stop_from_its_shutdown(farm, records, period_s):
    found = {}
    names = {"wind_speed": "Wind1VelX", "power": "GenPwr", "pitch": "BldPitch1"}
    for name in ("estop", "shutdown"):
        record = read_openfast(records / f"iea-3.4-land/runs/u10_{name}.outb")
        columns = {ours: record[theirs][: 12_000 : 20 * period_s] for ours, theirs in names.items()}
        times = T0 + SECOND * np.arange(0, 600, period_s)
        twin = fed(farm, table(times, "T", columns | {"yaw": 0.0}))
        assert operations(twin) == ["stopping"]
        found[name] = twin.windows("T")["tower_base.modelled_del_mpa"][0]
    assert found["estop"] / found["shutdown"] == pytest.approx(22_970.8 / 19_676.5, rel=0.15)


def test_a_reassessment_keeps_all_that_was_logged(tmp_path):
    """The history's table of windows has no column for these."""
    at_sea = FARM.replace("iea-3.4mw-land", "nrel-5mw-oc3")
    farm, scada = write(tmp_path / "farm.yaml", at_sea), tmp_path / "scada.csv"
    more = {"air_density": 1.1, "power_limit": 3400.0}
    frame([RUNNING | more, HALF | more, IDLING | more, RUNNING | more]).write_csv(scada)
    waves = write(tmp_path / "waves.csv", f"time,hs,tp,water_level\n{iso(T0)},2,6,2.5\n")
    files = [scada, waves, stop_log(tmp_path, "Emergency stop")]
    first = run(farm, files, tmp_path / "store")
    again = windtwin("reassess", farm, "--store", tmp_path / "store", "--json").json
    assert first["turbines"]["T"]["windows_by_operation"]["curtailed"] == 2
    before, after = (by_heading(each, "T", "tower_base", "modelled") for each in (first, again))
    assert after == pytest.approx(before, rel=1e-6)
    write(waves, f"time,hs,tp\n{iso(T0)},2,6\n")
    assert by_heading(run(farm, files, tmp_path / "low"), "T", "tower_base", "modelled") < before


def test_exports_name_the_extremes_in_their_own_way(farm, tmp_path):
    header = "time,turbine,Wind speed (m/s),Power (MW),Power Minimum,Power Maximum (MW)\n"
    path = write(tmp_path / "scada.csv", f"{header}{iso(T0)},T,14,3.1,-0.01,3.4\n")
    assert operations(fed(farm, path)) == ["stopping"]


def test_thin_air_carries_less_load(farm):
    def load(**air):
        return fed(farm, [RUNNING | {"wind_speed": 20.0} | air]).windows("T")[
            "tower_base.modelled_del_mpa"
        ][0]

    assert 0.82 < load(air_density=1.0) / load() < 0.95
    # The gas law for dry air.
    assert load(air_temperature=25.0, air_pressure=850.0) == pytest.approx(
        load(air_density=85_000 / 287.05 / 298.15), rel=1e-3
    )


@pytest.fixture(scope="module")
def mast(records):
    """Five weeks from the second half of the record. The rules were fitted to the first."""
    path = records / "met-mast/campbell_scientific_demo_data.head.csv"
    whole = pl.read_csv(path, skip_rows=1, skip_rows_after_header=2, infer_schema_length=None)
    names = {
        "Spd80mN": "wind_speed",
        "Spd80mNStd": "wind_speed_std",
        "Spd80mNMax": "wind_speed_max",
    }
    return whole.tail(5000).select(list(names)).rename(names)


@pytest.mark.parametrize("logged", [["wind_speed_max"], []])
def test_turbulence_that_is_not_logged_is_estimated_within_its_stated_error(farm, mast, logged):
    times = T0 + WINDOW * np.arange(len(mast))
    true, estimated = (
        fed(farm, table(times, "T", mast.select("wind_speed", *columns).to_dict()))
        for columns in (["wind_speed_std"], logged)
    )
    assert estimated.status()["turbines"]["T"]["windows_without_turbulence"] == len(mast)
    assert abs(np.log(damage(estimated) / damage(true))) / 4.5 < 0.12


@pytest.mark.parametrize(("pitch", "alerts"), [(0.5, 1), (-6.0, 1), (19.0, 0)])
def test_data_of_a_stall_controlled_turbine_raises_an_alert(farm, pitch, alerts):
    rows = [RUNNING | {"wind_speed": 18 + n / 100, "pitch": pitch} for n in range(15)]
    kinds = [alert["kind"] for alert in fed(farm, rows).status()["alerts"]]
    assert kinds.count("not_pitch_controlled") == alerts
