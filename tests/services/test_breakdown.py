"""Where a weld's damage came from, against the status and against what was planted."""

import lzma
import shutil
import sqlite3
from contextlib import closing
from datetime import datetime
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

import eventful as planted
import windtwin
from deployed.servers import wait_for
from served import Served
from support import T0, results, run, write
from support import windtwin as command
from windtwin.core.errors import InputError
from windtwin.core.time import DAY, HOUR, WINDOW, from_datetime, iso
from windtwin.twin.history import damage_by_source
from windtwin_services import open_store
from windtwin_services.dashboard import exports, queries, rows
from windtwin_services.dashboard.breakdown import breakdown
from windtwin_services.dashboard.thinning import Thinner
from windtwin_services.runtime.embedded import store

pytestmark = pytest.mark.slow

SORTINGS = ("month", "operation", "wind", "event")
FORMATS = sorted((Path(__file__).parents[1] / "formats").iterdir())


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return planted.eventful(tmp_path_factory.mktemp("eventful"))


@pytest.fixture
def copy(farm, tmp_path):
    return shutil.copytree(farm.store, tmp_path / "store")


def ask(folder, *arguments):
    with store.reading(folder) as connection:
        return breakdown(connection, *arguments)


def by_label(found, figure="damage"):
    return {row["label"]: row[figure] for row in found["rows"]}


def assert_adds_up(folder, unattributed=False):
    for id_, turbine in open_store(folder).status()["turbines"].items():
        for name, weld in turbine["welds"].items():
            for by in SORTINGS * (weld["damage"] is not None):
                found = ask(folder, id_, name, by)
                assert unattributed or "unattributed" not in by_label(found)
                assert found["heading_deg"] == weld["worst_heading_deg"]
                for source in ("measured", "modelled"):
                    expected = pytest.approx(damage_by_source(weld)[source], rel=1e-9, abs=0)
                    assert sum(by_label(found, source).values()) == expected, (id_, name, by)
                assert sum(by_label(found, "share").values()) == pytest.approx(1)


def test_the_rows_add_up_to_the_status_for_every_kind_of_weld(farm):
    kinds = {"corrected": "Gauges correct", "doubted": "far less", "sized": "no wall"}
    for turbine, words in kinds.items():
        assert words in ask(farm.store, turbine, "base", "month")["notes"][0]
    assert_adds_up(farm.store)


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_they_do_in_an_earlier_release_s_store_before_and_after_its_upgrade(stored, tmp_path):
    database = lzma.decompress((stored / "windtwin.sqlite.xz").read_bytes())
    folder = write(tmp_path / "store/windtwin.sqlite", database).parent
    assert_adds_up(folder)
    assert (folder / "windtwin.sqlite").read_bytes() == database
    # The waves revise windows of the earlier form, and the SCADA adds one of the present form.
    waves = write(tmp_path / "waves.csv", f"time,hs\n{iso(T0 + WINDOW)},3\n{iso(T0 - DAY)},3\n")
    scada = write(tmp_path / "scada.csv", f"time,turbine,wind_speed\n{iso(T0 + HOUR)},B,9\n")
    run(stored / "farm.yaml", [waves, scada], folder)
    assert_adds_up(folder)
    assert command("verify", folder).code == 0


def test_the_csv_and_the_frame_of_windows_add_up_too(farm):
    view, opened = partial(store.reading, farm.store), open_store(farm.store)
    for turbine in ("gauged", "doubted", "sized"):
        text, frame = "".join(exports.windows_csv(view, turbine, 0, 2**62)), opened.windows(turbine)
        for name, listed in pl.read_csv(text.encode(), infer_schema=False).group_by("weld"):
            totals = damage_by_source(farm.weld(turbine, *name))
            for source in ("measured", "modelled"):
                expected = pytest.approx(totals[source], 1e-9, 0)
                assert listed[f"{source}_damage"].cast(pl.Float64).sum() == expected
                assert frame[f"{name[0]}.{source}_damage"].sum() == expected


def test_a_correction_leaves_what_sensors_saw_and_a_doubt_leaves_what_they_did_not(farm):
    def booked(turbine, name, *period):
        with store.reading(farm.store) as connection:
            own = rows.read_rows(connection, "modelled", turbine, *period)
        heading = round(farm.weld(turbine, name)["worst_heading_deg"] / 30)
        return sum(np.frombuffer(row[4])[heading] for row in own if row[2] == name)

    def over_booked(turbine, name, period):
        (row,) = ask(farm.store, turbine, name, "month", *period)["rows"]
        return row["modelled"] / booked(turbine, name, *period)

    before = T0, planted.GAUGED[0]
    assert over_booked("gauged", "mud", planted.GAUGED) == pytest.approx(1, 1e-12)
    assert abs(over_booked("gauged", "mud", before) - 1) > 0.01
    for name in ("base", "mud"):  # Both have the same SCADA, and the other turbine's correction.
        alike = pytest.approx(over_booked("corrected", name, before), 1e-3)
        assert over_booked("doubted", name, before) == alike
    (row,) = ask(farm.store, "doubted", "base", "month", *planted.GAUGED)["rows"]
    weld = farm.weld("doubted", "base")
    an_hour_without_data = damage_by_source(weld)["assumed"] * 3600 / weld["seconds"]["assumed"]
    assert row["damage"] == pytest.approx(an_hour_without_data, 1e-6, 0)


def test_months_and_winds_are_those_of_the_data(farm):
    windows = open_store(farm.store).windows("corrected").rename({"mud.modelled_damage": "damage"})
    low = (pl.col("wind_speed") // 2 * 2).cast(pl.Int64)
    labels = {
        "month": pl.col("start").dt.strftime("%Y-%m"),
        "wind": pl.format("{} to {} m/s", low, low + 2),
        "operation": pl.col("operation"),
    }
    for by, label in labels.items():
        found = {row["label"]: row for row in ask(farm.store, "corrected", "mud", by)["rows"]}
        groups = dict(iter(windows.group_by(label.alias("label"))))
        assert found.keys() == {name for (name,) in groups}
        for (name,), own in groups.items():
            row, metered = found[name], own.drop_nulls("power")
            energy = metered["power"].sum() / 6000
            assert [row["damage"], row["hours"]] == pytest.approx(
                [own["damage"].sum(), len(own) / 6]
            )
            assert row["energy_mwh"] == pytest.approx(energy)
            per_mwh = pytest.approx(metered["damage"].sum() / energy, 1e-9, 0)
            assert row["damage_per_mwh"] == (per_mwh if energy > 0 else None)


def test_the_planted_stops_and_storms_are_found_and_ranked(farm):
    found, windows = ask(farm.store, "plain", "base", "event"), open_store(farm.store).windows
    expected = {
        "storms": [*planted.STORMS, (planted.HIGH_SEA, planted.HIGH_SEA + HOUR)],
        "stops": [(start, end + WINDOW) for start, end in planted.STANDSTILLS[:2]],
    }
    for kind, spans in expected.items():
        events = found["costliest"][kind]
        assert {(e["start"], e["end"]) for e in events} == {tuple(map(iso, s)) for s in spans}
        costs = [event["damage"] for event in events]
        assert costs == sorted(costs, reverse=True)
        assert by_label(found)[kind] == pytest.approx(sum(costs), 1e-9, 0)
        for event in events:
            own = windows("plain", event["start"], event["end"])
            assert event["damage"] == pytest.approx(own["base.modelled_damage"].sum(), 1e-9, 0)
            assert (event["wind_speed"], event["hs"]) == (own["wind_speed"].max(), own["hs"].max())
    assert ask(farm.store, "plain", "base", "wind")["costliest"] is None


def test_what_is_not_known_is_null_and_a_window_without_scada_has_its_own_row(farm):
    for by in SORTINGS[1:]:
        *_, last = ask(farm.store, "gauged", "base", by)["rows"]
        assert (last["label"], last["hours"], last["measured"] > 0) == ("unknown", 1 / 6, True)
        assert (last["energy_mwh"], last["damage_per_mwh"]) == (None, None)
    found = ask(farm.store, "plain", "base", "month", *planted.WITHOUT_POWER)
    assert found["energy_mwh"] is None and "Power is unknown in 144 of 144" in found["notes"][0]
    for found, words in (
        (ask(farm.store, "unbuilt", "base", "event"), "not commissioned"),
        (ask(farm.store, "sized", "base", "event", 0, DAY), "No window"),
    ):
        assert (found["damage"], found["rows"]) == (None, []) and words in found["notes"][-1]
        assert found["costliest"] == {"stops": [], "storms": []}


def test_days_of_design_life_are_shares_of_what_the_design_allows(farm):
    def share_of_life(turbine, name):
        found = ask(farm.store, turbine, name, "month")
        return found["design_life_days"] / (20 * 365.25) / found["damage"]

    assert share_of_life("plain", "base") == pytest.approx(3)
    assert share_of_life("corrected", "mud") == pytest.approx(1)
    assert share_of_life("sized", "base") == pytest.approx(2)
    # Its damage in service, and the initial 0.05 times its factor of 2, make up its life used.
    weld = farm.weld("plain", "certified")
    used = share_of_life("plain", "certified") * (weld["damage"] - 0.05) + 0.1
    assert used == pytest.approx(weld["relative"]["life_used"])
    assert share_of_life("plain", "certified") != pytest.approx(2, 0.1)


@pytest.mark.parametrize("turbine", ["plain", "corrected", "sized", "doubted"])
def test_two_periods_add_up_to_the_whole(farm, turbine):
    edge = T0 + 5 * HOUR
    early, late, whole = (
        ask(farm.store, turbine, "base", "month", *period)
        for period in ((None, edge), (edge, None), ())
    )
    assert early["damage"] + late["damage"] == pytest.approx(whole["damage"], 1e-12, 0)
    assert by_label(early, "hours") == {"2026-02": 12 * 24, "2026-03": 5}


def test_damage_that_no_window_holds_is_shown_and_not_spread(farm, copy):
    with closing(sqlite3.connect(copy / "windtwin.sqlite")) as file, file:
        file.execute("DELETE FROM windows WHERE turbine = 'plain' AND start < ?", [T0])
    found, whole = (ask(folder, "plain", "base", "month") for folder in (copy, farm.store))
    february, march = by_label(whole).values()
    assert by_label(found) == pytest.approx({"2026-03": march, "unattributed": february}, 1e-9, 0)
    assert "lacks 1,728 of the windows" in found["notes"][-1]


def test_a_twin_in_memory_gives_the_same_frames(farm):
    twin, opened = windtwin.Twin(windtwin.load_farm(farm.farm)), open_store(farm.store)
    twin.feed(*farm.files)
    for turbine, name in farm.welds():
        for by in SORTINGS:
            assert_frame_equal(*(each.breakdown(turbine, name, by) for each in (twin, opened)))
    for turbine, method in product(("doubted", "sized"), ("windows", "history")):
        assert_frame_equal(*(getattr(each, method)(turbine) for each in (twin, opened)))
    assert twin.breakdown("plain", "base", start="2026-03-01")["label"].to_list() == ["2026-03"]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("Plain", "base", "month"), "Did you mean 'plain'"),
        (("plain", "bse", "month"), "no weld 'bse'. Did you mean 'base'"),
        (("plain", "base", "year"), "Choose from: month, operation, wind, event"),
        (("plain", "base", "month", T0, T0), "end must come after"),
    ],
)
def test_a_wrong_question_is_explained(farm, arguments, words):
    with pytest.raises(InputError, match=words):
        ask(farm.store, *arguments)


def dump(folder, *tables):
    with closing(sqlite3.connect(folder / "windtwin.sqlite")) as file:
        return {name: sorted(file.execute(f"SELECT * FROM {name}")) for name in tables}


def thin(folder, days):
    with store.writing(folder) as connection:
        Thinner(days).work(connection)
        connection.commit()


def test_thinning_keeps_all_evidence_the_sums_and_the_months(farm, copy):
    evidence = "windows", "logged", "readings", "cycles", "packed_spectra", "measured", "latest"
    for days in (8, 1, 1):
        thin(copy, days)
    assert dump(copy, *evidence) == dump(farm.store, *evidence)
    assert len(dump(copy, "findings")["findings"]) < 0.5 * 5 * 16 * 144
    assert_adds_up(copy)
    assert command("verify", copy).code == 0
    for turbine, name in farm.welds():
        months = (by_label(ask(folder, turbine, name, "month")) for folder in (copy, farm.store))
        assert next(months) == pytest.approx(next(months), 1e-9, 0)
    found = ask(copy, "plain", "base", "event")
    assert by_label(found, "hours")["thinned"] == 9 * 24 and "thinned" in found["notes"][-1]
    # Weeks are counted from 1970, and so begin on a Thursday.
    times = open_store(copy).history("plain")["as_of"].unique().sort().dt.day().to_list()
    assert times[:5] == [17, 19, 26, 27, 28]
    with store.reading(copy) as connection:
        (first,) = queries.windows(connection, "plain", None, 1, since=0)["windows"]
    assert (first["welds"], first["operation"], first["wind_speed"] > 0) == ({}, None, True)
    assert results(run(farm.farm, [], copy)) == results(farm.status)


def test_thinning_spares_windows_from_before_evidence_was_kept(farm, copy):
    with closing(sqlite3.connect(copy / "windtwin.sqlite")) as file, file:
        file.execute("UPDATE windows SET kept = NULL WHERE start < ?", [planted.FIRST + 6 * HOUR])
    thin(copy, 1)
    assert by_label(ask(copy, "plain", "base", "wind"), "hours")["thinned"] == 9 * 24 - 6
    assert_adds_up(copy)


def test_serve_thins_only_if_it_is_set_to(farm, copy):
    thin(copy, None)
    assert not dump(copy, "thinned")["thinned"]
    with Served(farm.farm, copy, WINDTWIN_THIN_AFTER_DAYS="2"):
        wait_for(lambda: len({row[0] for row in dump(copy, "thinned")["thinned"]}) == 5, "all")
    newest = max(row[1] for row in dump(copy, "thinned")["thinned"])
    assert newest == from_datetime(datetime.fromisoformat("2026-02-25T00:00Z"))


def test_a_run_thins_and_a_reassessment_gives_it_all_back(farm, copy, monkeypatch):
    def storms():
        return by_label(ask(copy, "plain", "base", "event"))

    whole = storms()
    monkeypatch.setenv("WINDTWIN_THIN_AFTER_DAYS", "soon")
    assert "WINDTWIN_THIN_AFTER_DAYS" in command("run", farm.farm, "--store", copy).err
    monkeypatch.setenv("WINDTWIN_THIN_AFTER_DAYS", "2")
    for name in ("run", "reassess"):
        assert command(name, farm.farm, "--store", copy).code == 0
        assert "thinned" in storms()
        assert_adds_up(copy)
    monkeypatch.delenv("WINDTWIN_THIN_AFTER_DAYS")
    assert command("reassess", farm.farm, "--store", copy).code == 0
    assert storms() == pytest.approx(whole, rel=1e-4)


def test_windows_wait_to_be_thinned_until_their_results_have_come(farm, copy):
    with closing(sqlite3.connect(copy / "windtwin.sqlite")) as file, file:
        file.execute("DELETE FROM findings WHERE start > ?", [planted.FIRST + DAY + 6 * HOUR])
    thin(copy, 1)
    assert not dump(copy, "thinned")["thinned"]
