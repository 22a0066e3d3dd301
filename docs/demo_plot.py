"""Cuts the README's picture out of the demo's report. `make demo-plot` runs it."""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

with sync_playwright() as playwright:
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
    page = browser.new_page(viewport={"width": 1000, "height": 800}, device_scale_factor=1.5)
    page.goto(Path("hearthgrid-report.html").resolve().as_uri())
    page.locator("#fleet-chart .svg-container").screenshot(path=Path(__file__).with_name("demo.png"))
