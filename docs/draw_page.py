"""Takes the page's pictures from a finished `windtwin demo`: `python docs/draw_page.py URL`."""

import shutil
import sys
from pathlib import Path

from playwright.sync_api import sync_playwright

WIDTH, MARGIN = 1280, 13
#: The file, the view, the colour scheme, the last element to show, and whether only its row.
PICTURES = (
    ("page.png", "#/turbine?turbine=T02", "light", '[data-key="Soil stiffness"]', False),
    ("page-scour.png", "#/turbine?turbine=T02", "light", '[data-key="Soil stiffness"]', True),
    ("page-farm.png", "#/", "dark", '[data-key="Inspection order"]', False),
)
OFFLINE = ["--disable-background-networking", "--disable-component-update"]

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
    for name, view, scheme, last, alone in PICTURES:
        page = browser.new_page(viewport={"width": WIDTH, "height": 2000}, color_scheme=scheme)
        page.goto(f"{sys.argv[1].rstrip('/')}/{view}")
        page.wait_for_selector("main[aria-busy=false]")
        box = page.locator(last).bounding_box()
        top, bottom = (box["y"] - MARGIN if alone else 0), box["y"] + box["height"] + MARGIN
        clip = {"x": 0, "y": top, "width": WIDTH, "height": bottom - top}
        page.screenshot(path=Path(__file__).with_name("images") / name, clip=clip)
