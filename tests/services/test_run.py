"""Runs that repeat, stop or go wrong."""

import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import polars as pl
import psutil
import pytest

from support import (
    FARM,
    OC3_FILES,
    SCADA,
    T0,
    by_heading,
    results,
    run,
    table,
    windtwin,
    write,
)
from windtwin_services.runtime.embedded import store as stores


def cut(oc3, folder, at):
    """The records as two folders, split at a time of day."""
    for name in OC3_FILES:
        rows = pl.read_csv(oc3 / name, infer_schema=False)
        early = pl.col("time") < f"2026-03-01T{at}"
        for part, chosen in (("first", early), ("second", ~early)):
            write(folder / part / name, rows.filter(chosen).write_csv())
    return folder / "first", folder / "second"


@pytest.mark.slow
def test_the_same_files_twice_change_nothing(oc3, oc3_status, tmp_path):
    files = [oc3 / name for name in OC3_FILES]
    assert run(oc3 / "farm.yaml", files[::-1], tmp_path) == oc3_status
    again = run(oc3 / "farm.yaml", files, tmp_path)
    assert results(again) == results(oc3_status)
    assert again["rows"]["duplicate"] == oc3_status["rows"]["used"]
    assert windtwin("status", "--store", tmp_path, "--json").json == results(oc3_status)


@pytest.mark.slow
def test_two_parts_cut_between_windows_end_as_one_run(oc3, oc3_status, tmp_path):
    for part in cut(oc3, tmp_path, "01:30"):
        status = run(oc3 / "farm.yaml", [part], tmp_path / "store")
    assert results(status) == results(oc3_status)


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, -1])
def test_cut_anywhere_measured_damage_is_the_same(oc3, oc3_status, tmp_path, order):
    for part in cut(oc3, tmp_path, "01:03:17.35")[::order]:
        status = run(oc3 / "farm.yaml", [part], tmp_path / "store")
    for turbine in ("T01", "T02"):
        whole, parts = (
            by_heading(s, turbine, "tower_base", "measured") for s in (oc3_status, status)
        )
        assert parts == pytest.approx(whole, rel=1e-12, abs=0)
        assert status["turbines"][turbine]["windows"] == oc3_status["turbines"][turbine]["windows"]


#: A run saves by the clock, so a fast host might end it before a test could strike. This one saves
#: after every batch, and halts with its first batch committed and its second only written.
HALTING = """
import itertools, os, signal
from windtwin.twin import states
from windtwin_services.cli.app import main
from windtwin_services.runtime.embedded import store

def write_note(connection, name, value, write=store.write_note, saves=itertools.count(1)):
    write(connection, name, value)
    if name == "progress" and next(saves) == 2:
        os.kill(os.getpid(), signal.SIGSTOP)

states._SAVE_WITHIN_S, store.write_note = 0, write_note
main()
"""


def killed_midway(*arguments):
    """Runs the command line, kills it, and returns the processes that it had started."""
    command = [sys.executable, "-c", HALTING, *map(str, arguments)]
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE)
    halt = os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
    members = psutil.Process(process.pid).children()
    process.kill()
    _, errors = process.communicate()  # It returns once the members too have closed its pipe.
    assert halt.si_code == os.CLD_STOPPED, errors
    return members


@pytest.mark.slow
def test_a_killed_run_ends_as_a_clean_one(tmp_path):
    farm, rng = write(tmp_path / "farm.yaml", FARM), np.random.default_rng(0)
    times = T0 + 600_000_000 * np.arange(20_000)
    rows = table(times, "B", {"wind_speed": 9 * rng.weibull(2, len(times))})
    data = write(tmp_path / "scada.csv", rows.write_csv())
    killed_midway("run", farm, data, "--store", tmp_path / "killed")

    resumed = windtwin("run", farm, data, "--store", tmp_path / "killed", "--json")

    assert "interrupted" in resumed.err
    assert resumed.json == run(farm, [data], tmp_path / "clean")


def history_of(folder):
    with closing(sqlite3.connect(folder / "windtwin.sqlite")) as database:
        return sorted(database.iterdump())


@pytest.mark.slow
def test_a_run_in_two_processes_that_is_killed_ends_as_a_clean_run_in_one(tmp_path):
    farm, rng = write(tmp_path / "farm.yaml", FARM), np.random.default_rng(0)
    times = T0 + 600_000_000 * np.arange(8000)
    files = [
        write(tmp_path / f"{id_}.csv", table(times, id_, {"wind_speed": wind}).write_csv())
        for id_, wind in zip("AB", 9 * rng.weibull(2, (2, len(times))), strict=True)
    ]
    shared = ("--store", tmp_path / "two", "--jobs", 2, "--json")
    members = killed_midway("run", farm, *files, *shared)

    resumed = windtwin("run", farm, *files, *shared)

    assert len(members) >= 2
    assert "interrupted" in resumed.err
    assert resumed.json == run(farm, files, tmp_path / "one", "--jobs", 1)
    assert history_of(tmp_path / "two") == history_of(tmp_path / "one")


@pytest.fixture
def started(tmp_path):
    """A farm file, and a store with three windows."""
    farm = write(tmp_path / "farm.yaml", FARM)
    run(farm, [write(tmp_path / "scada.csv", SCADA)], tmp_path / "store")
    return farm, tmp_path / "store"


def refused(farm, files, store):
    before = (store / "windtwin.sqlite").read_bytes()
    outcome = windtwin("run", farm, *files, "--store", store)
    assert outcome.code == 1
    assert (store / "windtwin.sqlite").read_bytes() == before
    return outcome.err


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (SCADA.replace("wind_speed,", "wind,"), ("header", "wind_speed", "map it")),
        (SCADA.replace("Z,", ","), ("line 2", "no time zone", "timezone: UTC")),
        (SCADA.replace(",B,", ",X,"), ("line 2", "no turbine 'X'", "Correct")),
        ("", ("is empty", "Check")),
        (b"PAR1 and no more", ("Parquet", "again")),
    ],
)
def test_a_wrong_file_is_explained_and_stores_nothing(started, tmp_path, text, told):
    good = write(tmp_path / "good.csv", SCADA.replace("03-13", "03-14"))
    message = refused(started[0], [good, write(tmp_path / "wrong.csv", text)], started[1])
    assert all(words in message for words in ("wrong.csv", *told))


def test_a_wrong_farm_file_is_explained_and_stores_nothing(started, tmp_path):
    farm = write(started[0], FARM.replace("commissioned", "comissioned"))
    message = refused(farm, [tmp_path / "scada.csv"], started[1])
    assert all(words in message for words in ("farm.yaml, line 5", "Did you mean 'commissioned'"))


def test_a_store_in_use_or_from_the_future_is_refused(started, tmp_path):
    farm, store = started
    with stores.writing(store):
        assert "Another run" in refused(farm, [tmp_path / "scada.csv"], store)
    with closing(sqlite3.connect(store / "windtwin.sqlite")) as database, database:
        database.execute("UPDATE notes SET value = '99' WHERE name = 'version'")
    assert "Upgrade" in refused(farm, [tmp_path / "scada.csv"], store)


def test_bad_rows_cost_only_themselves_and_are_listed(tmp_path):
    text = SCADA + "2026-03-13T13:30:00Z,B,99,1,2,3\n2099-03-13T13:30:00Z,B,9,1,2,3\n"
    text += "2026-03-13T13:40:00Z,B,9,1,2,1e9\n"
    status = run(write(tmp_path / "f.yaml", FARM), [write(tmp_path / "s.csv", text)], tmp_path)
    assert status["rows"] == {"used": 4, "duplicate": 0, "too_late": 0, "rejected": 2}
    assert (status["rejected"], status["as_of"]) == (2, "2026-03-13T13:50:00Z")
    reasons = windtwin("rejected", "--store", tmp_path, "--json").json["reasons"]
    lines = {(cause["lost"], cause["examples"][0]["line"]) for cause in reasons}
    # 99 m/s is listed as a code for no value, and its row as one without wind.
    assert lines == {("values", 5), ("rows", 5), ("rows", 6), ("values", 7)}


def test_data_older_than_the_lateness_is_refused_with_the_way_to_use_it(started, tmp_path):
    late = "time,turbine,wind_speed\n2026-03-02T00:00Z,B,9\n2026-03-12T00:00Z,B,9\n"
    # The store's last row stands alone, and makes nothing late until another has joined it.
    run(started[0], [write(tmp_path / "n.csv", SCADA.replace("13:20", "13:30"))], started[1])
    outcome = windtwin("run", started[0], write(tmp_path / "l.csv", late), "--store", started[1])
    assert "1 used, 0 duplicate, 1 too late" in outcome.out
    assert "windtwin reassess" in outcome.err


def test_a_first_assessment_over_the_target_does_not_also_announce_it(started):
    changes = windtwin("alerts", "--store", started[1], "--last", 99, "--json").json["changes"]
    assert {c["kind"] for c in changes if c["id"].endswith("A/base")} == {"annual_pf_over_target"}


def test_an_alert_follows_the_target(started, tmp_path):
    farm, store = started
    for target, count in ((1e-30, 4), (0.9, 0)):
        write(farm, FARM + f"target_annual_pf: {target}\n")
        alerts = run(farm, [tmp_path / "scada.csv"], store)["alerts"]
        ids = [alert["id"] for alert in alerts if alert["kind"] == "annual_pf_over_target"]
        assert len(ids) == len(set(ids)) == count


def test_a_folder_is_read_and_what_is_not_data_is_skipped(tmp_path):
    farm = write(tmp_path / "in/farm.yaml", FARM)
    write(tmp_path / "in/march/scada.csv", SCADA)
    write(tmp_path / "in/notes.txt", "Crane booked for May.\n")
    outcome = windtwin("run", farm, tmp_path / "in", "--store", tmp_path / "store", "--json")
    assert outcome.json["rows"]["used"] == 3
    assert "notes.txt" in outcome.err


@pytest.mark.parametrize(
    ("minutes", "yaw", "told"),
    [(17, "2.5", "ten-minute statistics"), (10, "(2.5)", "plain numbers")],
)
def test_a_file_that_is_half_misread_is_refused(started, tmp_path, minutes, yaw, told):
    rows = [
        f"2026-03-14T{n * minutes // 60:02}:{n * minutes % 60:02}Z,B,9,{yaw if n % 2 else 1}\n"
        for n in range(20)
    ]
    wrong = write(tmp_path / "wrong.csv", "time,turbine,wind_speed,yaw\n" + "".join(rows))
    assert told in refused(started[0], [wrong], started[1])
