"""Every view, route and Grafana query on a long history.

    python -m benchmarks.views

It fails if one takes over a second, or a breakdown over 15 s. It needs PostgreSQL and Chromium,
about 8 GB of temporary space, and some twenty minutes.
"""

import sys
import time
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx
from playwright.sync_api import sync_playwright
from sqlalchemy import make_url

from benchmarks import long_history
from benchmarks.long_history import BEGIN, END, VIEWED
from windtwin.core.time import DAY, SECOND, iso
from windtwin_services.cli.demo import run_demo
from windtwin_services.dashboard.breakdown import breakdown
from windtwin_services.runtime.deployed.database import open_database, viewing
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings
from windtwin_services.runtime.web import serving, web_app

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from deployed.servers import PASSWORD, Postgres
from grafana.queries import View, choose
from grafana.sources import QUERIES, History, make_reader
from page.conftest import OFFLINE
from support import program

LIMIT_S, REPEATS = 1.0, 5
#: A breakdown reads every window. Grafana's user may take 30 s for a query.
BREAKDOWN_LIMIT_S = 15.0
SPANS = {"25 years": BEGIN, "a year": END - 365 * DAY, "30 days": END - 30 * DAY}
ROUTES = [
    "status",
    "overview",
    "alerts",
    "rejected",
    *(f"{route}?turbine={VIEWED}" for route in ("turbine", "history", "alerts", "windows")),
    f"history?turbine={VIEWED}&start={iso(SPANS['a year'])}",
]
PAGES = [
    "#/",
    "#/alerts",
    f"#/turbine?turbine={VIEWED}",
    f"#/alert?turbine={VIEWED}&id=stiffness_loss/{VIEWED}",
]
#: From following a link until the view and all its charts are drawn, by the browser's clock.
_FOLLOW = """view => new Promise(done => {
    const main = document.querySelector("main"), start = performance.now();
    new MutationObserver((_, observer) => {
        if (main.getAttribute("aria-busy") !== "false") return;
        observer.disconnect();
        requestAnimationFrame(() => done((performance.now() - start) / 1000));
    }).observe(main, {attributeFilter: ["aria-busy"]});
    location.hash = view;
})"""


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def time_routes(url):
    with httpx.Client(base_url=f"{url}/api/", trust_env=False, timeout=60) as client:
        ask = lambda route: client.get(route).raise_for_status()  # noqa: E731
        return {r: [seconds(partial(ask, r)) for _ in range(REPEATS)] for r in ROUTES}


def time_pages(url):
    times = {view: [] for view in PAGES}
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=program("chromium"), args=OFFLINE)
        page = page.new_page(viewport={"width": 1280, "height": 800})
        page.goto(f"{url}/{PAGES[-1]}")
        page.wait_for_selector("main[aria-busy=false]")
        for view in PAGES * REPEATS:
            times[view].append(page.evaluate(_FOLLOW, view))
            assert VIEWED in page.locator("main").inner_text()
    return times


def time_panels(history):
    chosen, times = choose(turbine=VIEWED, weld="mudline"), {}
    for query in (query for query in QUERIES if query.is_sql):
        for span, start in SPANS.items():
            ask = partial(history.ask, query, View(start / SECOND, END / SECOND, chosen))
            times[f"{query.name}, {span}"] = [seconds(ask) for _ in range(REPEATS)]
            assert ask().rows, query.name
    return times


def time_breakdowns(connect):
    def ask(by, start):
        with connect() as connection:
            assert breakdown(connection, VIEWED, "mudline", by, start)["rows"]

    return {
        f"breakdown: by {by}, {span}": [seconds(partial(ask, by, start)) for _ in range(REPEATS)]
        for by in ("month", "event")
        for span, start in SPANS.items()
    }


def time_server(database, connect):
    yield f"Breakdown on {database}", time_breakdowns(connect)
    app = web_app(Settings(), Monitor("demo", (), loops=False), connect)
    with serving(app, "127.0.0.1", 0) as url:
        yield f"API on {database}", time_routes(url)
        yield f"Page on {database}", time_pages(url)


def time_postgres(server, folder):
    settings = Settings(database=server.url("long"), database_password=PASSWORD)
    yield from time_server("PostgreSQL", partial(viewing, open_database(settings)))
    make_reader(server, "long", folder).check_returncode()
    yield "Grafana's queries", time_panels(History(server, "long"))


def measure(folder):
    run_demo(folder / "demo", lambda *_: None, print)
    long_history.make(folder / "long", demo=folder / "demo")
    yield from time_server("SQLite", partial(store.reading, folder / "long"))
    with Postgres() as server:
        server.execute("CREATE DATABASE long")
        url = make_url(server.url("long")).set(password=PASSWORD)
        long_history.make(folder / "long", url, folder / "demo")
        yield from time_postgres(server, folder)


def main():
    missed = False
    with TemporaryDirectory() as folder:
        for group, times in measure(Path(folder)):
            print(f"\n{group}\n median   worst", flush=True)
            for name, each in sorted(times.items(), key=lambda item: -median(item[1])):
                print(f"{median(each):7.2f} {max(each):7.2f}  {name}", flush=True)
                missed |= median(each) > (BREAKDOWN_LIMIT_S if "breakdown:" in name else LIMIT_S)
    sys.exit(missed)


if __name__ == "__main__":
    main()
