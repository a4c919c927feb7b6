"""The routes that read, on a farm whose names would be code elsewhere."""

import copy
import csv
import io
import json
import lzma
from functools import partial
from pathlib import Path

import httpx
import jsonschema
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from support import FARM, T0, results, ring_strain, run, table, write
from windtwin.core.time import DAY, HOUR, SECOND, iso
from windtwin.twin.history import NO_VERDICT
from windtwin_services.dashboard import throttling
from windtwin_services.dashboard.overview import inspection_order
from windtwin_services.runtime.embedded.store import reading
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings
from windtwin_services.runtime.web import serving, web_app

NAMES = ["A", "<script>", "=1+1", "x'; --", 'a/b\\"c",d', "@風"]


def client_of(store):
    app = web_app(Settings(), Monitor("test", (), loops=False), partial(reading, store))
    with serving(app, "127.0.0.1", 0) as url, httpx.Client(base_url=url, trust_env=False) as client:
        yield client


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("api")


@pytest.fixture(scope="module")
def status(folder):
    others = "".join(f"  - id: {json.dumps(name)}\n" for name in NAMES[1:])
    farm = FARM.replace("  - id: B\n", others) + "target_annual_pf: 1.0e-9\n"
    times = T0 + 6 * HOUR * np.arange(40)
    wind = {"wind_speed": 8.0 + np.arange(40) % 7}
    tables = [table(times, [name] * 40, wind) for name in NAMES]
    tables.append(table(T0 + SECOND * np.arange(1200), "A", ring_strain(1, 1200)[0]))
    files = [write(folder / f"{n}.csv", rows.write_csv()) for n, rows in enumerate(tables)]
    return results(run(write(folder / "farm.yaml", farm), files, folder / "store"))


@pytest.fixture(scope="module")
def api(folder, status):
    yield from client_of(folder / "store")


@pytest.fixture
def old_api(tmp_path):
    stored = Path(__file__).parents[1] / "formats/1/windtwin.sqlite.xz"
    write(tmp_path / "windtwin.sqlite", lzma.decompress(stored.read_bytes()))
    yield from client_of(tmp_path)


def get(api, route, **query):
    return api.get(f"/api/{route}", params=query).raise_for_status()


def rows_of(api, name, **query):
    return list(csv.DictReader(io.StringIO(get(api, f"export/{name}.csv", **query).text)))


@pytest.mark.slow
@pytest.mark.parametrize("history", ["api", "old_api"])
def test_every_answer_is_as_openapi_describes_it(history, request):
    api = request.getfixturevalue(history)
    description = api.get("/openapi.json").json()
    routes = {r: m["get"] for r, m in description["paths"].items() if r.startswith("/api")}
    assert len(routes) == 19
    for route, operation in routes.items():
        response = api.get(route, params={"turbine": "A", "weld": "base"})
        if (history, route) == ("old_api", "/api/export/cycles.csv"):  # That release kept none.
            assert response.status_code == 404
            continue
        response.raise_for_status()
        ((media_type, form),) = operation["responses"]["200"]["content"].items()
        assert response.headers["content-type"].startswith(media_type)
        if media_type == "application/json":
            schema = form["schema"] | {"components": description["components"]}
            jsonschema.validate(response.json(), schema)


@pytest.mark.slow
def test_the_status_is_the_commands_and_the_overview_ranks_it(api, status):
    assert get(api, "status").json() == status
    rows = get(api, "overview").json()["turbines"]
    assert [row["id"] for row in rows] == [row["id"] for row in inspection_order(status)]
    for row in rows:
        turbine = status["turbines"][row["id"]]
        weld = turbine["welds"][turbine["governing_weld"]]
        assert (row["weld"], row["permissible_life"]) == (
            turbine["governing_weld"],
            turbine["permissible_life"],
        )
        for key in (
            "annual_pf",
            "annual_beta",
            "target_year",
            "assumed_share",
            "inspect_heading_deg",
        ):
            assert row[key] == weld[key]


def with_its_governing_weld_alone(turbine):
    entry, name = copy.deepcopy(turbine), turbine["governing_weld"]
    return entry | {"welds": {name: entry["welds"][name]}}


def test_findings_and_ended_lives_come_first_then_short_lives_then_high_risks(status):
    def turbine(years, annual_pf):
        entry = with_its_governing_weld_alone(status["turbines"]["A"])
        weld = entry["welds"][entry["governing_weld"]]
        weld["permissible_life"]["years"], weld["annual_pf"] = years, annual_pf
        weld["target_annual_pf"] = 5e-4
        return entry

    figures = {
        "ended": (0, 1e-6),
        "mismatched": (40, 1e-7),
        "short": (2, 1e-6),
        "long and risky": (100, 1e-4),
        "long": (100, 1e-5),
    }
    alert = {"turbine": "mismatched", "kind": "model_mismatch", "severity": "warning"}
    turbines = {id_: turbine(*figures[id_]) for id_ in reversed(figures)}
    rows = inspection_order(status | {"turbines": turbines, "alerts": [alert]})
    assert [row["id"] for row in rows] == list(figures)
    assert [row["reasons"] for row in rows[:3]] == [
        ["permissible_life_ended"],
        ["model_mismatch"],
        [],
    ]


@pytest.mark.parametrize(("years", "ended"), [(0.5, []), (0, ["permissible_life_ended"])])
def test_a_probability_over_the_target_stays_a_reason_to_inspect(status, years, ended):
    entry = with_its_governing_weld_alone(status["turbines"]["A"])
    weld = entry["welds"][entry["governing_weld"]]
    weld["permissible_life"]["years"], weld["annual_pf"] = years, 2 * weld["target_annual_pf"]
    (row,) = inspection_order(status | {"turbines": {"A": entry}, "alerts": []})
    assert row["reasons"] == [*ended, "annual_pf_over_target"]


def test_a_weld_over_its_target_is_a_reason_though_anothers_damage_governs(status):
    entry = copy.deepcopy(status["turbines"]["A"]) | {"governing_weld": "base"}
    base, mud = entry["welds"]["base"], entry["welds"]["mud"]
    base |= {"annual_pf": 1e-5, "target_annual_pf": 5e-4}
    base["permissible_life"] |= {"years": 0, "governed_by": "damage"}

    def reasons(target):
        mud.update(annual_pf=1e-4, target_annual_pf=target)
        (row,) = inspection_order(status | {"turbines": {"A": entry}, "alerts": []})
        return row["reasons"]

    assert reasons(5e-5) == ["permissible_life_ended", "annual_pf_over_target"]
    assert reasons(5e-4) == ["permissible_life_ended"]


def test_an_earlier_releases_results_have_no_verdict_and_keep_their_order(old_api):
    rows = get(old_api, "overview").json()["turbines"]
    assert {(r["permissible_life"], r["unknown"]["permissible_life"]) for r in rows} == {
        (None, NO_VERDICT)
    }
    assert rows[0]["reasons"] == ["annual_pf_over_target"]
    assert rows[0]["annual_pf"] > rows[1]["annual_pf"]
    families = {f.name: f for f in text_string_to_metric_families(old_api.get("/metrics").text)}
    life = families["windtwin_turbine_permissible_life_years"]
    assert (life.samples, NO_VERDICT in life.documentation) == ([], True)
    assert len(families["windtwin_weld_annual_pf"].samples) == 4


@pytest.mark.parametrize("name", NAMES)
def test_a_name_selects_its_own_rows_alone(api, status, name):
    assert get(api, "turbine", turbine=name).json()["status"] == status["turbines"][name]
    alerts = get(api, "alerts", turbine=name).json()
    assert {alert["turbine"] for alert in alerts["open"] + alerts["changes"]} == {name}
    windows = get(api, "windows", turbine=name, last=99).json()["windows"]
    assert len(windows) == status["turbines"][name]["windows"]


def test_history_is_a_sample_of_what_was_published(api, status):
    rows = [row for row in rows_of(api, "history", turbine="A") if row["weld"] == "mud"]
    published = {row["as_of"]: float(row["damage"]) for row in rows}
    assert len(published) >= 10
    for points in (2, 4, 2000):
        history = get(api, "history", turbine="A", points=points).json()
        sample = dict(zip(history["time"], history["welds"]["mud"]["damage"], strict=True))
        assert sample.items() <= published.items()
        assert len(sample) == min(points, len(published))
        assert history["time"][0] == rows[0]["as_of"]
        assert history["time"][-1] == status["as_of"]
    span = {"start": iso(T0 + 2 * DAY), "end": iso(T0 + 5 * DAY)}
    within = [time for time in published if span["start"] <= time <= span["end"]]
    assert get(api, "history", turbine="A", **span).json()["time"] == within
    exported = {row["as_of"] for row in rows_of(api, "history", turbine="A", **span)}
    assert exported == set(within) - {span["end"]}


def test_history_has_the_dels_of_single_windows(api):
    loads = get(api, "history", turbine="A", points=2000).json()["del_mpa"]
    windows = {w["start"]: w for w in get(api, "windows", turbine="A", last=99).json()["windows"]}
    assert loads["time"] == list(windows)
    for source, found in loads["welds"]["base"].items():
        shares = [window["welds"]["base"][source] or {} for window in windows.values()]
        assert found == [max(s["del_mpa"]) if s.get("seconds") else None for s in shares]
        assert any(found)


def test_exported_windows_add_up_to_the_status(api, status):
    rows = rows_of(api, "windows", turbine="A")
    for weld, figures in status["turbines"]["A"]["welds"].items():
        for source in ("measured", "modelled"):
            seconds = sum(float(row[f"{source}_s"] or 0) for row in rows if row["weld"] == weld)
            assert seconds == figures["seconds"][source]


def test_names_stay_text_in_a_spreadsheet(api, status):
    welds = rows_of(api, "welds")
    assert [row["turbine"] for row in welds[::2]] == [
        f"'{name}" if name[0] in "=@" else name for name in NAMES
    ]
    assert float(welds[0]["annual_pf"]) == status["turbines"]["A"]["welds"]["base"]["annual_pf"]
    others = [rows_of(api, name, turbine="=1+1") for name in ("alerts", "history", "windows")]
    for rows in others:
        assert {row["turbine"] for row in rows} == {"'=1+1"}
        assert not any(cell.startswith("=") for row in rows for cell in row.values())


def test_names_stay_text_in_the_metrics(api, status, tmp_path):
    families = {f.name: f.samples for f in text_string_to_metric_families(api.get("/metrics").text)}
    found = {name: {tuple(s.labels.values()): s.value for s in f} for name, f in families.items()}
    turbines = status["turbines"].items()
    welds = {(id_, name): w for id_, turbine in turbines for name, w in turbine["welds"].items()}
    for key in ("annual_pf", "annual_beta", "target_annual_pf", "del_ratio"):
        assert found[f"windtwin_weld_{key}"] == {place: w[key] for place, w in welds.items()}
    for kind, entries in (("weld", welds), ("turbine", {(id_,): t for id_, t in turbines})):
        assert found[f"windtwin_{kind}_permissible_life_years"] == {
            place: entry["permissible_life"]["years"] for place, entry in entries.items()
        }
    assert sum(s.value for s in families["windtwin_alerts_open"]) == len(status["alerts"])


@pytest.mark.slow
def test_a_metric_is_absent_until_it_is_known_and_once_it_is_over(tmp_path):
    def feed(target, rows):
        farm = write(tmp_path / "farm.yaml", f"{FARM}target_annual_pf: {target:.1e}\n")
        run(farm, [write(tmp_path / "rows.csv", rows.write_csv())], tmp_path / "store")
        families = text_string_to_metric_families(api.get("/metrics").text)
        return {family.name.removeprefix("windtwin_"): family.samples for family in families}

    for api in client_of(tmp_path / "store"):  # noqa: B007
        assert feed(1e-30, table([T0], "A", {"hs": [1.5]}).drop("turbine"))["weld_annual_pf"] == []
        rows = table([T0], "A", {"wind_speed": [9.0]})
        found = [feed(target, rows) for target in (1e-30, 0.5)]
    assert {(s.labels["severity"], s.value) for s in found[0]["alerts_open"]} == {("critical", 2)}
    assert (found[1]["alerts_open"], len(found[1]["weld_annual_pf"])) == ([], 4)


@pytest.mark.parametrize(
    ("route", "query", "code"),
    [
        ("history", {"turbine": "a"}, 404),
        ("export/windows.csv", {"turbine": "x' OR 1=1"}, 404),
        ("history", {"turbine": "A", "points": 2001}, 422),
        ("history", {"turbine": "A", "start": "2026-03-01T00:00"}, 422),
        ("windows", {"turbine": "A\0"}, 422),
        ("rejected", {"turbine": "a"}, 404),
        ("rejected", {"find": "\0"}, 422),
        ("rejected", {"order": "first"}, 422),
        ("sensors", {"turbine": "a"}, 404),
    ],
)
def test_a_wrong_query_is_told_so(api, route, query, code):
    response = api.get(f"/api/{route}", params=query)
    assert (response.status_code, bool(response.json()["detail"])) == (code, True)


def test_a_slow_answer_is_reused_for_a_while_and_a_quick_one_never(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(throttling, "monotonic", lambda: clock[0])

    @throttling.Throttled
    def query(seconds):
        clock[0] += seconds
        return {"at": clock[0]}

    assert [query(seconds)["at"] for seconds in (3, 0.5, 0.5, 3)] == [3, 3.5, 4, 3]
    clock[0] = 33
    assert query(3) == {"at": 36}
