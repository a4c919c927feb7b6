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
    ("page-inspections.png", "#/turbine?turbine=T03", "light", '[data-key="inspections"]', True),
)
#: It is entered for the last picture, and stays in the demo's store.
INSPECTION = {"type": "inspection", "turbine": "T03", "weld": "tower_base", "date": "2026-02-10"}
INSPECTION |= {"method": "eddy_current", "entered_by": "Inspection team"}
OFFLINE = ["--disable-background-networking", "--disable-component-update"]

with sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=OFFLINE)
    for name, view, scheme, last, alone in PICTURES:
        page = browser.new_page(viewport={"width": WIDTH, "height": 3000}, color_scheme=scheme)
        if name == "page-inspections.png":
            page.request.post(f"{sys.argv[1].rstrip('/')}/api/events", data=INSPECTION)
        page.goto(f"{sys.argv[1].rstrip('/')}/{view}")
        page.wait_for_selector("main[aria-busy=false]")
        page.get_by_text("Planning.").wait_for(state="hidden")
        box = page.locator(last).bounding_box()
        top, bottom = (box["y"] - MARGIN if alone else 0), box["y"] + box["height"] + MARGIN
        clip = {"x": 0, "y": top, "width": WIDTH, "height": bottom - top}
        page.screenshot(path=Path(__file__).with_name("images") / name, clip=clip)
