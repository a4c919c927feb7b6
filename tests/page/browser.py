"""A store served on loopback, and a Chromium tab that notes whatever goes wrong in it."""

import re
from contextlib import contextmanager
from functools import cache, partial

import httpx
from fastapi import FastAPI
from playwright.sync_api import expect

from windtwin.io.farm_file.loading import load_farm
from windtwin_services.runtime.editing import Editor
from windtwin_services.runtime.embedded.run import enter
from windtwin_services.runtime.embedded.store import changing, reading
from windtwin_services.runtime.embedded.studying import served_farm_state
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings
from windtwin_services.runtime.web import serving, web_app

PATIENCE_MS = 60_000
expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def showing(store, port=0, farm=None):
    """Under a path prefix, as behind a proxy, so that an absolute address would fail."""
    app, monitor = FastAPI(), Monitor("demo", (), loops=False)
    editor = Editor(
        cache(lambda: load_farm(farm or _farm_of(store))),
        lambda events: enter(editor.farm(), store, events),
        partial(changing, store),
        partial(served_farm_state, store),
    )
    app.mount("/twin", web_app(Settings(), monitor, partial(reading, store), editor=editor))
    with serving(app, "127.0.0.1", port) as address:
        yield f"{address}/twin/"


def _farm_of(store):
    """The demo keeps it in its store, and most tests beside theirs."""
    places = (store / "simulated", store, store.parent)
    return next(folder / "farm.yaml" for folder in places if (folder / "farm.yaml").exists())


def api(url, route, **query):
    return httpx.get(f"{url}api/{route}", params=query, trust_env=False).json()


class Tab:
    def __init__(self, context, url):
        self.url, self.page, self.errors, self.requests = url, context.new_page(), [], []
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("console", self._log)
        self.page.on("pageerror", lambda error: self.errors.append(str(error)))
        self.page.on("dialog", self._dismiss)
        context.on("request", lambda request: self.requests.append(request.url))

    def _log(self, message):
        if message.type in ("error", "warning"):
            self.errors.append(message.text)

    def _dismiss(self, dialog):
        self.errors.append(f"dialog: {dialog.message}")
        dialog.dismiss()

    def drawn(self, title):
        expect(self.page.locator("h1")).to_have_text(title)
        expect(self.page.locator("main")).to_have_attribute("aria-busy", "false")

    def follow(self, link, title):
        self.page.get_by_role("link", name=link, exact=True).last.click()
        self.drawn(title)

    def press(self, button):
        self.page.get_by_role("button", name=button).click()
        expect(self.page.locator("main")).to_have_attribute("aria-busy", "false")

    def give(self, token):
        self.page.get_by_label("Token").fill(token)
        self.page.keyboard.press("Enter")

    def reason(self, title, words):
        return self.card(title).locator(".reasons > li").filter(has_text=words)

    def tile(self, title):
        return self.page.locator(f'.tile[data-key="{title}"]')

    def card(self, title):
        return self.page.locator(f'.card[data-key="{title}"]')

    def column(self, key):
        return self.page.locator(f'.ranking td[data-key="{key}"]')

    def order(self):
        return self.column("id").locator("a").all_text_contents()

    def plotted(self, title, part="data"):
        return self.card(title).locator(".chart").evaluate(f"chart => chart.{part}")

    def zoom(self, title):
        """Into the middle half."""
        area = self.card(title).locator(".nsewdrag")
        area.scroll_into_view_if_needed()
        box, mouse = area.bounding_box(), self.page.mouse
        mouse.move(box["x"] + box["width"] / 4, box["y"] + 20)
        mouse.down()
        mouse.move(box["x"] + box["width"] * 3 / 4, box["y"] + 20, steps=3)
        mouse.up()
        expect(self.page).to_have_url(re.compile("from="))
        expect(self.page.locator("main")).to_have_attribute("aria-busy", "false")

    def overflow(self):
        """In pixels, of the page or of any table in it."""
        return self.page.locator("html, .scroller").evaluate_all(
            "all => Math.max(...all.map(each => each.scrollWidth - each.clientWidth))"
        )

    def text(self):
        return self.page.locator("main").inner_text()

    def forgive(self, *causes):
        """Chromium itself logs each request that fails."""
        self.errors[:] = [e for e in self.errors if not any(cause in e for cause in causes)]


def plain(text):
    return text.replace("\N{NO-BREAK SPACE}", " ")


def numbers(locator):
    text = locator.inner_text().replace(",", "")
    return [float(each) for each in re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?", text)]


def rounded(value, digits):
    return float(f"{value:.{digits}g}")


def has_no_holes(text):
    return not re.search(r"\b(undefined|null|NaN|Infinity|false|object)\b", text)
