"""The verdict on a farm with a weld of every kind: the same in the page, the report and the API."""

import csv
import json
import re
from itertools import combinations

import numpy as np
import pytest
from playwright.sync_api import expect

from page.browser import api, has_no_holes, plain, showing
from support import GAUGES, T0, ring_strain, run, table, write
from windtwin.core.time import HOUR, SECOND, iso
from windtwin.twin.history import until_text, years_text
from windtwin_services.dashboard.report._wording import bearing, moment, probability, share

pytestmark = pytest.mark.slow

BASE = {"elevation_m": 10, "curve": "dnv-2016/C1/air"}
GAUGE = {"kind": "strain", "weld": "base", "wall": "outer", "unit": "microstrain"}
FARM = {
    "name": "verdicts",
    "extension_target_annual_pf": 2e-3,
    "site": {"iec_class": "IIB", "water_depth_m": 20},
    "defaults": {"model": "nrel-5mw-oc3", "commissioned": "2024-01-01", "welds": {"base": BASE}},
    "turbines": [
        {
            "id": "sheet",
            "model": {"rated_power_kw": 2050, "rotor_diameter_m": 82, "hub_height_m": 80},
            "commissioned": "2015-06-01",
        },
        {
            "id": "gauged",
            "welds": {
                "base": BASE | {"wall_mm": 40, "target_annual_pf": 1e-4},
                "wet": {"elevation_m": -20, "wall_mm": 90, "curve": "dnv-2016/C1/air"},
            },
            "sensors": {name: GAUGE | {"heading_deg": at} for name, at in GAUGES.items()},
        },
        {"id": "even"},
        {"id": "ended", "commissioned": "2001-01-01", "welds": {"base": BASE, "neck": BASE}},
        {"id": "driven", "welds": {"base": BASE | {"design_fatigue_factor": 20, "wall_mm": 40}}},
        {"id": "stout", "welds": {"base": BASE | {"wall_mm": 150}}},
    ],
}
MARKED = """all => all.map(({dataset: marks, textContent: text}) =>
    [marks.turbine, marks.weld, marks.figure, text])"""


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    """A storm at `sheet` opens an alert, which ends within the record."""
    folder = tmp_path_factory.mktemp("verdicts")
    times = T0 + HOUR * np.arange(0, 240, 6)
    wind = {"wind_speed": 7.0 + np.arange(40) % 9, "yaw": np.full(40, 240.0)}
    stormy = wind | {"wind_speed": np.where(np.arange(40) == 2, 38.0, wind["wind_speed"])}
    tables = [
        table(times, "sheet", stormy),
        table(times, "gauged", wind),
        table(T0 + SECOND * np.arange(1200), "gauged", ring_strain(1, 1200)[0]),
    ]
    files = [write(folder / f"{n}.csv", rows.write_csv()) for n, rows in enumerate(tables)]
    farm = FARM | {"alerts": {"silent_hours": 1000, "sensor_silent_hours": 1000}}
    run(write(folder / "farm.yaml", json.dumps(farm)), files, folder / "store")
    with showing(folder / "store") as address:
        yield address


@pytest.fixture(scope="module")
def turbines(url):
    return api(url, "status")["turbines"]


def written(weld):
    life, heading = weld["permissible_life"], weld["inspect_heading_deg"]
    figures = {
        "years": years_text(life["years"]),
        "until": until_text(life),
        "governed_by": life["governed_by"] if life["years"] < 100 else "neither",
        "annual_pf": probability(weld["annual_pf"], weld["target_annual_pf"]),
        "annual_beta": f"{weld['annual_beta']:.2f}",
        "target_year": str(weld["target_year"] or "not in 100 years"),
        "assumed_share": share(weld["assumed_share"]),
        "heading": "all round" if heading is None else bearing(heading),
        "del_ratio": f"{weld['del_ratio']:.2f}",
    }
    if weld["relative"]:
        figures["life_used"] = f"{weld['relative']['life_used']:.2f}"
    return figures


def marked(page):
    found = page.locator("[data-figure]").evaluate_all(MARKED)
    return {(*place, plain(text).strip()) for *place, text in found}


def test_the_farm_has_a_weld_of_every_kind(turbines):
    base = {id_: written(turbine["welds"]["base"]) for id_, turbine in turbines.items()}
    assert [id_ for id_, figures in base.items() if "life_used" in figures] == ["sheet"]
    assert turbines["gauged"]["welds"]["base"]["seconds"]["measured"] > 0
    assert base["even"]["heading"] == "all round" != base["gauged"]["heading"]
    assert base["ended"]["until"].startswith("ended") and base["stout"]["years"] == "> 100"
    assert {figures["governed_by"] for figures in base.values()} == {"target", "damage", "neither"}


def test_the_page_the_report_and_the_status_have_the_same_figures(visit, url, turbines):
    expected = {
        (id_, name, *figure)
        for id_, turbine in turbines.items()
        for name, weld in turbine["welds"].items()
        for figure in written(weld).items()
    }
    tab, shown = visit(url), set()
    tab.drawn("verdicts")
    governing = {(id_, turbine["governing_weld"]) for id_, turbine in turbines.items()}
    assert marked(tab.page) == {figure for figure in expected if figure[:2] in governing}
    for id_, turbine in turbines.items():
        tab.follow(id_, id_)
        for name in turbine["welds"]:
            tab.press(name)
            shown |= marked(tab.page)
            assert has_no_holes(tab.text())
        tab.follow("Farm", "verdicts")
    assert shown == expected

    with tab.page.expect_download() as started:
        tab.page.get_by_role("link", name="Report").click()
    report = tab.page.context.new_page()
    report.set_content(started.value.path().read_text())
    assert {figure for figure in marked(report) if figure[2:] != ("life_used", "none")} == expected


def test_the_farm_leads_with_the_shortest_life_and_where_to_inspect(visit, url, turbines):
    tab = visit(url)
    tab.drawn("verdicts")
    until = until_text(turbines["ended"]["permissible_life"])
    expect(tab.page.locator(".tile .value").first).to_have_text(f"0.0 years, {until}")
    expect(tab.tile("Inspect first")).to_contain_text(
        "endedIts permissible life has ended.The weld to inspect is base, all round."
    )
    expect(tab.tile("Permissible life ended").locator(".value")).to_have_text("1 of 6 turbines")
    expect(tab.column("id").filter(has_text="gauged")).to_contain_text("1 point to check")
    assert not re.search(r"earlier release|Life left|fracture|\b0°", tab.text())


def test_a_turbine_shows_its_own_target_its_extension_and_its_warnings(visit, url, turbines):
    tab, turbine = visit(url, "#/turbine?turbine=gauged&weld=base"), turbines["gauged"]
    tab.drawn("gauged")
    expect(tab.tile("Failure probability")).to_contain_text("Within its target of 1.0e-04.")
    for title in ("Failure probability", "Failure probability to the end of life"):
        assert tab.plotted(title, "layout.shapes[0].y0") == 1e-4
    extended = f"target of 2.0e-03: {years_text(turbine['extension_life']['years'])} years"
    expect(tab.tile("Permissible life")).to_contain_text(extended)
    (warning,) = turbine["welds"]["wet"]["warnings"]
    expect(tab.page.locator(".warnings li")).to_have_text([f"wet: {warning}"])
    assert (
        tab.plotted("Permissible life")[0]["y"][-1]
        == (turbine["welds"]["base"]["permissible_life"]["years"])
    )


def test_an_unconfirmed_yaw_error_says_that_it_adds_no_damage(visit, url):
    tab, answer = visit(url), api(url, "turbine", turbine="sheet")
    answer["status"]["parameters"]["yaw_misalignment_deg"] |= {"unconfirmed": True}
    tab.page.route("**/api/turbine?*", lambda route: route.fulfill(json=answer))
    tab.follow("sheet", "sheet")
    expect(tab.card("Yaw misalignment").locator(".tag").first).to_have_text("unconfirmed")
    expect(tab.card("Yaw misalignment")).to_contain_text("it is left out of the damage")


@pytest.mark.parametrize("hours", [1, 100])
def test_a_zoomed_chart_runs_from_the_figure_then_in_force_to_its_end(visit, url, hours):
    """No assessment falls within the shorter zoom."""
    start, end = iso(T0 + 49 * HOUR), iso(T0 + (49 + hours) * HOUR)
    history = api(url, "history", turbine="sheet", points=2000)
    years = dict(
        zip(history["time"], history["welds"]["base"]["permissible_life_years"], strict=True)
    )
    within = [time for time in years if start <= time <= end]
    assert bool(within) == (hours > 1)
    tab = visit(url, f"#/turbine?turbine=sheet&from={start}&to={end}")
    tab.drawn("sheet")
    (line,) = tab.plotted("Permissible life")
    assert line["x"] == [start, *within, end]
    assert line["y"] == [years[max(time for time in years if time <= x)] for x in line["x"]]
    assert tab.plotted("Soil stiffness")[1]["x"] == line["x"]


def test_a_periods_files_have_the_servers_names_and_share_no_window_with_the_next(visit, url):
    starts, edges = [], [iso(T0 + hours * HOUR) for hours in (0, 24, 48)]
    for start, end in (edges[:2], edges[1:]):
        tab = visit(url, f"#/turbine?turbine=sheet&from={start}&to={end}")
        with tab.page.expect_download() as started:
            tab.page.get_by_role("link", name="Windows CSV").click()
        name = started.value.suggested_filename
        assert "sheet" in name and start[:10].replace("-", "") in name.replace("-", "")
        starts += [
            row["start"] for row in csv.DictReader(started.value.path().read_text().splitlines())
        ]
    assert starts == [iso(T0 + hours * HOUR) for hours in range(0, 48, 6)]


def test_the_last_weeks_history_has_the_newest_assessment(visit, url, turbines):
    tab = visit(url, "#/turbine?turbine=sheet&last=week")
    with tab.page.expect_download() as started:
        tab.page.get_by_role("link", name="History CSV").click()
    *_, last = csv.DictReader(started.value.path().read_text().splitlines())
    assert last["as_of"] == turbines["sheet"]["as_of"]


def test_alerts_are_grouped_searched_and_filtered(visit, url):
    tab, listed = visit(url, "#/alerts"), api(url, "alerts")
    causes = tab.page.locator(".of-turbine li .top a")
    over, storm = "ended: Failure probability over the target", "sheet: Extreme load"
    tab.drawn("Alerts")
    expect(causes).to_have_count(len({(a["turbine"], a["kind"]) for a in listed["open"]}))
    expect(tab.card("ended").locator("li").first.locator(".member a")).to_have_text(
        ["base", "neck"]
    )
    assert storm not in causes.all_inner_texts()

    tab.press("Resolved")
    assert storm in causes.all_inner_texts() and over not in causes.all_inner_texts()
    tab.press("Both")
    tab.page.get_by_label("Kind").select_option("extreme_load")
    expect(causes).to_have_text([storm])
    tab.page.reload()
    expect(causes).to_have_text([storm])
    expect(tab.page.get_by_label("Kind")).to_have_value("extreme_load")
    tab.press("Critical")
    expect(tab.page.locator(".stack")).to_have_text("No alert fits the search and the filters.")

    tab.press("Any severity")
    tab.page.get_by_label("Kind").select_option("")
    tab.page.get_by_role("searchbox").fill("ENDED neck")
    expect(causes).to_have_text([over])
    expect(tab.card("History")).not_to_contain_text("base")


def test_an_alert_has_times_for_people_and_names_no_heading_where_all_are_alike(visit, url):
    tab = visit(url, "#/alert?turbine=sheet&id=extreme_load/sheet")
    tab.drawn("sheet: Extreme load")
    expect(tab.card("History")).to_contain_text(moment(iso(T0 + 12 * HOUR)))
    assert "2026-" not in tab.text()
    tab.page.goto(f"{url}#/alert?turbine=ended&id=annual_pf/ended/base")
    expect(tab.card("Evidence")).to_contain_text("all round")
    assert not re.search(r"\b0°|\d{4}-\d\d", tab.text())


def test_a_map_of_thousands_names_the_first_and_those_that_a_search_finds(visit, url):
    farm = api(url, "overview")
    rows = [
        farm["turbines"][-1]
        | {"id": f"T{n:04}", "rank": n + 1, "position_m": [500 * (n * 37 % 60), 500 * (n // 60)]}
        for n in range(3000)
    ]
    tab = visit(url, "#/alerts")
    tab.drawn("Alerts")
    tab.page.route("**/api/overview", lambda route: route.fulfill(json=farm | {"turbines": rows}))
    tab.follow("Farm", "verdicts")
    names = tab.page.locator(".pin .name")
    expect(tab.page.locator(".pin")).to_have_count(3000)
    assert "T0000" in names.all_inner_texts() and names.count() == 12
    boxes = [name.bounding_box() for name in names.all()]
    for a, b in combinations(boxes, 2):
        assert abs(a["x"] - b["x"]) >= a["width"] or abs(a["y"] - b["y"]) >= a["height"]
    expect(tab.card("Inspection order")).to_contain_text("These are the first 200 of 3,000.")

    tab.page.get_by_role("searchbox").fill("t2999")
    expect(tab.page.locator(".pin.found")).to_have_text(["T2999"])
    expect(names).to_have_text(["T2999"])
    assert tab.order() == ["T2999"]
