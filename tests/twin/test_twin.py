"""`windtwin.Twin` and `open_store`, against `windtwin run` and the records."""

import io
import json
import lzma
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import windtwin
from support import FARM, SCADA, farm_in, results, run, write
from support import windtwin as command
from windtwin import InputError, Twin
from windtwin.twin.history import COLUMNS
from windtwin_services import open_store
from windtwin_services.dashboard import tables

READERS = {
    "polars": pl.read_csv,
    "polars, parsed": lambda path: pl.scan_csv(path, try_parse_dates=True),
    "pandas": pd.read_csv,
    "pandas, by local time": lambda path: (
        pd.read_csv(path, index_col=0, parse_dates=True)
        .tz_convert("Europe/Paris")
        .rename_axis(None)
    ),
    "paths": str,
}


def fed_oc3(oc3, read):
    twin = Twin(windtwin.load_farm(str(oc3 / "farm.yaml")))
    signals = [read(oc3 / f"signals-{turbine}.csv") for turbine in ("T01", "T02")]
    rows = twin.feed(scada=read(oc3 / "scada.csv"), signals=signals, waves=read(oc3 / "waves.csv"))
    return twin, rows


@pytest.fixture(scope="module")
def oc3_twin(oc3):
    return fed_oc3(oc3, pl.read_csv)[0]


@pytest.fixture
def twin(tmp_path):
    return Twin(farm_in(tmp_path))


def scada(read=pl.read_csv):
    return read(io.StringIO(SCADA))


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.slow
def test_oc3_gives_the_status_of_a_run(oc3, oc3_status, kind):
    twin, rows = fed_oc3(oc3, READERS[kind])
    assert twin.status() | {"rows": rows} == oc3_status


@pytest.mark.slow
def test_a_store_reads_as_the_twin_does(oc3_twin, oc3_status, oc3_store):
    stored = open_store(str(oc3_store))
    assert stored.status() == oc3_twin.status()
    assert_frame_equal(stored.welds(), oc3_twin.welds())
    for turbine in oc3_status["turbines"]:
        for span in ((), ("2026-03-01T01:00Z", datetime(2026, 3, 1, 3))):
            assert_frame_equal(stored.windows(turbine, *span), oc3_twin.windows(turbine, *span))
            assert_frame_equal(stored.history(turbine, *span), oc3_twin.history(turbine, *span))


def test_windows_add_up_to_the_damage_of_the_rainflow_package(oc3, oc3_twin):
    expected = json.loads((oc3 / "expected.json").read_text())["T01"]
    windows = oc3_twin.windows("T01")
    assert len(windows) == expected["windows"]
    assert windows["start"][0] == datetime(2026, 3, 1, tzinfo=UTC)
    logged = pl.read_csv(oc3 / "scada.csv").filter(turbine="T01")
    assert windows["wind_speed"].to_list() == logged["wind_speed"].to_list()
    worst = max(expected["measured"]["tower_base"].values())
    assert windows["tower_base.measured_damage"].sum() == pytest.approx(worst, rel=1e-9, abs=0)
    bounds = expected["modelled"]["mudline"]
    assert bounds["low"] < windows["mudline.modelled_damage"].sum() < bounds["high"]
    assert windows["mudline.measured_damage"].null_count() == len(windows)
    hours = oc3_twin.windows("T01", "2026-03-01T02:00+01:00", "2026-03-01T03:00")["start"].dt.hour()
    assert hours.to_list() == [1, 2]


def test_welds_and_history_hold_the_status_s_figures(oc3_twin):
    status, welds = oc3_twin.status(), oc3_twin.welds()
    assert welds.select("turbine", "weld", "damage", "annual_pf").rows() == [
        (id_, name, weld["damage"], weld["annual_pf"])
        for id_, turbine in status["turbines"].items()
        for name, weld in turbine["welds"].items()
    ]
    history = oc3_twin.history("T02")
    assert history["as_of"].is_sorted()
    assert history["as_of"][-1] == datetime.fromisoformat(status["as_of"])
    assert_frame_equal(history.tail(2), welds.filter(turbine="T02"))


def test_a_twin_without_data_has_empty_frames_of_the_usual_types(twin, oc3_twin):
    assert twin.status()["as_of"] is None
    assert twin.welds().is_empty() and twin.windows("A").is_empty()
    assert twin.history("A").schema == oc3_twin.history("T01").schema


@pytest.mark.slow
def test_later_feeds_go_on_as_later_runs_do(twin, tmp_path, caplog):
    early = scada().head(1).with_columns(time=pl.lit("2026-02-01T00:00:00Z"))
    wrong = scada().with_columns(wind_speed=pl.Series([8.5, 80, 15.5]))
    for number, part in enumerate((scada().head(2), wrong, early)):
        file = write(tmp_path / f"{number}.csv", part.write_csv())
        expected = run(tmp_path / "farm.yaml", [file], tmp_path / "store")
        assert twin.feed(part) == expected["rows"]
        assert twin.status() == results(expected)
    assert twin.status()["rejected"] == 1
    assert "scada, from row 1: 1 row left out: wind_speed is outside 0 to 75" in caplog.text
    assert "too late" in caplog.text


def test_an_interrupted_feed_changes_nothing(twin, monkeypatch):
    def interrupt(**_):
        raise KeyboardInterrupt

    twin.feed(scada().head(1))
    before = twin.status()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("windtwin.twin.replay.Quiet", interrupt)  # After the last row.
        twin.feed(scada())
    assert twin.status() == before
    assert twin.feed(scada()) == {"used": 2, "duplicate": 1, "too_late": 0, "rejected": 0}


def test_pandas_types_and_units_in_titles_are_read_as_a_file_s(twin):
    frame = scada(pd.read_csv).convert_dtypes().astype({"turbine": "category"})
    frame["power (MW)"] = frame.pop("power") / 1000
    frame.loc[1, ["yaw", "wind_speed_std"]] = pd.NA
    twin.feed(frame.set_index(["turbine", "time"]))
    assert twin.windows("B").select("yaw", "wind_speed_std", pl.col("power").round(6)).rows() == [
        (240, 1.25, 1900.5),
        (None, None, 4800.25),
        (260, 2.5, 5000.5),
    ]


MAPPED = """sources:
  - {files: "export-*.csv", columns: {wind_speed: Ws}, units: {wind_speed: km/h}}
"""
UNMAPPED = """sources:
  - {files: "historian-*.csv", units: {wind_speed: km/h}}
"""


def test_a_frame_takes_the_source_that_maps_its_columns(tmp_path):
    for frame, expected in ((scada().rename({"wind_speed": "Ws"}), 8.5 / 3.6), (scada(), 8.5)):
        twin = Twin(farm_in(tmp_path, FARM + MAPPED))
        twin.feed(frame)
        assert twin.windows("B")["wind_speed"][0] == pytest.approx(expected)


def test_a_source_that_may_be_meant_is_not_guessed(tmp_path):
    farm = farm_in(tmp_path, FARM + UNMAPPED)
    with pytest.raises(InputError, match=r"historian-\*\.csv.*Give it the name"):
        Twin(farm).feed(scada())
    for name, expected in (("historian-1.csv", 8.5 / 3.6), ("other", 8.5)):
        (twin := Twin(farm)).feed({name: scada()})
        assert twin.windows("B")["wind_speed"][0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "nothing to feed"),
        ({"scada": {"wind_speed": [8.0]}}, "scada is of type dict"),
        ({"scada": "absent.csv"}, "absent.csv"),
        ({"scada": pl.DataFrame()}, "no wind_speed"),
        ({"waves": scada()}, "Give it as scada="),
        ({"scada": scada().drop("turbine")}, "whose data this is with turbine="),
        ({"scada": scada(), "turbine": "C"}, "the farm has no 'C'"),
        (
            {"scada": scada().with_columns(pl.col("time").str.to_datetime("%Y-%m-%dT%H:%M:%SZ"))},
            "no time zone.*tz_localize",
        ),
    ],
)
def test_what_cannot_be_fed_is_explained(twin, given, message):
    with pytest.raises(InputError, match=message):
        twin.feed(**given)
    assert twin.status()["turbines"] == {}


def test_wrong_names_are_explained(twin, tmp_path):
    with pytest.raises(InputError, match=r"no turbine 'b'\. Did you mean 'B'"):
        twin.windows("b")
    with pytest.raises(InputError, match="load_farm"):
        Twin("farm.yaml")
    with pytest.raises(InputError, match="holds no store"):
        open_store(tmp_path)


@pytest.mark.parametrize("version", "1234")
def test_the_store_of_each_release_opens(tmp_path, version):
    stored = Path(__file__).parents[1] / "formats" / version / "windtwin.sqlite.xz"
    write(tmp_path / "windtwin.sqlite", lzma.decompress(stored.read_bytes()))
    opened, status = open_store(tmp_path), command("status", "--store", tmp_path, "--json").json
    assert opened.status() == status
    for id_, turbine in status["turbines"].items():
        assert len(opened.windows(id_)) == turbine["windows"]
        assert_frame_equal(
            opened.history(id_).tail(len(turbine["welds"])), opened.welds().filter(turbine=id_)
        )


def test_the_library_s_rows_fit_the_sql_tables():
    packing = {"findings": ("modelled",), "assessments": ("provisional",)}
    for name, columns in COLUMNS.items():
        assert tuple(tables.history.tables[name].c.keys()) == columns + packing.get(name, ())


def test_the_package_has_the_command_s_version_and_imports_nothing_heavy():
    assert command("--version").out == f"windtwin {windtwin.__version__}\n"
    assert all(getattr(windtwin, name).__doc__ for name in windtwin.__all__)
    script = "import sys, windtwin, windtwin_services; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)
