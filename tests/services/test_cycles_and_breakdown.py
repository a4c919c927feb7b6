"""A weld's cycles and breakdown, through the commands and the API."""

import csv
import io
import re
from functools import partial
from pathlib import Path

import httpx
import jsonschema
import pandas as pd
import pytest

from gauged_days import NORTH, SAMPLES, gauged_days, reference_sum
from support import reference_damage, windtwin
from windtwin_services.runtime.embedded.store import reading
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings
from windtwin_services.runtime.web import serving, web_app

MANUAL = Path(__file__).parents[2] / "docs/reference/cycles-and-breakdown.md"
BASE = {"turbine": "A", "weld": "base"}
SECOND_DAY = {"start": "2026-03-02", "end": "2026-03-03"}
ROUTES = ("cycles", "breakdown", "export/cycles.csv", "export/breakdown.csv")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("cycles")


@pytest.fixture(scope="module")
def status(folder):
    return gauged_days(folder)


@pytest.fixture(scope="module")
def ask(folder, status):
    def command(name, *flags, **options):
        given = [part for key, value in (BASE | options).items() for part in (f"--{key}", value)]
        return windtwin(name, "--store", folder / "store", *given, *flags)

    return command


@pytest.fixture(scope="module")
def api(folder, status):
    view, monitor = partial(reading, folder / "store"), Monitor("test", (), loops=False)
    with (
        serving(web_app(Settings(api_token="key"), monitor, view), "127.0.0.1", 0) as url,
        httpx.Client(base_url=url, trust_env=False, timeout=60) as client,
    ):
        client.headers["Authorization"] = "Bearer key"
        yield client


def get(api, route, **query):
    return api.get(f"/api/{route}", params=BASE | query)


def powers(document, slope):
    return sum(each["count"] * each["range_mpa"] ** slope for each in document["bins"])


def test_the_printed_cycles_are_those_of_the_rainflow_package(ask):
    assert powers(ask("cycles", "--json", heading=0).json, 4) == pytest.approx(
        reference_sum(NORTH, 4), rel=0.005
    )
    text = ask("cycles", heading=0).out
    loads = re.search(r"by slope: (\S+) at 3, (\S+) at 4, (\S+) at 5", text).groups()
    seconds = len(NORTH) / 5
    expected = [(reference_sum(NORTH, m) / seconds) ** (1 / m) for m in (3, 4, 5)]
    assert list(map(float, loads)) == pytest.approx(expected, rel=0.01)
    rows = [line.split() for line in text.splitlines() if re.match(r"\d+ to \d+ ", line)]
    assert float(rows[0][0]) < 1.04 * (NORTH.max() - NORTH.min()) < 1.08 * float(rows[0][2])
    assert f"{rows[-1][4]} cycles in 1.00 hours measured" in text
    assert max(len(" ".join(row)) for row in rows) <= 80


def test_days_are_dates_or_midnights_and_the_end_is_left_out(ask):
    day = ask("cycles", "--json", heading=0, **SECOND_DAY).json
    assert day["seconds"]["measured"] == pytest.approx(SAMPLES / 5, abs=1)
    own = NORTH[SAMPLES : 2 * SAMPLES]
    assert powers(day, 4) == pytest.approx(reference_sum(own, 4), rel=0.005)
    midnights = {"start": "2026-03-02T00:00Z", "end": "2026-03-03T01:00+01:00"}
    assert ask("cycles", "--json", heading=0, **midnights).json == day


@pytest.mark.slow
def test_the_manuals_lines_give_pylife_the_file_and_the_same_damage(ask, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert ask("cycles", heading=0, csv="cycles.csv").code == 0
    assert pd.read_csv("cycles.csv").columns.tolist() == ["range", "mean", "cycles"]
    names = {}
    exec(re.search(r"### pyLife.*?```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1], names)
    assert names["damage"] == pytest.approx(reference_damage(1.1 * NORTH), rel=0.005)


def test_a_weld_without_cycles_says_why_and_exports_no_empty_table(ask, api, tmp_path):
    document = ask("cycles", "--json", turbine="B").json
    assert (document["bins"], bool(document["notes"])) == ([], True)
    why = document["notes"][0]
    assert why in " ".join(ask("cycles", turbine="B").out.split())
    refused = ask("cycles", turbine="B", csv=tmp_path / "none.csv")
    assert (refused.code, why in refused.err, list(tmp_path.iterdir())) == (1, True, [])
    response = get(api, "export/cycles.csv", turbine="B")
    assert (response.status_code, why in response.json()["detail"]) == (404, True)


@pytest.mark.parametrize("by", ["month", "operation", "wind", "event"])
def test_the_exported_parts_add_up_to_the_status_and_all_are_printed(ask, status, tmp_path, by):
    weld = status["turbines"]["A"]["welds"]["base"]
    (worst,) = (h for h in weld["headings"] if h["heading_deg"] == weld["worst_heading_deg"])
    text = ask("breakdown", by=by, csv=tmp_path / "parts.csv").out
    parts = pd.read_csv(tmp_path / "parts.csv")
    assert parts["damage"].sum() == pytest.approx(worst["measured"] + worst["modelled"], rel=1e-6)
    for label in parts[by]:
        assert re.search(rf"^{re.escape(label)} .*%", text, re.MULTILINE)
    assert ("Costliest storms" in text) == ("Costliest stops" in text) == (by == "event")


@pytest.mark.parametrize(
    ("route", "query"),
    [("cycles", {"heading": 90}), ("cycles", SECOND_DAY), ("breakdown", {"by": "event"})],
)
def test_the_api_gives_the_commands_document_and_file(ask, api, tmp_path, route, query):
    document = ask(route, "--json", csv=tmp_path / "out.csv", **query).json
    assert get(api, route, **query).json() == document
    assert get(api, f"export/{route}.csv", **query).text == (tmp_path / "out.csv").read_text()
    components = api.get("/openapi.json").json()["components"]
    schema = {"$ref": f"#/components/schemas/{route.title()}", "components": components}
    jsonschema.validate(document, schema)


def test_a_download_is_named_after_what_it_holds(api):
    response = get(api, "export/cycles.csv", heading=90, **SECOND_DAY)
    name = "test_A_base_cycles_90deg_from_2026-03-02_to_2026-03-03_as_of_2026-03-04.csv"
    assert response.headers["content-disposition"] == f'attachment; filename="{name}"'
    rows = list(csv.DictReader(io.StringIO(get(api, "export/breakdown.csv").text)))
    assert [(row["turbine"], row["weld"], row["month"]) for row in rows] == [
        ("A", "base", "2026-03")
    ]


@pytest.mark.parametrize(
    ("query", "code", "words"),
    [
        ({"turbine": "a"}, 404, "Did you mean 'A'?"),
        ({"weld": "bse"}, 404, "Did you mean 'base'?"),
        ({"start": "2026-03-01T12:00Z"}, 422, "Give a date"),
        ({"start": "2026-03-01T00:00"}, 422, "Give a date"),
        ({"start": "2026-03-01T00:00+01:00"}, 422, "Give a date"),
        ({"end": "2026-02-30"}, 422, "Give a date"),
        ({"end": "9999-12-31T23:00-01:00"}, 422, "Give a date"),
        ({"start": "2026-03-02", "end": "2026-03-02"}, 422, "The end is left out"),
    ],
)
def test_a_wrong_question_is_told_so(ask, api, query, code, words):
    for route in ROUTES:
        response = get(api, route, **query)
        assert (response.status_code, words in response.json()["detail"]) == (code, True)
    for command in ROUTES[:2]:
        outcome = ask(command, **query)
        assert (outcome.code, outcome.out, words in outcome.err) == (1, "", True)


def test_a_heading_that_is_no_number_and_a_file_that_is_no_table_are_refused(ask, api, folder):
    assert get(api, "cycles", heading="nan").status_code == 422
    assert ask("cycles", heading="nan").code == 1
    outcome = ask("cycles", csv=folder / "store/windtwin.sqlite")
    assert (outcome.code, "ends in .csv" in outcome.err) == (1, True)


@pytest.mark.parametrize("route", [*ROUTES, "reassessments"])
def test_each_route_needs_the_token(api, route):
    refused = api.get(f"/api/{route}", params=BASE, headers={"Authorization": "Bearer other"})
    assert (refused.status_code, get(api, route).status_code) == (401, 200)
