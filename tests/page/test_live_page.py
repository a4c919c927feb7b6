"""The page of a served twin that has a token, odd names and turbines of every kind."""

import json
import re

import pytest
from playwright.sync_api import expect

from page.browser import has_no_holes, numbers, rounded
from served import Served
from support import write

TOKEN = "sésame"
NAMES = ["<script>", "=1+1", "x'; --", "<b>a/b#c%d</b>", "__proto__"]
FARM_NAME, WELD, SENSOR = "<i>farm</i>", "<b>%{y}</b>&amp;", "<img src=x>"
THICK = {"elevation_m": 10, "wall_mm": 120}
FARM = {
    "name": FARM_NAME,
    "target_annual_pf": 1e-6,
    "site": {"iec_class": "IIB", "water_depth_m": 20},
    "defaults": {
        "model": "nrel-5mw-oc3",
        "commissioned": "2020-01-01",
        "welds": {WELD: {"elevation_m": 10}},
    },
    "turbines": [
        *({"id": name, "position_m": [500 * n, 0]} for n, name in enumerate(NAMES[:-1])),
        {
            "id": NAMES[-1],
            "welds": {"__proto__": {"elevation_m": 10}},
            "sensors": {
                SENSOR: {
                    "kind": "acceleration",
                    "elevation_m": 87.6,
                    "axis": "fore_aft",
                    "unit": "m/s2",
                }
            },
        },
        {"id": "young", "commissioned": "2026-02-28", "welds": {WELD: THICK}},
        {"id": "planned", "commissioned": "2030-01-01"},
        {
            "id": "sized",
            "model": {"rated_power_kw": 5000, "rotor_diameter_m": 126, "hub_height_m": 90},
        },
    ],
}


@pytest.fixture(scope="module")
def twin(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    farm = write(folder / "farm.yaml", json.dumps(FARM))
    with Served(farm, folder / "store", WINDTWIN_API_TOKEN=TOKEN) as served:
        served.client.headers.update({b"Authorization": f"Bearer {TOKEN}".encode()})
        for hour in ("00", "06"):
            send(served, f"2026-03-01T{hour}")
        served.status_when(lambda now: len(now["turbines"]) == len(FARM["turbines"]))
        yield served


def send(twin, hour, wind_speed=12):
    """A window for each of NAMES, and the wait until it is assessed."""
    row = {"time": f"{hour}:00:00Z", "wind_speed": wind_speed, "yaw": 240}
    twin.post("scada", *(row | {"turbine": name} for name in NAMES))

    def has_them(status):
        ends = {status["turbines"].get(name, {}).get("data_until") for name in NAMES}
        return ends == {f"{hour}:10:00Z"}

    twin.status_when(has_them)


@pytest.fixture
def tab(visit, twin):
    tab = visit(f"{twin.url}/")
    tab.give(TOKEN)
    tab.drawn(FARM_NAME)
    tab.forgive("401")
    return tab


def test_the_token_is_asked_for_once_and_downloads_carry_it(visit, twin):
    tab = visit(f"{twin.url}/", "#/alerts")
    tab.drawn("This twin needs its token")
    tab.give("wrong")
    expect(tab.page.get_by_text("The twin refused that token.")).to_be_visible()
    tab.give(TOKEN)
    tab.drawn("Alerts")
    tab.forgive("401")
    tab.page.reload()
    tab.follow("Farm", FARM_NAME)
    for link, route in (("Welds CSV", "export/welds.csv"), ("Report", "report")):
        with tab.page.expect_download() as started:
            tab.page.get_by_role("link", name=link).click()
        named = twin.get(f"/api/{route}").headers["content-disposition"]
        assert f'filename="{started.value.suggested_filename}"' in named
        assert "planned" in started.value.path().read_text()
    assert not any("same" in url for url in (tab.page.url, *tab.requests))


def test_names_stay_text(tab, twin):
    foreign = tab.page.locator("main").locator("script, b, img, i:not([class])")
    assert set(NAMES) <= set(tab.order())
    assert sorted(tab.page.locator(".pin").all_inner_texts()) == sorted(NAMES[:-1])
    expect(tab.card("Map")).to_contain_text("for want of a position: 4 turbines")
    assert foreign.count() == 0
    messages = {a["turbine"]: a["message"] for a in twin.get("/api/alerts").json()["open"]}
    for name in NAMES:
        tab.follow(name, name)
        weld = "__proto__" if name == "__proto__" else WELD
        expect(tab.page.get_by_role("group", name="Weld")).to_have_text(weld)
        assert tab.plotted("Damage from data alone")[0]["y"][-1] > 0
        assert name != "__proto__" or SENSOR in tab.card("Sensors").inner_text()
        assert (foreign.count(), tab.page.title()) == (0, f"{name} · {FARM_NAME} · windtwin")
        title = f"{name}: Failure probability over the target"
        tab.follow(title, title)
        expect(tab.card("What was found")).to_contain_text(messages[name])
        assert foreign.count() == 0
        assert has_no_holes(tab.text())
        tab.follow("Farm", FARM_NAME)


def test_what_is_unknown_tiny_or_generic_says_so(tab, twin):
    for _ in ("falling", "rising"):
        tab.press("Permissible life")
        assert tab.order()[-1] == "planned"
    expect(tab.column("life").last).to_have_text("unknownNot commissioned yet.")
    expect(tab.column("id").filter(has=tab.page.locator(".generic"))).to_contain_text("sized")
    expect(tab.tile("Permissible life ended")).to_contain_text("1 more unknown.")

    for _ in ("falling", "rising"):
        tab.press("Failure probability")
        assert tab.order()[-1] == "planned"
    tiny = twin.get("/api/status").json()["turbines"]["young"]["welds"][WELD]["annual_pf"]
    assert 0 < tiny < 1e-9
    assert numbers(tab.column("pf").first)[0] == rounded(tiny, 2)

    tab.follow("planned", "planned")
    assert tab.page.locator(".tile .value").all_inner_texts() == ["Unknown"] * 9
    expect(tab.tile("Damage")).to_contain_text("Not commissioned yet.")
    assert has_no_holes(tab.text())
    tab.page.go_back()
    tab.follow("sized", "sized")
    expect(tab.tile("Permissible life").locator(".tag")).to_have_text(
        ["modelled", "assumed", "generic"]
    )
    expect(tab.page.locator(".facts")).to_contain_text("No data from this turbine")
    expect(tab.card("Damage round the wall")).to_contain_text("No damage comes from data.")
    assert has_no_holes(tab.text())


def test_new_data_arrives_and_leaves_order_focus_scroll_and_zoom_alone(tab, twin):
    tab.press("Turbine")
    order, link = tab.order(), tab.column("id").get_by_role("link", name="=1+1")
    link.focus()
    tab.page.mouse.wheel(0, 200)
    expect(tab.page.locator("h1")).not_to_be_in_viewport()
    send(twin, "2026-03-01T12")
    expect(tab.page.locator(".facts")).to_contain_text("1 Mar 2026, 12:10 UTC")
    assert tab.order() == order
    expect(link).to_be_focused()
    expect(tab.page.locator("h1")).not_to_be_in_viewport()

    tab.page.keyboard.press("Enter")
    tab.drawn("=1+1")
    tab.zoom("Soil stiffness")
    zoomed = tab.plotted("Soil stiffness", "layout.xaxis.range")
    assert [end[:13] for end in zoomed] == ["2026-03-01T03", "2026-03-01T09"]
    before = tab.card("Soil stiffness").bounding_box()
    send(twin, "2026-03-01T18", wind_speed=48)
    expect(tab.page.locator(".facts")).to_contain_text("1 Mar 2026, 18:10 UTC")
    assert tab.plotted("Damage by source", "layout.xaxis.range") == zoomed
    assert tab.card("Soil stiffness").bounding_box() == pytest.approx(before, abs=1)
    tab.press(re.compile("^All$"))
    assert tab.plotted("Damage by source")[0]["x"][-1] == "2026-03-01T18:10:00Z"
    tab.follow("=1+1: Extreme load", "=1+1: Extreme load")
    expect(tab.card("Evidence")).to_contain_text("48.0 m/s")


def test_a_rejected_rows_reason_is_read_as_it_comes_and_stays_text(tab, twin):
    tab.follow("Data quality", "Data quality")
    expect(tab.card("Rejected rows")).to_contain_text("No row was rejected.")
    expect(tab.card("Duplicates")).to_contain_text("Duplicates are not stored")
    expect(tab.card("Sensors").locator("tbody tr")).to_contain_text([SENSOR])
    row = {"time": "2026-03-01T00:10:00Z", "turbine": NAMES[3], "wind_speed": 9}
    twin.post(
        "scada", row | {"wind_speed": 250}, row | {"turbine": SENSOR}, row | {"<b>": 1}, "<b>"
    )
    fast = tab.reason("Rejected rows", "wind_speed is outside")
    expect(fast.locator("td")).to_contain_text([NAMES[3], "1 Mar 2026, 00:10:00", "250"])
    unknown = tab.reason("Rejected rows", f"the farm file has no turbine '{SENSOR}'")
    expect(unknown).to_contain_text("1 row")
    expect(unknown.get_by_role("link")).to_have_count(0)
    expect(tab.reason("Rejected rows", "cannot be read").locator("code")).to_contain_text("<b>")
    expect(tab.reason("Dropped values", "<b>")).to_contain_text("1 value")
    assert tab.page.locator("main").locator("script, b, img, i").count() == 0
    assert has_no_holes(tab.text().replace("an object", ""))

    tab.follow("Farm", FARM_NAME)
    tab.follow("3 rows rejected", "Data quality")
    fast.get_by_role("link").first.click()
    expect(tab.card("Rejected rows").locator("h4")).to_contain_text(["wind_speed is outside"])
    expect(unknown).to_have_count(0)
    tab.follow("Open the turbine", NAMES[3])


def test_signing_out_forgets_the_token_and_the_figures_in_every_tab(tab):
    page, locked = tab.page, "This twin needs its token"
    with page.context.expect_page() as opened:
        page.evaluate("() => { open(location.href); }")
    copy = opened.value
    expect(copy.locator("h1")).to_have_text(FARM_NAME)
    page.clock.install()
    page.reload()  # The false clock cannot cancel a timer of the real one.
    tab.follow("young", "young")
    held = []
    page.route("**/api/turbine?*", lambda route: held.append(route))
    with page.expect_request("**/api/turbine?*"):
        page.evaluate("dispatchEvent(new Event('refetch'))")

    tab.press("Sign out")
    expect(copy.locator("h1")).to_have_text(locked)
    tab.requests.clear()
    with page.expect_response("**/api/turbine?*") as late:
        held[0].continue_()
    assert late.value.json()["turbine"] == "young"
    page.clock.run_for(60_000)
    tab.drawn(locked)
    assert (tab.requests, page.title()) == ([], f"{locked} · windtwin")
    for each in (page, copy):
        assert each.evaluate("sessionStorage.length + localStorage.length") == 0
    assert "young" not in page.content()

    for move in (page.go_back, page.reload):
        with page.expect_response(lambda response: "/api/" in response.url) as answer:
            move()
        assert "authorization" not in answer.value.request.headers
        tab.drawn(locked)
        expect(page.get_by_role("button", name="Sign out")).to_be_hidden()
    tab.give(TOKEN)
    tab.drawn(FARM_NAME)
    expect(page.get_by_role("button", name="Sign out")).to_be_visible()
    tab.forgive("401")
