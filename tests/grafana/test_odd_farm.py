"""The SQL on what the demo lacks: odd names, unknowns, gaps, and rows of an earlier release."""

import json
import re
from datetime import UTC, datetime, timedelta
from urllib.parse import quote

import polars as pl
import pytest
import yaml
from sqlalchemy import create_engine, make_url, select

from deployed.servers import PASSWORD
from grafana.queries import View, choose, expand
from grafana.sources import QUERIES, History, find, make_reader
from support import run, write
from windtwin.twin.history import NO_VERDICT, until_text, years_text
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.overview import inspection_order
from windtwin_services.runtime.deployed.backup import copy_history
from windtwin_services.runtime.embedded import store

START = datetime(2026, 3, 1, tzinfo=UTC)
WELD = "it's -- $weld"
#: With the day of commissioning, so that no two have the same figures.
NAMES = {
    "<script>": "2024-01-01",
    "=1+1": "2023-01-01",
    "x'; --": "2001-01-01",
    "a\\": "2022-01-01",
    'a"b': "2021-01-01",
    "a'b": "2020-01-01",
    "$__timeFrom() ${weld}": "2019-01-01",
    "Å /*1*/ &to=%": "2018-01-01",
    "41": "2026-02-28",
    "A": "2017-01-01",
}
UNBUILT, STORMY, STRICT, STOUT, DOUBTED = "unbuilt", "=1+1", "a'b", "41", "A"
SQL = [query for query in QUERIES if query.is_sql]
ADDED = {"operation", "windows_by_operation", "inflow", "forecast", "sensors", "alerts", "unknown"}
VERDICT = {
    *("permissible_life", "extension_life", "governing_weld", "years_beyond_design_life"),
    *("annual_beta", "target_annual_pf", "target_year", "relative", "del_ratio", "warnings"),
    *("assumed_share", "inspect_heading_deg", "design_fatigue_factor", "design_life_until"),
}
REJECTED = [
    {"key": f"{reason} {time}", "kind": "rejected", "reason": reason, "count": count, "time": time}
    for reason, count in (("stands", 2), ("withdrawn", 0))
    for time in (None, 1)
]


def view_of(turbine):
    return View(START.timestamp(), START.timestamp() + 86400, choose(turbine=turbine, weld=WELD))


@pytest.fixture(scope="module")
def odd_store(tmp_path_factory):
    """Three hours of SCADA without the middle one. One turbine meets a storm."""
    folder = tmp_path_factory.mktemp("odd")
    days = NAMES | {UNBUILT: "2030-01-01"}
    farm = {
        "name": "odd",
        "extension_target_annual_pf": 2e-3,
        "site": {"iec_class": "IIB", "water_depth_m": 20},
        "defaults": {"model": "nrel-5mw-oc3", "welds": {WELD: {"elevation_m": 10, "wall_mm": 40}}},
        "turbines": [{"id": name, "commissioned": day} for name, day in days.items()],
    }
    datasheet = {"rated_power_kw": 2050, "rotor_diameter_m": 82, "hub_height_m": 80}
    farm["turbines"][0] |= {"model": datasheet, "welds": {WELD: {"elevation_m": 10}}}
    by_name = {turbine["id"]: turbine for turbine in farm["turbines"]}
    by_name[STRICT]["welds"] = {WELD: {"elevation_m": 0, "target_annual_pf": 1e-4}}
    by_name[STOUT]["welds"] = {WELD: {"elevation_m": 10, "wall_mm": 150}}
    rows = [
        {"time": START + timedelta(minutes=10 * n), "turbine": name, "wind_speed": 9.0}
        for n in (*range(6), *range(12, 18))
        for name in NAMES
    ]
    next(row for row in reversed(rows) if row["turbine"] == STORMY)["wind_speed"] = 48.0
    pl.DataFrame(rows).write_csv(folder / "scada.csv")
    run(write(folder / "farm.yaml", yaml.safe_dump(farm)), [folder / "scada.csv"], folder / "store")
    return folder / "store"


def with_doubts(connection):
    """Gauges against the model, and a yaw error that is not confirmed."""
    alert = {"id": "doubt", "kind": "model_mismatch", "severity": "warning", "message": "Doubt."}
    for table in (tables.latest, tables.assessments):
        query = select(table).where(table.c.turbine == DOUBTED)
        rows = [row._asdict() for row in connection.execute(query)]
        for row in rows:
            document = json.loads(row["document"])
            document["alerts"].append(alert)
            document["parameters"]["yaw_misalignment_deg"] |= {
                "estimated": True,
                "unconfirmed": True,
            }
            row["document"] = json.dumps(document)
        tables.upsert(connection, table, rows)


def as_earlier_release(connection):
    for table in (tables.latest, tables.assessments):
        rows = [row._asdict() for row in connection.execute(select(table))]
        for row in rows:
            document = {k: v for k, v in json.loads(row["document"]).items() if k not in ADDED}
            for part in (document, *document["welds"].values()):
                for key in VERDICT:
                    part.pop(key, None)
                    part.get("unknown", {}).pop(key, None)
            for weld in document["welds"].values():
                del weld["annual_pf_by_year"], weld["sensed_seconds"]
            del document["parameters"]["rotor_imbalance_kg_m"]
            row["document"] = json.dumps(document)
        tables.upsert(connection, table, rows)
    connection.execute(tables.findings.delete())
    connection.execute(tables.alerts.update().values(since=None, evidence=None, action=None))
    ended = {
        "turbine": "A",
        "id": "gone",
        "kind": "stiffness_loss",
        "severity": "warning",
        "time": 0,
    }
    changes = [
        ended | {"number": 98, "state": "firing"},
        ended | {"number": 99, "state": "resolved"},
    ]
    connection.execute(tables.alerts.insert(), changes)


@pytest.fixture(scope="module", params=["present", "earlier"])
def release(request):
    return request.param


@pytest.fixture(scope="module")
def filled(postgres, odd_store, release):
    postgres.execute(f"CREATE DATABASE {release}")
    url = make_url(postgres.url(release)).set(drivername="postgresql+psycopg", password=PASSWORD)
    engine = create_engine(url)
    with store.reading(odd_store) as source, engine.begin() as connection:
        tables.migrate(connection)
        copy_history(source, connection)
        (as_earlier_release if release == "earlier" else with_doubts)(connection)
        connection.execute(tables.rejected.insert(), REJECTED)
        status = queries.status(connection)
    engine.dispose()
    make_reader(postgres, release, odd_store.parent).check_returncode()
    yield History(postgres, release), status
    postgres.execute(f"DROP DATABASE {release}")


@pytest.fixture
def status(filled):
    return filled[1]


@pytest.fixture
def panel(filled):
    return lambda *names, turbine="A": filled[0].ask(find(*names), view_of(turbine))


@pytest.mark.parametrize("name", ["x'; --", "$__timeFrom() ${weld}", UNBUILT, "not in the farm"])
def test_every_query_runs_and_gives_the_same_fields_for_any_turbine(filled, name):
    for query in SQL:
        fields = [filled[0].ask(query, view_of(turbine)).kinds for turbine in (name, "A")]
        assert fields[0] == fields[1], query.name


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text_and_chooses_its_own_turbine(panel, status, name):
    key = panel("turbine", "$turbine").by("__text")[name]["__value"]
    assert key == view_of(name).variables["turbine"] == quote(key, safe="")
    assert panel("farm", "Inspection order").by("Turbine")[name]["link_turbine"] == key
    assert panel("turbine", "$weld", turbine=name).column("__text") == [WELD]
    assert panel("turbine", "Latest assessment", turbine=name).column("Turbine") == [name]
    risks = panel("turbine", "Annual failure probability as", turbine=name).column("Annual Pf")
    assert risks[-1] == status["turbines"][name]["welds"][WELD]["annual_pf"]


def test_the_order_is_the_twins_own_with_urgent_turbines_first(panel, status, release):
    rows, expected = panel("farm", "Inspection order").rows, inspection_order(status)
    shown = [(r["Rank"], r["Turbine"], r["Annual Pf"], r["Alerts"]) for r in rows]
    assert shown == [(r["rank"], r["id"], r["annual_pf"], r["alerts"]) for r in expected]
    urgent = {row["Turbine"]: row["Urgency"] for row in rows if row["Urgency"] != "none"}
    assert list(urgent) == [row["id"] for row in expected if row["reasons"]]
    old = "over target" if release == "earlier" else "life ended"
    assert (urgent["x'; --"], urgent[STORMY]) == (old, "extreme load")
    assert ("model mismatch" in urgent.get(DOUBTED, "")) == (release == "present")


def test_a_verdict_is_written_as_everywhere_or_says_why_there_is_none(panel, status, release):
    rows = panel("farm", "Inspection order").by("Turbine")
    for name in NAMES:
        weld, row = status["turbines"][name]["welds"][WELD], rows[name]
        (own,), (head,) = (panel("turbine", t, turbine=name).rows for t in ("Verdict", "Latest"))
        assert all(row[key] == each[key] for each in (own, head) for key in each.keys() & row)
        words = [row[key] for key in ("Until", "Governed by", "Passes target", "Inspect at")]
        if release == "earlier":
            assert [row["Permissible life"], *words] == [None, NO_VERDICT, None, None, None]
            continue
        life, heading = weld["permissible_life"], weld["inspect_heading_deg"]
        assert years_text(row["Permissible life"]) == years_text(life["years"])
        assert words == [
            until_text(life),
            "neither" if life["years"] == 100 else life["governed_by"],
            str(weld["target_year"] or "not in 100 years"),
            "all round" if heading is None else f"{heading:g}°",
        ]
        assert (row["Index"], row["DEL ratio"]) == (weld["annual_beta"], weld["del_ratio"])
        assert own["Extended until"] == until_text(weld["extension_life"])
        assert own["To check"] == (" ".join(weld["warnings"]) or "nothing")
        used = weld["relative"] and f"{weld['relative']['life_used']:.2f}"
        assert own["Life used"] == (used or "judged on its wall")
    assert rows[STOUT]["Permissible life"] == (100 if release == "present" else None)


def test_a_weld_is_held_to_its_own_target(panel, release):
    for title in ("Verdict", "Annual failure probability as", "Annual failure probability to"):
        targets = set(panel("turbine", title, turbine=STRICT).column("Target"))
        assert targets == {1e-4 if release == "present" else 5e-4}


def test_an_unconfirmed_yaw_error_is_no_estimate(panel, release):
    row = panel("turbine", "Yaw misalignment", turbine=DOUBTED).rows[-1]
    drawn = [name for name in ("Estimated", "Assumed", "Unconfirmed") if row[name] is not None]
    assert drawn == ["Unconfirmed" if release == "present" else "Assumed"]


def test_an_earlier_release_has_no_projection(panel, release):
    rows = panel("farm", "Inspection order").by("Turbine")
    ahead = panel("turbine", "Annual failure probability to").column("Annual Pf")
    assert ahead[0] == rows["A"]["Annual Pf"] and (len(ahead) == 1) == (release == "earlier")


def test_open_alerts_are_those_of_the_status(panel, status):
    rows = panel("farm", "Open alerts").rows
    assert sorted(row["Id"] for row in rows) == [alert["id"] for alert in status["alerts"]]
    assert rows[0]["Severity"] == "critical" and all(row["Finding and action"] for row in rows)
    assert panel("farm", "Latest figures").column("Open alerts") == [len(rows)]


def test_an_unknown_is_null_and_a_generic_model_is_named(panel, release):
    ranked = panel("farm", "Inspection order").by("Turbine")
    figures = ("Permissible life", "Annual Pf", "Damage", "Assumed", "Age", "Inspect at")
    assert {ranked[UNBUILT][name] for name in figures} == {None}
    assert ranked[UNBUILT]["Until"] == "not commissioned yet"
    assert [name for name, row in ranked.items() if "(generic)" in row["Model"]] == ["<script>"]
    (summary,) = panel("farm", "Latest figures").rows
    known = (0, 1) if release == "present" else (None, len(ranked))
    assert (summary["Shortest permissible life"], summary["Turbines without a verdict"]) == known
    assert UNBUILT not in panel("farm", "Life used").column("Turbine")
    assert panel("turbine", "Welds", turbine=UNBUILT).column("Why unknown") == [
        "not commissioned yet"
    ]
    assert panel("quality", "Time by source").by("Turbine")[UNBUILT]["Assumed"] is None
    faulty = set(panel("quality", "Data by turbine").column("Faulty sensors"))
    assert faulty == {None if release == "earlier" else 0}


def test_a_withdrawn_rejection_is_not_shown(panel):
    for title in ("Rejected, by reason", "Rejected, examples"):
        reasons = panel("quality", title).column("Reason")
        assert "stands" in reasons and "withdrawn" not in reasons


def test_the_link_to_old_data_ends_an_hour_after_it(panel, status):
    end = datetime.fromisoformat(status["turbines"]["A"]["as_of"]) + timedelta(hours=1)
    link = panel("farm", "Inspection order").by("Turbine")["A"]["link_to"]
    assert int(link) == 1000 * end.timestamp()


def test_an_hour_without_data_shows_as_a_gap(panel):
    hours = panel("quality", "Completeness")
    assert (hours.column("SCADA"), hours.column("Waves")) == ([1, 0, 1], [0, 0, 0])


def test_a_turbines_history_is_reached_through_the_index(filled):
    """On 25 years of rows, a filter in place of an index condition takes half a minute a panel."""
    for query in SQL:
        plan = filled[0].execute(
            f"EXPLAIN {expand(query.text, view_of('A'))}", enable_seqscan="off"
        )
        steps = re.split(r"->", "\n".join(plan.column("QUERY PLAN")))
        for step in steps:
            if re.search(r"Scan .*on (assessments|findings|windows|measured|alerts)\b", step):
                assert re.search(r"Cond: \(+turbine = ", step), query.name
