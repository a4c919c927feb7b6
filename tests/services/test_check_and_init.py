"""The commands that come before a first run."""

import json
import re
import zipfile

import numpy as np
import openpyxl
import pytest
import yaml

from support import FARM, OC3_FILES, SCADA, T0, by_heading, ring_strain, run, table, windtwin, write

DATASHEET = {
    "iec_class": "IIA",
    "water_depth_m": 0,
    "rated_power_kw": 2050,
    "rotor_diameter_m": 82,
    "hub_height_m": 80,
    "commissioned": "2009-01-15",
    "design_life_years": 20,
    "stamp": "start",
}


@pytest.fixture
def farm(tmp_path):
    return write(tmp_path / "farm.yaml", FARM)


def draft(tmp_path, *arguments):
    windtwin("init", *arguments, "--out", tmp_path / "draft.yaml", "--json").json  # noqa: B018
    return tmp_path / "draft.yaml"


def filled(path, *edits, **values):
    """As a user would who has no drawings, and who takes every 'perhaps'."""
    text = path.read_text("utf-8")
    for pattern, replacement in (*edits, (r"  welds:\n(    .*TODO.*\n|    tower_base:\n){6}", "")):
        text = re.sub(pattern, replacement, text)
    text = re.sub(r'TODO  #.*perhaps ("\w+")', r"\1", text)
    for key, value in (DATASHEET | values).items():
        text = text.replace(f"{key}: TODO", f"{key}: {value}")
    return write(path, text)


def test_check_counts_as_a_run_does_and_stores_nothing(farm, tmp_path):
    flawed = "2026-03-01T00:10:00Z,B,9,1,250,100\n2026-03-01T00:20:00Z,C,9,1,250,100\n"
    flawed += "2026-03-01T00:30:00Z,B,9,1,250,900000\n"
    write(tmp_path / "data/scada.csv", SCADA + flawed)
    slow = table(T0 + np.arange(20) * 5_000_000, "A", ring_strain(1, 20)[0])
    slow.write_csv(tmp_path / "data/slow.csv")
    before = sorted(tmp_path.rglob("*"))
    found = windtwin("check", farm, tmp_path / "data", "--json").json
    assert sorted(tmp_path.rglob("*")) == before
    assert found["rows"] == {"used": 4, "duplicate": 0, "too_late": 0, "rejected": 22}
    assert found["rows"] == run(farm, [tmp_path / "data"], tmp_path / "store")["rows"]
    scada = found["files"][0]
    assert (scada["format"], scada["stream"], scada["turbines"]) == ("text", "scada", ["B"])
    assert (scada["start"], scada["end"]) == ("2026-03-01T00:00:00Z", "2026-03-13T13:20:00Z")
    assert {"name": "power", "column": "power", "unit": "kW"} in scada["columns"]
    assert {(c["kind"], c["line"]) for c in scada["left_out"]} == {("rejected", 6), ("value", 7)}
    assert "1 Hz" in found["left_out"][0]["reason"]
    assert windtwin("check", farm, tmp_path / "data", "--strict").code == 3


def test_check_goes_on_after_refused_files_and_gives_the_reason_of_a_run(farm, tmp_path):
    data = tmp_path / "data"
    write(data / "a.zip", b"PK\x03\x04 cut off")
    local = write(data / "b.csv", SCADA.replace("Z,", ","))
    write(data / "c.csv", SCADA.replace("power", "[bold]\x1b[2J"))
    write(data / "d.txt", "Dear colleague")
    outcome = windtwin("check", farm, data, "--json")
    found = json.loads(outcome.out)
    assert (outcome.code, found["ok"], found["rows"]["used"]) == (1, False, 3)
    assert [bool(file["refused"]) for file in found["files"]] == [True, True, False]
    assert found["files"][1]["refused"] in windtwin("run", farm, local, "--store", data / "s").err
    assert len(found["skipped"]) == 1
    shown = windtwin("check", farm, data).out
    assert "[bold]" in shown and "\x1b" not in shown
    assert windtwin("check", farm, data / "c.csv", "--strict").code == 0
    for useless in ("d.txt", "absent.csv"):
        outcome = windtwin("check", farm, data / useless)
        assert outcome.code == 1 and useless in outcome.err


def test_init_leaves_open_what_it_cannot_know_and_no_single_todo_passes(tmp_path):
    rows = "01/03/2026 00:00;W1;8,5;1900\n02/03/2026 00:10;W2;9,5;2000\n"
    data = write(tmp_path / "export_2026-03.csv", "Zeit;Anlage;Wind;Leistung\n" + rows)
    path = draft(tmp_path, data)
    source = yaml.safe_load(path.read_text())["sources"][0]
    todo = dict.fromkeys(("turbine", "wind_speed", "power"), "TODO")
    assert source.pop("columns") == {"time": "Zeit", **todo}
    assert source.pop("files") == "export_20??-??.csv"
    assert source == dict.fromkeys(("timezone", "day_first", "stamp"), "TODO")
    text = filled(path, timezone="Europe/Berlin", day_first="true").read_text()
    file = windtwin("check", path, data, "--json").json["files"][0]
    assert (file["turbines"], file["start"]) == (["W1", "W2"], "2026-02-28T23:00:00Z")
    outcome = windtwin("check", write(path, text.replace('"W2"', "TODO")), data)
    assert outcome.code == 1 and "Fill in this TODO" in outcome.err


def test_init_keeps_names_as_text(tmp_path):
    names = ["010", "no", "TODO", "a: b # c", "\u201cx\u201d", "\\ {x}", "S\xfcd\xa01", "\x1b[2J"]
    rows = "".join(f"2026-03-01T00:00Z,{name},8\n" for name in names)
    data = write(tmp_path / "[a] #1.csv", "time,turbine,wind_speed\n" + rows)
    path = filled(draft(tmp_path, data), stamp="end")
    file = windtwin("check", path, data, "--json").json["files"][0]
    assert (file["turbines"], file["stamp"]) == (sorted(names), "end")


def test_init_takes_units_from_headers_and_never_a_heading_from_a_name(tmp_path):
    rows = "".join(f"{n / 20},{n},0.1,7\n" for n in range(9))
    with zipfile.ZipFile(tmp_path / "logger.zip", "w") as archive:
        archive.writestr("fast.csv", "time,SG_090 (microstrain),A1 [g],Batt\n" + rows)
    drafted = yaml.safe_load(draft(tmp_path, tmp_path / "logger.zip", "--turbine", "7").read_text())
    open_keys = dict.fromkeys(("weld", "heading_deg", "wall"), "TODO")
    assert drafted["turbines"][0]["sensors"] == {
        "SG_090": {"kind": "strain", "unit": "microstrain", **open_keys},
        "A1": {"kind": "acceleration", "unit": "g", "elevation_m": "TODO", "axis": "TODO"},
        "Batt": {"kind": "TODO", "unit": "TODO"},
    }
    assert drafted["sources"] == [{"files": "fast.csv", "turbine": "7"}]


def test_init_overwrites_nothing_and_writes_nothing_without_data(farm, tmp_path):
    outcome = windtwin("init", write(tmp_path / "scada.csv", SCADA), "--out", farm)
    assert outcome.code == 1 and "exists" in outcome.err and farm.read_text() == FARM
    outcome = windtwin("init", write(tmp_path / "a.txt", "Hello"), "--out", tmp_path / "new.yaml")
    assert outcome.code == 1 and not (tmp_path / "new.yaml").exists()


@pytest.mark.slow
def test_a_draft_of_oc3_gives_the_true_damage(oc3, tmp_path):
    files = [oc3 / name for name in OC3_FILES]
    path = filled(
        draft(tmp_path, *files),
        (r"  model:.*\n(    .*\n)+", "  model: nrel-5mw-oc3\n"),
        (r'("SG_(\d+)".*heading_deg: )TODO', r"\1\2"),
        (r"strain, unit: TODO", "strain, unit: microstrain"),
        (r' *"ACC.*\n', ""),
        (r"elevation_m: TODO", "elevation_m: 10"),
        **{"water_depth_m": 20, "diameter_m": 6, "wall_mm": 27, "scf": 1.1},
        **{"curve": "dnv-2016/D/air", "weld": "tower_base", "wall": "inner"},
    )
    expected = json.loads((oc3 / "expected.json").read_text())["T02"]["measured"]["tower_base"]
    status = run(path, [oc3 / "signals-T02.csv"], tmp_path / "store")
    assert list(status["turbines"]) == ["T01", "T02", "T03"]
    measured = by_heading(status, "T02", "tower_base", "measured")
    assert measured == pytest.approx(list(expected.values()), rel=1e-9)


@pytest.mark.parametrize(
    ("name", "lines", "rows", "turbines", "start"),
    [
        ("la-haute-borne/la-haute-borne-2014.csv", 41, 40, 4, "2014-01-01T00:00:00Z"),
        ("kelmarsh/greenbyte-export.csv", 99, 18, 1, "2016-02-23T17:30:00Z"),
    ],
)
def test_drafts_of_real_exports_read_them(shared, tmp_path, name, lines, rows, turbines, start):
    head = (shared / "records" / name).read_text().splitlines(keepends=True)[:lines]
    data = write(tmp_path / name, "".join(head))
    found = windtwin("check", filled(draft(tmp_path, data)), data, "--json").json
    file = found["files"][0]
    assert (found["rows"]["used"], len(file["turbines"]), file["start"]) == (rows, turbines, start)
    assert {"wind_speed", "power"} <= {column["name"] for column in file["columns"]}


def test_init_asks_whose_each_sheet_of_a_workbook_is(tmp_path):
    book = openpyxl.Workbook()
    for sheet in (book.active, book.create_sheet("Other")):
        sheet.append(["time", "wind_speed"])
        sheet.append(["2026-03-01T05:00Z", 9])
    book.save(data := tmp_path / "two.xlsx")
    ids, owners = (
        (r"- id: TODO.*", "- id: Sheet\n  - id: Other"),
        (r'/(\w+)"\n.*TODO', r'/\1"\n    turbine: \1'),
    )
    files = windtwin("check", filled(draft(tmp_path, data), ids, owners), data, "--json").json[
        "files"
    ]
    assert [file["turbines"] for file in files] == [["Sheet"], ["Other"]]
