"""The page before there is a store, with an old one, and after its server has gone."""

import lzma
import re
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from page.browser import api, has_no_holes, numbers, plain, showing
from support import write
from windtwin.twin.history import NO_VERDICT, until_text, years_text
from windtwin_services.dashboard.report import _wording as wording

FORMATS = Path(__file__).parents[1] / "formats"


def put_old_store(folder, version=1):
    write(folder / "farm.yaml", (FORMATS / f"{version}/farm.yaml").read_text())
    packed = (FORMATS / f"{version}/windtwin.sqlite.xz").read_bytes()
    write(folder / "part", lzma.decompress(packed)).rename(folder / "windtwin.sqlite")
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
        expect(tab.tile("Failure probability").locator(".value")).to_have_text("5.3e-04 a year")
        for title in ("Failure probability to the end of life", "Sensors", "Damage forecast"):
            expect(tab.card(title)).to_contain_text("An earlier release did not store it.")
        assert has_no_holes(tab.text())
        title = "A: Failure probability over the target"
        tab.follow(title, title)
        expect(tab.card("What was found")).to_contain_text("over the target of 1.0e-06")
        assert has_no_holes(tab.text())
        tab.page.close()


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 4])
def test_an_earlier_releases_results_say_why_they_have_no_verdict(visit, tmp_path, version):
    why = re.compile(re.escape(NO_VERDICT), re.IGNORECASE)
    with showing(put_old_store(tmp_path, version)) as url:
        tab = visit(url)
        tab.drawn("test")
        expect(tab.tile("Shortest permissible life")).to_contain_text(why)
        expect(tab.card("Inspection order")).to_contain_text(why)
        expect(tab.tile("Inspect first")).to_contain_text("It is over the target.")
        tab.follow("B", "B")
        expect(tab.tile("Permissible life")).to_contain_text(why)
        assert has_no_holes(tab.text())
        tab.press("Week")
        assert has_no_holes(tab.text())
        tab.page.close()


@pytest.mark.parametrize("version", sorted(int(path.name) for path in FORMATS.iterdir()))
def test_an_earlier_releases_store_has_its_data_quality(visit, tmp_path, version):
    with showing(put_old_store(tmp_path, version)) as url:
        tab = visit(url, "#/quality")
        tab.drawn("Data quality")
        assert numbers(tab.tile("Rejected rows"))[0] == api(url, "status")["rejected"]
        sensors = "did not store the sensors" if version == 1 else "A SS"
        expect(tab.card("Sensors")).to_contain_text(sensors)
        assert has_no_holes(tab.text())
        expect(tab.page.get_by_role("button", name="Sign out")).to_be_hidden()
        tab.page.close()


def test_a_wrong_address_says_what_is_wrong(visit, tmp_path):
    with showing(put_old_store(tmp_path)) as url:
        tab = visit(url)
        for view, why in (
            ("#/turbine?turbine=Z", "The store has no turbine 'Z'."),
            ("#/alert?turbine=A&id=none", "Turbine A has had no alert none."),
            ("#/quality?turbine=Y", "The store has no turbine 'Y'."),
            ("#/constructor", "This page has no such view."),
        ):
            tab.page.goto(url + view)
            expect(tab.page.locator(".notice")).to_contain_text(why)
        tab.follow("Go to the farm", "test")
        tab.page.close()
    tab.forgive("404")


def test_figures_are_written_as_in_the_report_and_none_is_rounded_away(visit, tmp_path):
    sizes = [0, 3.14e-300, 1.234e-9, 0.001, 0.0999, 0.996, 12.34, 999.7, 54321.0, 2.5e6]
    lives = [{"years": years, "until": "2040-05-13"} for years in (0, 0.04, 14.29, 99.99, 100)]
    chances = [(p, 5e-4) for p in (0, 3.14e-300, 4.9996e-4, 5e-4, 5.004e-4, 0.996)]
    writers = {
        "amount": (wording.amount, [(size,) for size in sizes]),
        "probability": (wording.probability, [*chances, (0.0123,)]),
        "share": (wording.share, [(p,) for p in (0, 1e-12, 0.4567, 1 - 1e-12, 1)]),
        "ratio": (wording.ratio, [(1.004,), (-0.001,), (3.456,)]),
        "fractureYears": (wording.fracture, [(0.01,), (43.04,), (156.2,), (None,)]),
        "yearsText": (years_text, [(life["years"],) for life in lives]),
        "untilText": (until_text, [(life,) for life in lives]),
        "bearing": (wording.bearing, [(0,), (22.5,), (345,)]),
        "forPeople": (wording.times_spelt, [("Seen at 2026-03-01T04:10:00.5Z.",)]),
    }
    script = """async ([name, cases]) => {
        const format = await import(new URL("page/format.js", location));
        return cases.map((values) => format[name](...values));
    }"""
    with showing(put_old_store(tmp_path)) as url:
        page = visit(url).page
        for name, (write_text, cases) in writers.items():
            found = page.evaluate(script, [name, [list(case) for case in cases]])
            assert list(map(plain, found)) == [write_text(*case) for case in cases]
        page.close()
