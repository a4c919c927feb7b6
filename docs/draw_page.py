"""Takes the page's pictures from a finished `windtwin demo`: `python docs/draw_page.py URL`."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTH = 1280
#: The file, the view, the colour scheme, and the last element to show.
PICTURES = (
    ("page.png", "#/turbine?turbine=T02", "light", '[data-key="Soil stiffness"]'),
    ("page-farm.png", "#/", "dark", '[data-key="Inspection order"]'),
)
OFFLINE = ["--disable-background-networking", "--disable-component-update"]

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
    for name, view, scheme, last in PICTURES:
        page = browser.new_page(viewport={"width": WIDTH, "height": 2000}, color_scheme=scheme)
        page.goto(f"{sys.argv[1].rstrip('/')}/{view}")
        page.wait_for_selector("main[aria-busy=false]")
        box = page.locator(last).bounding_box()
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"] + 13}
        page.screenshot(path=Path(__file__).with_name(name), clip=clip)
