"""`status` reads a store's file directly, and leaves anything unusual to the full reader."""

import lzma
import sqlite3
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from support import FARM, QUICK_STATUS, SCADA, run, windtwin, write
from windtwin_services.dashboard import queries
from windtwin_services.runtime.embedded.store import reading
from windtwin_services.runtime.viewing import glance_at_store


@pytest.fixture
def store(tmp_path):
    farm = write(tmp_path / "farm.yaml", FARM + "target_annual_pf: 1.0e-30\n")
    run(farm, [write(tmp_path / "scada.csv", SCADA)], tmp_path / "store")
    return tmp_path / "store"


def in_full(store):
    with reading(store) as connection:
        return queries.status(connection)


def test_it_gives_what_the_api_gives_without_the_slow_libraries(store):
    assert in_full(store)["alerts"]
    assert glance_at_store(store) == in_full(store)
    command = [*QUICK_STATUS, "--store", store]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_store_of_the_first_release_goes_to_the_full_reader(tmp_path):
    stored = Path(__file__).parents[1] / "formats/1/windtwin.sqlite.xz"
    (tmp_path / "windtwin.sqlite").write_bytes(lzma.decompress(stored.read_bytes()))
    assert glance_at_store(tmp_path) is None
    assert windtwin("status", "--store", tmp_path, "--json").json == in_full(tmp_path)


def test_a_newer_damaged_or_missing_store_is_explained(store):
    file = store / "windtwin.sqlite"
    with closing(sqlite3.connect(file)) as database, database:
        database.execute("UPDATE notes SET value = '99' WHERE name = 'version'")
    assert "Upgrade" in windtwin("status", "--store", store).err
    file.write_text("Not a database. " * 100)
    assert "cannot be used" in windtwin("status", "--store", store).err
    file.unlink()
    assert "holds no store" in windtwin("status", "--store", store).err
    assert not file.exists()
