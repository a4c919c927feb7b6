"""Grafana's breakdown is the command's, on PostgreSQL and in every form of the history."""

import lzma
import shutil
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import pytest
from sqlalchemy import create_engine, make_url

import eventful as planted
from deployed.servers import PASSWORD
from grafana.queries import View, choose
from grafana.sources import History, find, make_reader
from support import T0, write
from windtwin.core.time import HOUR, SECOND
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.breakdown import breakdown
from windtwin_services.dashboard.thinning import Thinner
from windtwin_services.runtime.deployed.backup import copy_history
from windtwin_services.runtime.embedded import store

COLUMNS = {
    "Share": "share",
    "Design life": "design_life_days",
    "Damage": "damage",
    "Measured": "measured",
    "Modelled": "modelled",
    "Time": "hours",
    "Energy": "energy_mwh",
    "Damage per MWh": "damage_per_mwh",
    "Design life per MWh": "design_life_days_per_mwh",
}
EVENT = {"Design life": "design_life_days", "Damage": "damage"}
EVENT |= {"Highest wind": "wind_speed", "Highest waves": "hs"}


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return planted.eventful(tmp_path_factory.mktemp("eventful"))


@contextmanager
def restored(postgres, folder):
    postgres.execute("CREATE DATABASE parts")
    url = make_url(postgres.url("parts")).set(drivername="postgresql+psycopg", password=PASSWORD)
    engine = create_engine(url, isolation_level="AUTOCOMMIT")
    try:
        with store.reading(folder) as source, engine.connect() as connection:
            tables.migrate(connection)
            copy_history(source, connection)
            make_reader(postgres, "parts", folder.parent).check_returncode()
            yield source, connection, History(postgres, "parts")
    finally:
        engine.dispose()
        postgres.execute("DROP DATABASE parts")


def assert_agree(connection, history, start=None, end=None):
    """Returns all labels."""
    labels, span = set(), ((start or 0) / SECOND, (end or 4e15) / SECOND)
    for id_, turbine in queries.status(connection)["turbines"].items():
        for weld in turbine["welds"]:
            view = View(*span, choose(turbine=id_, weld=weld))
            for by in ("month", "operation", "wind", "event"):
                expected = breakdown(connection, id_, weld, by, start, end)
                shown = history.ask(find("breakdown", f"Damage by {by}"), view)
                assert shown.column(by.capitalize()) == [row["label"] for row in expected["rows"]]
                labels |= set(shown.column(by.capitalize()))
                assert_same(shown.rows, expected["rows"], COLUMNS)
            events = [*expected["costliest"]["stops"], *expected["costliest"]["storms"]]
            shown = history.ask(find("breakdown", "Costliest"), view)
            assert_same(shown.rows, events, EVENT)
            for title, key in (("From", "start"), ("Until", "end")):
                assert shown.column(title) == [datetime.fromisoformat(e[key]) for e in events]
    return labels


def assert_same(shown, expected, columns):
    for title, key in columns.items():
        ours = [row[key] and pytest.approx(row[key], 1e-6, 1e-15) for row in expected]
        assert [row[title] for row in shown] == ours, title


def test_every_kind_of_weld_over_its_life_and_over_a_period(postgres, farm):
    with restored(postgres, farm.store) as (source, connection, history):
        assert {"stops", "storms", "unknown", "2026-02"} < assert_agree(connection, history)
        assert_agree(connection, history, T0, planted.END - HOUR // 2)
        for weld in farm.welds():
            assert breakdown(connection, *weld, "event") == breakdown(source, *weld, "event")
        view = View(0, 4e9, choose(turbine="doubted", weld="base"))
        (row,) = history.ask(find("breakdown", "Period"), view).rows
        found = breakdown(source, "doubted", "base", "month")
        assert (row["Heading"], row["From"].timestamp()) == (
            found["heading_deg"],
            planted.FIRST / SECOND,
        )
        assert row["Design life"] == pytest.approx(found["design_life_days"])
        assert "far less" in row["Each window's damage is"]


def test_a_history_that_is_thinned_and_lacks_windows(postgres, farm, tmp_path):
    with restored(postgres, shutil.copytree(farm.store, tmp_path / "s")) as (
        _,
        connection,
        history,
    ):
        Thinner(1).work(connection)
        connection.execute(tables.windows.delete().where(tables.windows.c.start == T0))
        assert {"thinned", "unattributed"} < assert_agree(connection, history)


@pytest.mark.parametrize("version", "14")
def test_an_earlier_release_s_rows(postgres, tmp_path, version):
    stored = Path(__file__).parents[1] / "formats" / version / "windtwin.sqlite.xz"
    write(tmp_path / "store/windtwin.sqlite", lzma.decompress(stored.read_bytes()))
    with restored(postgres, tmp_path / "store") as (_, connection, history):
        assert "unattributed" not in assert_agree(connection, history)
