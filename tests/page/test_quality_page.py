"""The view of data quality, with data that was lost in every way and sensors in every state."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

from page import rejected
from page.browser import api, has_no_holes, numbers, plain, showing
from served import Served
from support import FARM, T0, ring_strain, run, table, windtwin, write
from windtwin import load_farm
from windtwin.core.messages import Scada
from windtwin.core.time import DAY, SECOND, WINDOW
from windtwin.twin.isolation import failure
from windtwin_services.dashboard.recording import record
from windtwin_services.runtime.embedded.store import writing

MORE_SENSORS = """\
      FA: {kind: acceleration, elevation_m: 87.6, axis: fore_aft, unit: m/s2}
      old: {kind: acceleration, elevation_m: 60, axis: fore_aft, unit: m/s2, retired: true}
  - id: B
"""


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("quality")
    farm = write(folder / "farm.yaml", FARM.replace("  - id: B\n", MORE_SENSORS))
    now, strain = T0 + 20 * DAY, ring_strain(2, 3000)[0]
    strain["N"][1000:2000] = 0
    samples, wind = np.arange(3000) * SECOND // 5, [9.0, 201.0, 202.0, 203.0, 204.0, 9.0]
    files = {
        "shaking": table(now - 5 * DAY + samples, "A", {"SS": strain["E"] % 1}),
        "strain": table(now + samples, "A", strain),
        "scada": table(now + WINDOW * np.arange(6), "B", {"wind_speed": wind}),
        "pitch": table([now], "A", {"wind_speed": [9.0], "pitch": [777.0]}),
        "late": table([T0 + 19 * DAY, T0], "B", {"wind_speed": [8.0, 8.0]}),
    }
    *early, late = (write(folder / f"{name}.csv", rows.write_csv()) for name, rows in files.items())
    run(farm, early, folder / "store")
    run(farm, [late], folder / "store")
    return folder / "store"


@pytest.fixture(scope="module")
def url(store):
    with showing(store) as address:
        yield address


def rows(within):
    cells = (row.locator("td").all_inner_texts() for row in within.locator("tbody tr").all())
    return [[plain(cell).split("\n")[0] for cell in row] for row in cells]


@pytest.mark.parametrize("width", [1280, 800, 360])
def test_rejected_rows_dropped_values_and_late_rows_are_told_apart(visit, url, store, width):
    tab = visit(url, width=width)
    tab.follow("4 rows rejected", "Data quality")
    titles = "Rejected rows", "Dropped values", "Rows too late"
    assert [numbers(tab.tile(title))[0] for title in titles] == [4, 1001, 1]
    fast = tab.reason("Rejected rows", "wind_speed is outside")
    expect(fast).to_contain_text("from 21 Mar 2026, 00:10 UTC to 21 Mar 2026, 00:40 UTC. Turbine B")
    assert rows(fast) == [
        ["B", f"21 Mar 2026, 00:{n}0:00", f"{store.parent / 'scada.csv'}, line {n + 2}", f"20{n}"]
        for n in (4, 3, 2)
    ]
    expect(tab.reason("Dropped values", "pitch is outside")).to_contain_text("777")
    expect(tab.reason("Dropped values", "N is faulty")).to_contain_text("1,000 values")
    expect(tab.reason("Rows too late", "lateness")).to_contain_text("1 Mar 2026, 00:00:00")
    assert has_no_holes(tab.text())
    assert tab.overflow() == 0


def test_sensors_that_need_a_visit_come_first_and_a_retired_one_is_no_fault(visit, url):
    tab = visit(url, "#/quality")
    tab.drawn("Data quality")
    assert [row[:2] for row in rows(tab.card("Sensors"))] == [
        ["A N", "Faulty"],
        ["A SS", "Silent"],
        ["A FA", "Never heard"],
        *([f"A {name}", "No fault"] for name in "ESW"),
        ["A old", "Retired"],
    ]
    expect(tab.tile("Sensors to check").locator(".value")).to_have_text("3 of 6 sensors")
    expect(tab.card("Open alerts on data")).to_contain_text("A: Sensor fault")


def test_a_turbine_and_its_alerts_on_data_lead_to_its_own_part(visit, url):
    tab = visit(url, "#/turbine?turbine=B")
    tab.follow("Its data quality", "Data quality")
    titles = "Rejected rows", "Dropped values", "Rows too late"
    assert [numbers(tab.tile(title))[0] for title in titles] == [4, 0, 1]
    expect(tab.card("Sensors")).to_contain_text("There are no gauges or accelerometers.")
    expect(tab.card("Open alerts on data")).to_have_count(0)
    tab.page.get_by_label("Turbine").select_option("")
    expect(tab.tile("Dropped values")).to_contain_text("1,001")
    tab.follow("Alerts", "Alerts")
    tab.follow("Data quality of A", "Data quality")
    assert [numbers(tab.tile(title))[0] for title in titles] == [0, 1001, 0]


def test_thousands_of_reasons_are_listed_in_part_and_can_be_searched(visit, store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store")
    with writing(copy) as connection:
        rejected.fill(connection)
        rejected.assert_listed(connection)
    with showing(copy) as url:
        tab = visit(url, "#/quality")
        reasons = tab.card("Rejected rows").locator("h4")
        expect(tab.card("Rejected rows")).to_contain_text("These are 10 of 1,204 reasons.")
        expect(tab.reason("Rejected rows", "burst")).to_contain_text("and 2 more.")
        expect(tab.card("Rows too late")).to_contain_text("to outside the calendar.")
        tab.press("Show more")
        expect(reasons).to_have_count(100)
        tab.press("Most recent")
        expect(reasons.first).to_have_text("100% new")
        tab.page.get_by_label("Search the reasons").fill("g1199")
        tab.page.keyboard.press("Enter")
        expect(reasons).to_have_text(["no turbine 'G1199'"])
        tab.page.get_by_label("Search the reasons").clear()
        expect(reasons).to_have_count(100)
        tab.page.close()


def test_records_set_aside_come_first_with_the_commands_to_run(visit, store, tmp_path):
    copy = shutil.copytree(store, tmp_path / "store")
    failed = failure("damage", Scada(turbine="A", time=T0, wind_speed=9), KeyError("<b>"))
    with writing(copy) as connection:
        record(connection, load_farm(store.parent / "farm.yaml"), [failed])
        connection.commit()
    with showing(copy, farm=store.parent / "farm.yaml") as url:
        tab = visit(url, "#/turbine?turbine=A")
        tab.follow("A: Records set aside", "A: Records set aside")
        tab.follow("Its data quality", "Data quality")
        card = tab.card("Records set aside")
        expect(tab.page.locator(".card, .tile").first).to_contain_text("windtwin set-aside retry")
        ((*about, id_, _),) = rows(card)
        why = "the damage stage failed on it: KeyError: '<b>'"
        assert about == ["A", "1 Mar 2026, 00:00:00", "damage", why]
        assert "set_aside" not in api(url, "overview")["turbines"][0]["reasons"]
        assert tab.overflow() == 0

        assert windtwin("set-aside", "retry", "--all", "--store", copy).code == 0
        expect(card).to_contain_text("to be retried")
        tab.page.get_by_label("Turbine").select_option("B")
        expect(card).to_have_count(0)
        tab.page.get_by_label("Turbine").select_option("")
        expect(card).to_have_count(1)
        assert windtwin("set-aside", "drop", id_, "--store", copy).code == 0
        expect(card).to_have_count(0)
        expect(tab.reason("Rejected rows", why)).to_contain_text("1 row")
        tab.page.close()


def test_it_tells_why_a_twin_has_no_results_yet(visit, tmp_path):
    with Served(write(tmp_path / "farm.yaml", FARM), tmp_path / "store") as twin:
        tab = visit(f"{twin.url}/")
        tab.follow("Data quality", "Data quality")
        row = {"time": "2023-03-01T00:00:00Z", "turbine": "A", "wind_speed": 9}
        assert twin.client.post("/api/ingest/scada", json=row).status_code == 422
        expect(tab.reason("Rejected rows", "before commissioning")).to_contain_text("Turbine A")
        assert api(tab.url, "status")["as_of"] is None
        expect(tab.tile("Sensors to check")).to_contain_text("5 never heard")
        assert has_no_holes(tab.text())
        tab.page.close()
