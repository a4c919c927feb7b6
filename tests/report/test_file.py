"""The file itself: text stays text, nothing is fetched, and it prints."""

import re
import subprocess
import sys

import pytest
from playwright.sync_api import sync_playwright

from report.reading import written
from support import program, write

NAME = '</style><script>"風力" \\ {{7*7}}'


def test_names_stay_text(odd_status, odd):
    assert next(odd.all("h1")).text.startswith(NAME)
    assert [row[0].removesuffix(" generic") for row in odd.rows("windows")] == list(
        odd_status["turbines"]
    )
    assert not {"script", "img", "i"} & {each.tag for each in odd.all()}
    assert len(list(odd.all("style"))) == 1
    labels = [each.attributes["aria-label"] for each in odd.all("svg")]
    assert any(label.endswith('<script>, "><img src=x>') for label in labels)


def test_nothing_points_outside_the_file(odd, odd_store):
    ids = [each.attributes["id"] for each in odd.all() if "id" in each.attributes]
    assert len(ids) == len(set(ids))
    for each in odd.all():
        assert not {"src", "srcset", "data", "action", "style", "xlink:href"} & set(each.attributes)
        assert each.attributes.get("href", "#life") in {f"#{id_}" for id_ in ids}
    assert not re.search(r"url\(|@import", next(odd.all("style")).text)
    assert str(odd_store.parent) not in odd.text


@pytest.mark.slow
def test_it_needs_no_numerical_library_and_comes_the_same_again(odd_status, odd_store):
    code = """if True:
        import pathlib, sys
        sys.modules.update(dict.fromkeys(["numpy", "scipy", "numba", "polars"]))
        from windtwin_services.dashboard.report import report
        from windtwin_services.runtime.embedded.store import reading
        with reading(pathlib.Path(sys.argv[1])) as connection:
            sys.stdout.buffer.write(report(connection).encode())
    """
    again = subprocess.check_output([sys.executable, "-c", code, odd_store])
    assert again.decode() == written(odd_store)


@pytest.mark.slow
def test_it_prints_within_the_margins_on_numbered_pages(odd_status, odd_store, tmp_path):
    address, requests, errors = write(tmp_path / "r.html", written(odd_store)).as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program("chromium"), args=["--disable-background-networking"]
        )
        # The width of A4 between the margins. Letter's is larger.
        page = browser.new_page(viewport={"width": 688, "height": 1000})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text))
        page.goto(address)
        page.emulate_media(media="print")
        assert page.evaluate("document.documentElement.scrollWidth") == 688
        page.pdf(path=tmp_path / "report.pdf", format="A4")
    assert (requests, errors) == ([address], [])
    text = subprocess.check_output([program("pdftotext"), tmp_path / "report.pdf", "-"], text=True)
    pages = text.split("\f")[:-1]
    assert len(pages) > 5
    for number, words in enumerate(pages, start=1):
        assert f"Page {number} of {len(pages)}" in words
        assert "</style><script>" in words
        assert "GENERIC MODEL" in words
