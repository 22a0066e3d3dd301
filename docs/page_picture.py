"""Takes the README's picture of the resident's page, from a simulated home. `make page-picture` runs it."""

import base64
import shutil
import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from edge_agent.cli.commands.run import EXAMPLE_HOME
from fleet_sim.support.scratch import free_port

# The home runs in real time, so it is put in a zone where it is evening and the car has come.
HOURS_EAST = (21 - datetime.now(UTC).hour + 12) % 24 - 12
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

with TemporaryDirectory() as folder, sync_playwright() as playwright:
    home, port = Path(folder, "home.toml"), free_port()
    home.write_text(EXAMPLE_HOME.read_text("utf-8").replace("Europe/Berlin", f"Etc/GMT{-HOURS_EAST:+d}"), "utf-8")
    command = ["run", str(home), "--simulate", "--data-dir", folder, "--page-port", str(port)]
    gateway = subprocess.Popen([Path(sys.executable).with_name("hearth-edge"), *command])
    try:
        time.sleep(35)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 390, "height": 740}, device_scale_factor=1.5)
        page.goto(f"http://127.0.0.1:{port}/")
        shots = [page.screenshot()]
        page.goto(f"http://127.0.0.1:{port}/plan")
        page.get_by_text("The price, and the plan").evaluate("heading => heading.parentNode.scrollIntoView()")
        shots.append(page.screenshot())
        page.goto(f"http://127.0.0.1:{port}/")
        page.locator("summary", has_text="Hot water now").click()
        page.get_by_role("button", name="Heat the water").click()
        page.emulate_media(color_scheme="dark")
        page.wait_for_timeout(25_000)
        shots.append(page.screenshot())
        sheet = browser.new_page(viewport={"width": 1230, "height": 740}, device_scale_factor=1.5)
        style = "width:390px;border-radius:16px;outline:1px solid #8888;outline-offset:-1px"
        images = "".join(
            f'<img style="{style}" src="data:image/png;base64,{base64.b64encode(s).decode()}">' for s in shots
        )
        sheet.set_content(f'<body style="margin:0;display:flex;gap:30px">{images}')
        sheet.screenshot(path=Path(__file__).with_name("page.png"), omit_background=True)
    finally:
        gateway.terminate()
        gateway.wait()
