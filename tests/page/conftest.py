import pytest
from playwright.sync_api import sync_playwright

from page.browser import Tab
from support import program

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-pings",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@pytest.fixture(scope="module")
def chromium():
    """Not for the session, since playwright keeps an event loop running in this thread."""
    path = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def visit(chromium):
    """Opens a tab. The test fails if it logs an error or asks another address for anything."""
    tabs = []

    def opened(url, view="", width=1280, **options):
        size = {"width": width, "height": 800}
        # Far from UTC, so that a time in the browser's own zone would show.
        context = chromium.new_context(viewport=size, timezone_id="Asia/Kathmandu", **options)
        tabs.append(Tab(context, url))
        tabs[-1].page.goto(url + view)
        return tabs[-1]

    yield opened
    errors = [error for tab in tabs for error in tab.errors]
    for tab in tabs:
        tab.page.context.close()
    assert errors == []
    assert [url for tab in tabs for url in tab.requests if not url.startswith(tab.url)] == []
