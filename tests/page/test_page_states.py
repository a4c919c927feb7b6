"""The page before there is a store, with an old one, and after its server has gone."""

import lzma
from pathlib import Path
from urllib.parse import urlsplit

from playwright.sync_api import expect

from page.browser import has_no_holes, showing
from support import write

STORED = Path(__file__).parents[1] / "formats/1/windtwin.sqlite.xz"


def put_old_store(folder):
    write(folder / "part", lzma.decompress(STORED.read_bytes())).rename(folder / "windtwin.sqlite")
    return folder


def test_it_waits_for_a_store_and_marks_its_figures_while_the_server_is_gone(visit, tmp_path):
    with showing(tmp_path) as url:
        tab = visit(url)
        tab.drawn("Waiting for the first results")
        put_old_store(tmp_path)
        tab.drawn("test")
        expect(tab.page.get_by_role("alert")).to_be_hidden()
    expect(tab.page.get_by_role("alert")).to_contain_text("These figures are not live")
    expect(tab.page.get_by_role("status")).to_have_text("No connection")
    expect(tab.page.locator("main")).to_have_css("filter", "grayscale(1)")
    tab.follow("Alerts", "The twin does not answer")
    with showing(tmp_path, urlsplit(url).port):
        tab.drawn("Alerts")
        expect(tab.page.get_by_role("status")).to_have_text("Connected")
        expect(tab.page.get_by_role("alert")).to_be_hidden()
        tab.page.close()
    tab.forgive("503", "ERR_CONNECTION", "ERR_EMPTY_RESPONSE")


def test_a_store_of_version_1_shows_what_it_has(visit, tmp_path):
    with showing(put_old_store(tmp_path)) as url:
        tab = visit(url)
        tab.drawn("test")
        expect(tab.card("Map")).to_contain_text("No turbine has a position.")
        expect(tab.page.get_by_text("Simulated data")).to_be_hidden()
        expect(tab.page.locator(".facts")).to_contain_text("days ago")
        assert has_no_holes(tab.text())
        tab.follow("A", "A")
        expect(tab.tile("Failure probability").locator(".value")).to_have_text("5.3e-4 a year")
        for title in ("Failure probability to the end of life", "Sensors", "Damage forecast"):
            expect(tab.card(title)).to_contain_text("An earlier release did not store it.")
        assert has_no_holes(tab.text())
        title = "A: Failure probability over the target"
        tab.follow(title, title)
        expect(tab.card("What was found")).to_contain_text("over the target of 1.0e-06")
        assert has_no_holes(tab.text())
        tab.page.close()


def test_a_wrong_address_says_what_is_wrong(visit, tmp_path):
    with showing(put_old_store(tmp_path)) as url:
        tab = visit(url)
        for view, why in (
            ("#/turbine?turbine=Z", "The store has no turbine 'Z'."),
            ("#/alert?turbine=A&id=none", "Turbine A has had no alert none."),
            ("#/constructor", "This page has no such view."),
        ):
            tab.page.goto(url + view)
            expect(tab.page.locator(".notice")).to_contain_text(why)
        tab.follow("Go to the farm", "test")
        tab.page.close()
    tab.forgive("404")


def test_rounding_never_hides_what_is_small(visit, tmp_path):
    cases = [
        ("probability", [3.14e-300], "3.1e-300"),
        ("amount", [1.234e-9], "1.23e-9"),
        ("amount", [999.7], "1,000"),
        ("share", [1e-12, 1], "<1 %"),
        ("share", [1 - 1e-12, 1], ">99 %"),
        ("ratio", [1.004], "1.004"),
        ("years", [0.01], "<0.1"),
        ("years", [None], ">999"),
        ("fixed", [-0.01, 1], "0.0"),
    ]
    script = """async cases => {
        const format = await import(new URL("page/format.js", location));
        return cases.map(([name, values]) => format[name](...values).replace("\\u00a0", " "));
    }"""
    with showing(put_old_store(tmp_path)) as url:
        page = visit(url).page
        assert page.evaluate(script, [list(case) for case in cases]) == [case[2] for case in cases]
        page.close()
