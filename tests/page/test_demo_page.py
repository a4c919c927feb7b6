"""The page over the finished demo."""

import re

import httpx
import pytest
from playwright.sync_api import expect

from page.browser import api, has_no_holes, numbers, rounded, showing
from windtwin.twin.history import years_text
from windtwin_services.dashboard.report._wording import times_spelt

ALERT = "T02: Loss of stiffness"
SCREENS = {
    "desktop": {"width": 1280, "color_scheme": "light"},
    "phone": {"width": 360, "color_scheme": "dark", "has_touch": True},
}


@pytest.fixture(scope="module")
def url(demo_status, demo_store):
    with showing(demo_store) as address:
        yield address


def brightness(colour):
    return sum(map(int, re.findall(r"\d+", colour)[:3])) / 3


@pytest.mark.parametrize("screen", SCREENS)
def test_a_walk_from_the_farm_to_a_turbine_to_its_alert_and_back(visit, url, screen):
    tab = visit(url, **SCREENS[screen])
    tab.drawn("demo")
    expect(tab.page.get_by_text("Simulated data")).to_be_visible()
    assert not any("plotly" in request for request in tab.requests)
    for link, title, charts in (("T02", "T02", 14), (ALERT, ALERT, 2), ("Alerts", "Alerts", 0)):
        assert tab.overflow() == 0
        tab.follow(link, title)
        expect(tab.page.locator(".chart .svg-container")).to_have_count(charts)
        assert has_no_holes(tab.text())
        if charts:
            drag = tab.plotted("Soil stiffness", "layout.dragmode")
            assert drag == {"desktop": "zoom", "phone": False}[screen]
    assert tab.overflow() == 0
    for title in (ALERT, "T02", "demo"):
        tab.page.go_back()
        tab.drawn(title)
    expect(tab.column("id").first).to_be_in_viewport()


def test_the_farms_figures_are_the_apis(visit, url):
    tab, farm = visit(url), api(url, "overview")
    tab.drawn("demo")
    assert tab.order() == [row["id"] for row in farm["turbines"]]
    for index, row in enumerate(farm["turbines"]):
        pf, damage, life = (numbers(tab.column(key).nth(index)) for key in ("pf", "damage", "life"))
        assert pf == [rounded(row["annual_pf"], 2), round(row["annual_beta"], 2)]
        assert damage[0] == rounded(row["damage"], 3)
        assert life[0] == float(years_text(row["permissible_life"]["years"]))
    shortest = min(row["permissible_life"]["years"] for row in farm["turbines"])
    expect(tab.tile("Shortest permissible life").locator("strong")).to_have_text(
        years_text(shortest)
    )
    expect(tab.tile("Inspect first")).to_contain_text("T02It has lost stiffness.")
    expect(tab.column("data").first).to_have_text("2 Mar 2026 00:00", use_inner_text=True)


def test_the_map_has_north_up_and_rings_the_turbine_with_an_alert(visit, url):
    tab = visit(url)
    tab.drawn("demo")
    home, east, north = (
        tab.page.locator(f'.pin[data-key="{name}"]').bounding_box()
        for name in ("T01", "T02", "T03")
    )
    assert east["x"] - home["x"] == pytest.approx(home["y"] - north["y"], abs=1)
    assert east["x"] - home["x"] > 100
    bar = tab.page.locator(".map .scale")
    metres_a_pixel = numbers(bar)[0] / bar.bounding_box()["width"]
    assert (east["x"] - home["x"]) * metres_a_pixel == pytest.approx(900, rel=0.02)
    assert sorted(tab.page.locator(".pin .name").all_inner_texts()) == ["T01", "T02", "T03", "T04"]
    tab.page.locator(".pin.alerted").click()
    expect(tab.page.locator("h1")).to_have_text("T02")


def test_a_turbines_figures_and_charts_are_the_apis(visit, url):
    tab = visit(url, "#/turbine?turbine=T02&weld=mudline")
    status = api(url, "turbine", turbine="T02")["status"]
    history = api(url, "history", turbine="T02", points=200)
    tab.drawn("T02")
    for name, source in (("mudline", "modelled"), ("tower_base", "measured")):
        weld, past = status["welds"][name], history["welds"][name]
        shown = [numbers(tab.tile(t).locator(".value")) for t in ("Failure probability", "Damage")]
        assert shown == [[rounded(weld["annual_pf"], 2)], [rounded(weld["damage"], 3)]]
        expect(tab.tile("Damage")).to_contain_text(f"< 0.1 % {source}, > 99.9 % assumed")
        (ahead,) = tab.plotted("Failure probability to the end of life")
        assert ahead["y"] == weld["annual_pf_by_year"]
        (petals,) = tab.plotted("Damage round the wall")
        assert petals["r"] == [heading[source] for heading in weld["headings"]]
        assert [t["y"] for t in tab.plotted("Damage by source")] == [past[source], past["assumed"]]
        assert [t["y"] for t in tab.plotted("Damage from data alone")] == [past[source]]
        (loads,) = tab.plotted("Equivalent stress range")
        assert loads["y"] == history["del_mpa"]["welds"][name][source]
        median = status["forecast"]["damage"][name]["p50"]
        assert rounded(median, 2) in numbers(tab.card("Damage forecast"))
        tab.press("tower_base")

    soil, card = status["parameters"]["soil_stiffness"], tab.card("Soil stiffness")
    assert numbers(card.locator(".now")) == [round(soil[k], 2) for k in ("mean", "low", "high")]
    band, line = tab.plotted("Soil stiffness")[:2]
    assert (line["x"], line["y"][-1]) == (history["time"], soil["mean"])
    assert {soil["low"], soil["high"]} <= set(band["y"])
    expect(card.locator(".tag")).to_have_text("estimated")
    expect(card.locator(".xtick text").first).to_contain_text("00:00")
    expect(tab.card("Yaw misalignment").locator(".tag")).to_have_text("prior")
    expect(tab.card("Sensors").locator("tbody tr")).to_have_count(len(status["sensors"]))


def test_an_alert_shows_its_evidence_and_follows_the_colour_scheme(visit, url):
    tab = visit(url, "#/alert?turbine=T02&id=stiffness_loss/T02")
    listed = api(url, "alerts")
    (alert,), (first,) = listed["open"], listed["changes"]
    tab.drawn(ALERT)
    expect(tab.card("What was found")).to_contain_text(times_spelt(alert["message"]))
    expect(tab.card("What to do")).to_contain_text(alert["action"])
    expect(tab.card("Evidence")).to_contain_text(f"{alert['evidence']['now_hz']:.4f} Hz")
    expect(tab.card("Evidence")).to_contain_text(times_spelt(alert["evidence"]["first_seen"]))
    expect(tab.card("History")).to_contain_text(times_spelt(first["message"]))

    card = tab.card("First frequency")
    assert brightness(tab.plotted("First frequency", "layout.paper_bgcolor")) > 200
    tab.page.emulate_media(color_scheme="dark")
    dark = card.evaluate("card => getComputedStyle(card).backgroundColor")
    assert brightness(dark) < 50
    expect(card.locator(".main-svg").first).to_have_css("background-color", dark)


def test_the_table_is_sorted_and_searched_by_keyboard_and_the_address_keeps_that(visit, url):
    tab, rows = visit(url), api(url, "overview")["turbines"]
    falling = [row["id"] for row in sorted(rows, key=lambda row: -row["annual_pf"])]
    tab.drawn("demo")
    button = tab.page.get_by_role("button", name="Failure probability")
    button.press("Enter")
    assert tab.order() == falling != [row["id"] for row in rows]
    tab.page.keyboard.press("Space")
    expect(button).to_be_focused()
    tab.page.reload()
    tab.drawn("demo")
    assert tab.order() == falling[::-1]
    expect(tab.page.locator("th[aria-sort=ascending]")).to_contain_text("Failure probability")

    tab.page.goto(f"{url}#/?find=t")
    expect(tab.page.get_by_role("searchbox")).to_have_value("t")
    tab.drawn("demo")
    tab.page.get_by_role("searchbox").press("End")
    tab.page.keyboard.type("03")
    assert tab.order() == tab.page.locator(".pin.found").all_inner_texts() == ["T03"]


def test_the_files_are_guarded_and_can_be_cached(url):
    with httpx.Client(base_url=url, trust_env=False) as client:
        index, script = client.get(""), client.get("page/main.js")
        policy = index.headers["content-security-policy"]
        assert "default-src 'none'" in policy
        assert "unsafe" not in policy
        again = client.get("page/main.js", headers={"If-None-Match": script.headers["etag"]})
        assert again.status_code == 304
        plotly = client.get(re.search(r"page/plotly-[^\"]+", index.text)[0])
        assert "immutable" in plotly.headers["cache-control"]
        assert client.get("page/__init__.py").status_code == 404
