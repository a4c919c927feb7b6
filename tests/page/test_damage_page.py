"""A weld's cycles and breakdown on the page, and what the page says of a reassessment."""

import re
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect

from gauged_days import NORTH, SAMPLES, gauged_days, reference_sum, scada
from page.browser import api, has_no_holes, numbers, plain, rounded, showing
from page.test_page_states import put_old_store
from support import FARM, run, windtwin, write
from windtwin.twin.breakdown import STORM_HS, STORM_WIND
from windtwin_services.dashboard.report._wording import times_spelt

TITLE = "A: cycles and breakdown"
VIEW = "#/damage?turbine=A&weld=base"
BASE = {"turbine": "A", "weld": "base"}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    gauged_days(folder := tmp_path_factory.mktemp("damage"))
    return folder / "store"


@pytest.fixture(scope="module")
def url(store):
    with showing(store) as address:
        yield address


def settle(tab, address):
    expect(tab.page).to_have_url(re.compile(address))
    tab.drawn(TITLE)


def test_the_plots_hold_every_cycle_of_the_chosen_heading_and_days(visit, url):
    tab = visit(url, "#/turbine?turbine=A&weld=base")
    tab.drawn("A")
    tab.follow("Rainflow cycles and damage breakdown", TITLE)
    tab.page.get_by_label("Heading").select_option("0")
    for label in ("First day", "Last day"):
        tab.page.get_by_label(label).fill("2026-03-02")
    settle(tab, "heading=0&first=2026-03-02&last=2026-03-02")
    query = BASE | {"heading": 0, "start": "2026-03-02", "end": "2026-03-03"}
    bins = api(url, "cycles", **query)["bins"]
    (matrix,), (curve,) = tab.plotted("Rainflow matrix"), tab.plotted("Exceedance")
    ranges, means, counts = np.array([list(each.values()) for each in bins]).T
    cells = [
        counts[
            (left <= means)
            & (means < left + matrix["width"])
            & (low <= ranges)
            & (ranges < low + up)
        ].sum()
        for left, low, up in zip(matrix["x"], matrix["base"], matrix["y"], strict=True)
    ]
    assert [float(text.split()[0].replace(",", "")) for text in matrix["hovertext"]] == (
        pytest.approx(cells, abs=0.5)
    )
    # In the light scheme a cell darkens with the logarithm of its count.
    red, green, _ = np.array([re.findall(r"\d+", c) for c in matrix["marker"]["color"]], int).T
    assert np.corrcoef(np.log(cells), red + green)[0, 1] < -0.98
    assert sum(cells) == curve["x"][-1] == counts.sum()
    exact = reference_sum(NORTH[SAMPLES : 2 * SAMPLES], 4)
    assert np.diff([0, *curve["x"]]) @ np.power(curve["y"], 4) == pytest.approx(exact, rel=0.005)
    shown = numbers(tab.tile("Equivalent range"))[0]
    assert shown == pytest.approx((exact / 1200) ** 0.25, rel=0.01)
    with tab.page.expect_download() as download:
        tab.page.get_by_role("link", name="Cycles CSV").click()
    assert "0deg_from_2026-03-02_to_2026-03-03" in download.value.suggested_filename
    assert len(download.value.path().read_text().splitlines()) == 1 + len(bins)
    tab.page.get_by_label("Last day").fill("2026-03-01")
    expect(tab.page.locator("main")).to_contain_text("The last day is before the first.")
    tab.press("All")
    expect(tab.page.get_by_label("First day")).to_have_value("")
    expect(tab.tile("Time counted").locator("strong")).to_have_text("60 minutes")


def test_every_breakdown_is_the_apis_and_fits_a_phone_and_a_keyboard(visit, url):
    tab = visit(url, VIEW, width=360, color_scheme="dark")
    tab.drawn(TITLE)
    tab.page.get_by_role("group", name="Divide by").get_by_text("Month").focus()
    for by in ("operation", "wind", "event"):
        tab.page.keyboard.press("Tab")
        tab.page.keyboard.press("Enter")
        settle(tab, f"by={by}")
        document = api(url, "breakdown", **BASE, by=by)
        days = [row["design_life_days"] for row in document["rows"]]
        stacked = np.sum([trace["y"] for trace in tab.plotted("Life spent")], axis=0)
        assert stacked == pytest.approx(days)
        costs = [row["design_life_days_per_mwh"] for row in document["rows"]]
        assert tab.plotted("Life spent per MWh")[0]["y"] == costs
        assert numbers(tab.tile("Design life spent"))[0] == rounded(sum(days), 3)
        assert tab.card(f"Damage by {by}").locator("tbody tr").count() == len(days)
        assert (tab.overflow(), has_no_holes(tab.text())) == (0, True)
    assert all(note in plain(tab.text()) for note in document["notes"])
    expect(tab.card("Costliest storms")).to_contain_text("3 Mar 2026, 02:00")
    assert numbers(tab.card("Costliest storms").locator(".unit")) == [STORM_WIND, STORM_HS]
    expect(tab.card("Costliest stops")).to_contain_text("1 Mar 2026, 16:")


def test_a_sum_that_is_slow_holds_up_nothing_else_and_is_asked_for_once(visit, url):
    tab, held = visit(url), []
    tab.page.route("**/api/cycles?*", lambda route: held.append(route))
    tab.page.goto(url + VIEW)
    expect(tab.card("Cycles")).to_contain_text("Adding up the days.")
    expect(tab.card("Damage by month")).to_be_visible()
    with tab.page.expect_response("**/api/turbine?*"):
        expect(tab.page.locator("main")).to_have_attribute("aria-busy", "true")
    assert len(held) == 1
    held[0].continue_()
    tab.drawn(TITLE)
    expect(tab.card("Rainflow matrix")).to_be_visible()


def test_a_wrong_heading_is_explained_in_place_and_can_be_mended(visit, url):
    tab = visit(url, f"{VIEW}&heading=17")
    tab.drawn(TITLE)
    expect(tab.card("Cycles")).to_contain_text("No cycles are counted at 17 degrees.")
    tab.page.get_by_label("Heading").select_option("30")
    expect(tab.card("Rainflow matrix")).to_contain_text("at 30°")
    tab.forgive("422")


def test_a_weld_without_cycles_says_why(visit, url, tmp_path):
    with showing(put_old_store(tmp_path, 4)) as old:
        for address, turbine in ((url, "B"), (old, "A")):
            tab = visit(address, f"#/damage?turbine={turbine}&weld=base")
            tab.drawn(f"{turbine}: cycles and breakdown")
            why = api(address, "cycles", turbine=turbine, weld="base")["notes"][0]
            expect(tab.card("No counted cycles")).to_contain_text(times_spelt(why))
            expect(tab.page.get_by_role("link", name="Cycles CSV")).to_be_hidden()
            expect(tab.card("Damage by month")).to_be_visible()
            assert has_no_holes(tab.text())
            tab.page.close()


def test_a_conflict_points_to_a_reassessment_which_an_open_page_then_shows(visit, store, tmp_path):
    store = shutil.copytree(store, tmp_path / "store")
    farm = write(tmp_path / "farm.yaml", FARM)
    corrected = write(tmp_path / "<b>.csv", scada("A", stronger=2).write_csv())
    run(farm, [corrected], store)
    assert "'windtwin reassess FARM FILE --replace'" in windtwin("rejected", "--store", store).out
    with showing(store) as url:
        tab = visit(url, "#/quality")
        expect(tab.card("Rejected rows")).to_contain_text("reassess FARM FILE with --replace")
        tab.page.goto(url + VIEW)
        tab.drawn(TITLE)
        expect(tab.card("Reassessed")).to_be_hidden()
        write(farm, FARM.replace("wall_mm: 25", "wall_mm: 25, scf: 1.5"))
        assert windtwin("reassess", farm, corrected, "--replace", "--store", store).code == 0
        expect(tab.card("Reassessed")).to_contain_text("were derived again")
        tab.drawn(TITLE)
        damage = api(url, "breakdown", **BASE)["damage"]
        assert numbers(tab.tile("Damage from data"))[0] == rounded(damage, 3)
        tab.follow("What changed", "Reassessments")
        (made,) = api(url, "reassessments", turbine="A")["reassessments"]
        listed = tab.card("Reassessment 1")
        for words in ("scf", "<b>.csv", "A mud"):
            expect(listed).to_contain_text(words)
        expect(listed.locator("tbody")).not_to_contain_text("B base")
        (weld,) = (each for each in made["welds"] if each["weld"] == "base")
        shown = numbers(listed.locator('[data-label="Damage"]').first)
        assert shown == [rounded(weld[side]["damage"], 3) for side in ("before", "after")]
        assert has_no_holes(tab.text())
        tab.page.close()
