"""A store that is damaged says so, its backups are verified, and a run sets records aside."""

import lzma
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import httpx
import numpy as np
import pytest

import failing
from deployed import forking
from deployed.servers import free_port, wait_for
from support import FARM, SCADA, T0, results, run, table, windtwin, write
from windtwin.core.time import WINDOW
from windtwin_services.cli.app import main


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    files = write(folder / "farm.yaml", FARM), [write(folder / "scada.csv", SCADA)]
    run(*files, folder / "store")
    return folder


@pytest.fixture
def store(sound, tmp_path):
    return Path(shutil.copytree(sound / "store", tmp_path / "store"))


def change(store, statement):
    with closing(sqlite3.connect(store / "windtwin.sqlite")) as file, file:
        assert file.execute(statement).rowcount


def refusal(*arguments):
    outcome = windtwin(*arguments)
    assert outcome.code == 1, outcome.out
    return outcome.err


@pytest.mark.parametrize("release", "1234")
def test_the_stores_of_earlier_releases_are_sound(release, tmp_path):
    stored = Path(__file__).parents[1] / "formats" / release / "windtwin.sqlite.xz"
    write(tmp_path / "windtwin.sqlite", lzma.decompress(stored.read_bytes()))
    assert "are sound" in windtwin("verify", tmp_path).out
    assert windtwin("status", "--store", tmp_path).code == 0
    assert windtwin("set-aside", "list", "--store", tmp_path, "--json").json["waiting"] == 0


@pytest.mark.parametrize("whose", ["key = 'B'", "key LIKE '%\t%B'", "stage = 'reliability'"])
def test_a_corrupt_state_fails_status_and_verify(store, whose):
    assert windtwin("status", "--store", store).code == 0
    change(store, f"UPDATE states SET state = substr(state, 1, length(state) - 9) WHERE {whose}")
    assert "is damaged" in refusal("status", "--store", store)
    assert "is damaged" in refusal("verify", store)


@pytest.mark.parametrize(
    ("statement", "words"),
    [
        ("DELETE FROM states WHERE stage = 'damage'", "damage state of A is missing"),
        ("DELETE FROM states WHERE key LIKE '\t%B'", "State of B cannot be read"),
        ("UPDATE assessments SET document = '{\"as'", "assessments has"),
        ("INSERT INTO modelled VALUES ('B', 0, 'mud', 600, x'01', NULL)", "modelled has 1 garbled"),
        ("UPDATE findings SET modelled = substr(modelled, 1, 20)", "findings has 3 garbled rows"),
        ("DELETE FROM layouts", "findings has 3 garbled rows"),
        ("UPDATE layouts SET damage_count = 0", "layouts has"),
        ("INSERT INTO packed_spectra VALUES ('A', 0, x'010300')", "spectra has 1 garbled"),
        ("INSERT INTO thinned VALUES ('B', 0, 'mud', x'0102')", "thinned has 1 garbled"),
        ("UPDATE windows SET wind_speed = 'x'", "windows has 3 garbled rows"),
    ],
)
def test_verify_finds_what_the_status_does_not_read(store, statement, words):
    change(store, statement)
    assert words in refusal("verify", store)


@pytest.mark.parametrize("text", ["'{\"as'", "'{}'", "'[]'", "x'ff00'", "NULL"])
@pytest.mark.parametrize("name", ["latest", "farms"])
def test_a_garbled_row_is_explained(sound, store, name, text):
    change(store, f"UPDATE {name} SET document = {text}")
    for command in ("status", "alerts", "report"):
        assert "history cannot be read" in refusal(command, "--store", store)
    assert refusal("verify", store)


@pytest.mark.parametrize("size", [0, 50, 10_000])
def test_a_store_that_is_cut_is_not_taken_as_new(sound, store, size):
    file = store / "windtwin.sqlite"
    file.write_bytes(cut := file.read_bytes()[:size])
    assert "backup" in refusal("run", sound / "farm.yaml", sound / "scada.csv", "--store", store)
    assert "backup" in refusal("serve", sound / "farm.yaml", "--store", store, "--port", 0)
    assert "backup" in refusal("status", "--store", store)
    assert "backup" in refusal("verify", store)
    assert file.read_bytes() == cut


def test_a_backup_s_checksum_shows_a_changed_number_until_a_twin_goes_on_from_it(sound, store):
    kept, spoilt = store.with_name("kept"), store.with_name("spoilt")
    for backup in (kept, spoilt):
        assert windtwin("backup", backup, "--store", store).code == 0
    change(spoilt, "UPDATE windows SET wind_speed = 1.0")
    assert "has changed since" in refusal("verify", spoilt)
    assert "has changed since" in refusal("run", sound / "farm.yaml", "--store", spoilt)
    assert windtwin("verify", kept, "--json").json["checksum"]
    assert results(run(sound / "farm.yaml", [], kept)) == results(
        run(sound / "farm.yaml", [], store)
    )
    assert not windtwin("verify", kept, "--json").json["checksum"]


def test_old_backups_go_only_once_a_new_one_is_sound(store, tmp_path):
    parent, other = tmp_path / "backups", write(tmp_path / "backups/notes/a.txt", "mine").parent
    for day in (1, 2, 3):
        windtwin("backup", parent / f"2026-03-0{day}T000000Z", "--store", store)
    newest = windtwin("backup", parent, "--keep", 2, "--store", store, "--json").json["folder"]
    kept = [Path(newest), parent / "2026-03-03T000000Z", other]
    assert set(parent.iterdir()) == set(kept)
    change(store, "DELETE FROM states")
    assert "not sound" in refusal("backup", parent, "--keep", 1, "--store", store)
    assert set(parent.iterdir()) == set(kept)


@pytest.mark.slow
def test_a_schedule_backs_up_when_the_newest_is_old_and_tells_prometheus(store, tmp_path):
    parent, port = tmp_path / "backups", free_port()
    windtwin("backup", parent / "2026-03-01T000000Z", "--store", store)
    arguments = "backup", parent, "--store", store, "--keep", 5, "--every", 24, "--port", port
    process = forking.start(main, arguments, {}, log := tmp_path / "log")
    try:
        wait_for(lambda: "Backed up" in log.read_text(), "a backup")
        metrics = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False).text
        newest = float(metrics.split('timestamp_seconds{service="backup"} ')[1].split()[0])
        assert newest == pytest.approx(log.stat().st_mtime, abs=120)
        process.terminate()
        assert process.wait(30) == 0
    finally:
        process.kill()
    assert len(list(parent.iterdir())) == 2


def test_a_run_ends_as_if_the_record_that_failed_had_never_come(sound, tmp_path, monkeypatch):
    monkeypatch.setenv("BUGS", str(bugs := write(tmp_path / "bugs", "")))
    failing.plant(monkeypatch.setattr)
    winds = 5 + 10 * np.random.default_rng(0).random(300)
    winds[[40, 200]] = failing.WINDS["damage"]
    rows, farm = (
        table(T0 + WINDOW * np.arange(300), "B", {"wind_speed": winds}),
        sound / "farm.yaml",
    )
    good = write(tmp_path / "good.csv", rows.filter(winds != winds[40]).write_csv())
    clean = run(farm, [good], tmp_path / "clean")
    status = run(farm, [write(tmp_path / "all.csv", rows.write_csv())], store := tmp_path / "store")
    assert (status["turbines"], status["rows"]["rejected"]) == (clean["turbines"], 2)

    def decide(*arguments):
        return windtwin("set-aside", *arguments, "--store", store, "--json")

    first, second = (record["id"] for record in decide("list").json["records"])
    assert "--all" in decide("drop").err
    assert "No record 'x'" in decide("drop", first, "x").err
    assert decide("drop", first).json["records"] == decide("retry", second).json["records"] == 1
    bugs.unlink()
    status = run(farm, [], store)
    assert (status["turbines"]["B"]["windows"], status["rejected"]) == (299, 1)
    changes = windtwin("alerts", "--store", store, "--last", 50, "--json").json["changes"]
    assert [c["state"] for c in changes if c["id"] == "set_aside/B"] == ["resolved", "firing"]
