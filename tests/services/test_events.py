"""Inspections and repairs on their ways in, and what keeps them."""

import getpass
import json
from datetime import UTC, date, datetime, timedelta

import jsonschema
import polars as pl
import pytest

import windtwin as library
from report.reading import report_of
from served import Served
from support import run, windtwin, write

FARM = """\
name: test
site: {iec_class: IIB, water_depth_m: 20, wakes: false}
detection_curves:
  ultrasonic: {x0_mm: 1.5, a90_mm: 6}
defaults:
  model: nrel-5mw-oc3
  commissioned: 2006-03-01
  welds:
    base: {elevation_m: 10, wall_mm: 47}
turbines:
  - id: A
  - id: B
"""
SCADA = "time,turbine,wind_speed\n2026-03-01T00:00:00Z,A,8\n2026-03-01T00:00:00Z,B,8\n"
EVENTS = """\
turbine,weld,date,method,kind,crack_depth_mm,coverage,entered_by,note
A,base,2026-01-14,eddy_current,,,100%,Kim,
B,base,2025-06-02,acfm,,0.8,,Kim,"near the door, outside"
B,base,2025-08-20,,ground,,,Lee,
"""
CLEAN = {"type": "inspection", "turbine": "A", "weld": "base", "date": "2026-01-14"}
CLEAN |= {"method": "acfm", "entered_by": "Kim"}


@pytest.fixture
def farm(tmp_path):
    write(tmp_path / "scada.csv", SCADA)
    return write(tmp_path / "farm.yaml", FARM)


@pytest.fixture
def store(farm, tmp_path):
    run(farm, [tmp_path / "scada.csv"], tmp_path / "store")
    return tmp_path / "store"


def welds(status):
    return {id_: turbine["welds"]["base"] for id_, turbine in status["turbines"].items()}


def verdicts(status):
    return {id_: (w["permissible_life"], w["annual_pf"]) for id_, w in welds(status).items()}


def listed(store):
    return windtwin("events", "--store", store, "--json").json["events"]


def test_every_way_in_gives_the_same_verdict_however_late(farm, store, tmp_path):
    before = verdicts(windtwin("status", "--store", store, "--json").json)
    table, scada = write(tmp_path / "events.csv", EVENTS), tmp_path / "scada.csv"
    late = run(farm, [table], store)
    assert (late["rows"]["used"], late["rows"]["too_late"]) == (3, 0)
    assert before["A"][0]["years"] == 0 < verdicts(late)["A"][0]["years"]
    listing = FARM.replace(
        "id: A", "id: A\n    inspections: {date: 2026-01-14, weld: base, method: EC, coverage: 1}"
    )
    listing += (
        "    inspections: [{date: 2025-06-02, weld: base, method: acfm, crack_depth_mm: 0.8}]\n"
    )
    listing += "    repairs: [{date: 2025-08-20, weld: base, kind: ground}]\n"
    listing = write(tmp_path / "listing.yaml", listing)
    twin = library.Twin(library.load_farm(farm))
    twin.feed(scada=scada, events=pl.read_csv(table, try_parse_dates=True))
    for other in (
        run(farm, [table, scada], tmp_path / "together"),
        run(listing, [scada], tmp_path / "listed"),
        run(listing, [], store),
        twin.status(),
    ):
        assert verdicts(other) == verdicts(late)
    assert twin.welds()["last_repair"].to_list() == [None, date(2025, 8, 20)]
    assert windtwin("check", farm, table, "--json").json["files"][0]["stream"] == "events"


@pytest.mark.parametrize(
    "text",
    [
        "\ufeffTurbine;Weld;Inspection date;Method;Crack depth (mm);Coverage [%];Inspector\r\n"
        "a;Base;14.01.2026;MPI;2,5;75;Kim\r\n;;;;;;\r\n",
        "Inspections 2026\n\nWTG\tweld\tdate\tmethod\tcrack depth\tcoverage\tby\tresult\t"
        "spare\n"
        "A\tbase\t14 Jan 2026\tmagnetic particles\t2.5 mm\t75 %\tKim\tcrack\t\n",
        "turbine,weld,date,method,crack_depth_mm,coverage,entered_by\nA,base,46036,mt,2.50,.75,Kim",
        "turbine,weld,date,method,crack_depth_mm,coverage,by\nA,base,1/14/2026 0:00,mt,2.5,75%,Kim",
    ],
)
def test_a_table_reads_as_people_save_it(text, farm, store, tmp_path):
    run(farm, [write(tmp_path / "saved.csv", text.encode())], store)
    (event,) = listed(store)
    assert (event["turbine"], event["date"], event["entered_by"]) == ("A", "2026-01-14", "Kim")
    assert event["summary"] == "a crack 2.5 mm deep (magnetic particles, 75 % of the weld)"


def test_a_remark_over_several_lines_keeps_its_words_apart(farm, store, tmp_path):
    text = 'turbine,weld,date,method,remarks\r\nA,base,2026-01-14,mt,"paint off\n\ndry"\r\n'
    run(farm, [write(tmp_path / "saved.csv", text.encode())], store)
    assert [event["note"] for event in listed(store)] == ["paint off dry"]


@pytest.mark.parametrize(
    ("columns", "cells", "cause"),
    [
        ("crack_dept", "3", "line 3: the column 'crack_dept' is not known.*crack_depth_mm"),
        ("crack depth (in)", "0.1", "is not known"),
        ("crack_depth_mm", "n/a", "crack_depth_mm"),
        ("crack_depth_mm", "nan", "crack_depth_mm"),
        ("crack_depth_mm", "-3", "crack_depth_mm"),
        ("crack_depth_mm", '"1\n2"', "crack_depth_mm"),
        ("result", "indication", "Give crack_depth_mm"),
        ("coverage", "25", "coverage: Give a share"),
        ("from_deg", "10", "both from_deg and to_deg"),
        ("heading_deg", "10", "where a crack lies"),
        ("kind", "ground", "either an inspection's method or a repair's kind"),
        ("id", "farm-file-1", "stands in the farm file"),
    ],
)
def test_a_doubtful_cell_refuses_the_whole_table(columns, cells, cause, farm, store, tmp_path):
    text = f"turbine,weld,date,method,{columns}\nA,base,2026-01-02,acfm,\n"
    text += f"B,base,2026-01-03,acfm,{cells}\n"
    with pytest.raises(library.InputError, match=cause):
        library.Twin(library.load_farm(farm)).feed(events=write(tmp_path / "bad.csv", text))
    assert windtwin("run", farm, tmp_path / "bad.csv", "--store", store).code == 1
    assert listed(store) == []


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("C,base,2026-01-02,acfm", "no turbine 'C'"),
        ("A,bse,2026-01-02,acfm", "Did you mean 'base'"),
        ("A,base,2001-01-02,acfm", "before commissioning"),
        ("A,base,2126-01-02,acfm", "lies in the future"),
        ("A,base,03/04/2025,acfm", "order of day, month and year"),
        ("A,base,,acfm", "date: It is missing"),
        ("A,base,2026-01-02,visual", "no curve of detection"),
        ("A,base,2026-01-02", "cut short"),
    ],
)
def test_a_row_that_cannot_count_names_its_line(row, cause, farm, tmp_path):
    text = f"turbine,weld,date,method\nB,base,2026-01-02,acfm\n{row}\nB,base,2026-01-03,acfm\n"
    with pytest.raises(library.InputError, match=f"line 3: .*{cause}"):
        library.Twin(library.load_farm(farm)).feed(events=write(tmp_path / "bad.csv", text))


def test_corrections_stand_when_an_old_table_is_read_again(farm, store, tmp_path):
    def enter(name, rows):
        text = f"id,turbine,weld,date,method,crack_depth_mm,withdrawn,note\n{rows}\n"
        return welds(run(farm, [write(tmp_path / name, text)], store))["A"]

    plain = enter("none.csv", "")
    assert (
        enter("first.csv", "7,A,base,2026-01-14,acfm,30,,")["findings"]["crack"]["depth_mm"] == 30
    )
    assert enter("typo.csv", "7,A,base,2026-01-14,acfm,3,,")["findings"]["crack"]["depth_mm"] == 3
    assert enter("first.csv", "7,A,base,2026-01-14,acfm,30,,")["findings"]["crack"]["depth_mm"] == 3
    assert enter("gone.csv", "7,A,,,,,yes,wrong turbine") == plain
    assert enter("typo.csv", "7,A,base,2026-01-14,acfm,3,,") == plain
    record = [(e["state"], e["file"], e["entered_by"]) for e in listed(store)]
    states = ("stands", "gone.csv"), ("withdrawn", "typo.csv"), ("corrected", "first.csv")
    assert record == [(*each, getpass.getuser()) for each in states]
    alerts = windtwin("alerts", "--store", store, "--last", 99, "--json").json["changes"]
    sent = [alert["state"] for alert in alerts if alert["kind"] == "crack_found"]
    assert sent == ["resolved", "firing", "firing"]
    assert "wrong turbine" in report_of(store).text


def test_events_outlive_a_backup_and_a_reassessment_that_renames(farm, store, tmp_path):
    crack = write(
        tmp_path / "more.csv", "turbine,weld,date,method,crack_depth_mm\nB,base,2026-02-01,acfm,1\n"
    )
    status, events = (
        run(farm, [write(tmp_path / "events.csv", EVENTS), crack], store),
        listed(store),
    )
    assert windtwin("acknowledge", "crack/B/base", "--store", store, "--by", "Lee").code == 0
    copy = tmp_path / "backup"
    assert windtwin("backup", copy, "--store", store).code == 0
    again = windtwin("reassess", farm, "--store", copy, "--json").json
    assert (welds(again), listed(copy)) == (welds(status), events)
    (alert,) = (each for each in again["alerts"] if each["kind"] == "crack_found")
    assert alert["acknowledged"]["entered_by"] == "Lee"

    renamed = write(tmp_path / "renamed.yaml", FARM.replace("id: A", "id: Z\n    formerly: A"))
    assert (
        verdicts(windtwin("reassess", renamed, "--store", copy, "--json").json)["Z"]
        == verdicts(status)["A"]
    )
    lost = write(tmp_path / "lost.yaml", FARM.replace("base:", "foot:"))
    status = windtwin("reassess", lost, "--store", store, "--json").json
    assert "crack/B/base" in {alert["id"] for alert in status["alerts"]}
    assert "has no weld 'base'" in " ".join(status["turbines"]["B"]["welds"]["foot"]["warnings"])


def test_records_of_inspections_alone_give_a_verdict(farm, tmp_path):
    status = run(farm, [write(tmp_path / "events.csv", EVENTS)], tmp_path / "store")
    assert status["as_of"] == "2026-01-14T00:00:00Z"
    assert [weld["permissible_life"] is not None for weld in welds(status).values()] == [True] * 2


def test_a_replay_shows_the_saw_tooth_as_it_was_known(farm, tmp_path):
    days = [date(2026, 1, 5) + timedelta(day) for day in range(20)]
    scada = write(
        tmp_path / "days.csv",
        "time,turbine,wind_speed\n" + "".join(f"{d}T00:00:00Z,A,8\n" for d in days),
    )
    twin = library.Twin(library.load_farm(farm))
    twin.feed(scada=scada, events=write(tmp_path / "events.csv", EVENTS))
    history = twin.history("A")
    early = history["as_of"] < datetime(2026, 1, 13, tzinfo=UTC)
    assert (
        history.filter(early)["annual_pf"].min() > 1.5 * history.filter(~early)["annual_pf"].max()
    )


def test_the_report_says_what_was_found_and_that_a_limit_was_lifted(tmp_path):
    farm = write(
        tmp_path / "farm.yaml",
        FARM.replace("wall_mm: 47", "wall_mm: 66, design_fatigue_factor: 20"),
    )
    events = (
        "turbine,weld,date,method,by,note\nA,base,2026-01-14,acfm,<b>Kim</b>,<script>x</script>\n"
    )
    run(
        farm,
        [write(tmp_path / "scada.csv", SCADA), write(tmp_path / "e.csv", events)],
        tmp_path / "store",
    )
    report = report_of(tmp_path / "store")
    assert "lifted the limit by damage at A, only as far as the updated probability" in report.text
    assert "<b>Kim</b>" in report.text
    assert not list(report.all("script"))


@pytest.mark.slow
def test_the_api_enters_corrects_and_withdraws(farm, store, tmp_path):
    with Served(farm, store) as twin:

        def post(body, **headers):
            return twin.client.post("/api/events", json=body, headers=headers)

        def weld():
            return welds(twin.get("/api/status").json())["A"]

        plain, began = weld(), datetime.now(UTC)
        (event,) = post(CLEAN | {"entered_at": "2020-01-01T00:00:00Z"}).json()["events"]
        jsonschema.validate(event, windtwin("schema", "events").json)
        assert datetime.fromisoformat(event["entered_at"]) >= began
        assert weld()["annual_pf"] < plain["annual_pf"] / 3
        post(CLEAN | {"id": event["id"], "crack_depth_mm": 4, "entered_by": "Lee"})
        assert [(e["entered_by"], e["id"]) for e in weld()["findings"]["events"]] == [
            ("Lee", event["id"])
        ]
        assert (
            'windtwin_weld_crack_depth_mm{turbine="A",weld="base"} 4.0' in twin.get("/metrics").text
        )
        withdrawal = {"type": "withdrawal", "turbine": "A", "id": event["id"], "entered_by": "Lee"}
        assert post(withdrawal).status_code == 200
        assert weld() == plain

        refused = [
            CLEAN | {"entered_by": " "},
            CLEAN | {"crack_depth": 3},
            CLEAN | {"crack_depth_mm": True},
            CLEAN | {"note": "\0"},
            CLEAN | {"note": "\ud800"},
            CLEAN | {"\ud800": 1},
            CLEAN | {"type": ["inspection"]},
            [CLEAN, CLEAN | {"weld": "top"}],
            [CLEAN] * 201,
            withdrawal | {"id": "unknown"},
            7,
        ]
        kind = {"Content-Type": "application/json"}
        for body in (*map(json.dumps, refused), "{", "[" * 100_000):
            assert twin.client.post("/api/events", content=body, headers=kind).status_code == 422, (
                body
            )
        assert post(CLEAN, Origin="http://elsewhere.example").status_code == 403
        assert twin.client.post("/api/events", content=json.dumps(CLEAN)).status_code == 415
        assert len(twin.get("/api/events").json()["events"]) == 3

        sent = windtwin(
            "send", farm, write(tmp_path / "e.csv", EVENTS), "--url", twin.url, "--json"
        )
        assert sent.json["messages"] == {"events": 3}
        assert weld()["findings"]["last_inspection"] == "2026-01-14"
        plan = twin.get("/api/inspection-plan", turbine="A", until=2040).json()
        assert plan["welds"][0]["permissible_life"] == weld()["permissible_life"]
        assert twin.client.get("/api/inspection-plan?turbine=A&until=1990").status_code == 422
    with Served(farm, store, WINDTWIN_API_TOKEN="secret") as twin:
        assert twin.client.post("/api/events", json=CLEAN).status_code == 401


def in_days(days):
    return str(datetime.now(UTC).date() + timedelta(days))


def test_an_alert_keeps_its_responses_until_it_is_graver_or_over(farm, store, tmp_path):
    id_ = "annual_pf/A/base"

    def alert():
        listed = windtwin("alerts", "--store", store, "--json").json["open"]
        assert listed == windtwin("status", "--store", store, "--json").json["alerts"]
        return next((each for each in listed if each["id"] == id_), None)

    def respond(command, *more):
        return windtwin(command, id_, *more, "--store", store)

    def enter(row):
        text = f"id,turbine,weld,date,method,crack_depth_mm\n{row}\n"
        run(farm, [write(tmp_path / "events.csv", text)], store)

    assert (alert()["severity"], "responses" in alert()) == ("warning", False)
    assert "Acknowledged by Kim on" in respond("acknowledge", "--by", "Kim").out
    respond("comment", "Vessel booked.")
    respond("silence", "--until", in_days(30), "--by", "Lee")
    assert alert()["silenced"]["until"] == f"{in_days(30)}T00:00:00Z"
    respond("silence", "--end")
    assert (alert()["silenced"], alert()["acknowledged"]["entered_by"]) == (None, "Kim")
    respond("silence", "--until", in_days(30), "--by", "Lee")
    run(farm, [], store)
    assert alert()["silenced"]["entered_by"] == "Lee"
    assert "Vessel booked." in report_of(store).text

    enter("1,A,base,2026-01-14,acfm,5")
    assert (alert()["severity"], alert()["silenced"], alert()["acknowledged"]) == (
        "critical",
        None,
        None,
    )
    enter("1,A,base,2026-01-14,acfm,0.2")
    assert (alert()["severity"], alert()["silenced"], len(alert()["responses"])) == (
        "warning",
        None,
        5,
    )
    enter("1,A,base,2026-01-14,acfm,")
    assert alert() is None
    assert "No alert 'annual_pf/A/base' is open" in respond("acknowledge").err
    enter("1,A,base,2026-01-14,acfm,0.3")
    assert "responses" not in alert()
    record = windtwin("alerts", "--store", store, "--last", 99, "--json").json["responses"]
    assert [each["lapsed"] for each in record] == ["resolved"] * 5
    for until in (in_days(-1), in_days(800), "soon", "2027-13-45"):
        assert respond("silence", "--until", until).code == 1
