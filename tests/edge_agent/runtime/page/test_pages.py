import json
from datetime import timedelta

import pytest
from playwright.sync_api import expect, sync_playwright

from edge_agent.home import controls_file
from edge_agent.runtime.page import publisher
from edge_agent.runtime.page.exchange import PageExchange
from tests.support.homes import RunningHome
from tests.support.messages import MINUTE
from tests.support.resident_page import DEVICES, move_on
from tests.support.system import QUIET_BROWSER, eventually, program

PAGES = "/", "/plan", "/money", "/comfort", "/sharing"
MARKUP = "<img src=x onerror=alert(1)>"


def test_a_resident_uses_the_page_by_keyboard_on_a_phone_and_the_fleet_hears_the_opt_out(
    mosquitto, connect, visit, tmp_path
):
    fleet = connect(mosquitto.address, "#")
    home = RunningHome(tmp_path, devices=DEVICES, aggregator={"broker": str(mosquitto.address), "home": "maple"})
    url, faults = str(visit(home)[1].base_url).rstrip("/"), []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"), args=QUIET_BROWSER)
        page = browser.new_page(viewport={"width": 390, "height": 800})
        page.on("pageerror", lambda error: faults.append(error))
        page.on("console", lambda message: "Content Security" in message.text and faults.append(message.text))
        page.on("request", lambda request: request.url.startswith(url) or faults.append(request.url))
        for path in *PAGES, "/":
            page.goto(url + path)
            assert page.evaluate("document.documentElement.scrollWidth") <= 390, path
        page.get_by_role("button", name="Leave me out today").press("Enter")
        expect(page.get_by_text("until midnight")).to_be_visible()
        states = eventually(lambda: [text for topic, text in fleet.received if topic.endswith("/state")])
        assert json.loads(states[0])["health"]["opted_out"]
        page.get_by_role("button", name="Charge the car now").press("Enter")
        expect(page.get_by_role("button", name="Back to the plan")).to_be_visible()

        page.get_by_role("link", name="Comfort").press("Enter")
        page.get_by_label("Coolest").fill("2O")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("Coolest: needs a number")
        expect(page.get_by_label("Coolest")).to_have_value("2O")
        expect(page.get_by_label("Coolest")).to_be_focused()
        page.get_by_label("Coolest").fill("20,5")
        page.keyboard.press("Enter")
        expect(page.get_by_text("Saved")).to_be_visible()
    assert (home.gateway.home.devices["heating"].min_c, faults) == (20.5, [])


def test_being_left_out_ends_by_itself_or_is_undone(mosquitto, visit, tmp_path):
    home, resident = visit(RunningHome(tmp_path, aggregator={"broker": str(mosquitto.address), "home": "maple"}))
    assert "Take part again" in resident.submit("/leave-out").text
    assert "Leave me out today" in resident.submit("/leave-out", undo="").text
    resident.submit("/leave-out")
    move_on(home, timedelta(hours=21))
    assert home.gateway.controls.opted_out
    move_on(home, timedelta(hours=1))
    eventually(lambda: "Leave me out today" in resident.get("/").text)


def test_a_refused_form_names_each_field_keeps_the_text_and_changes_nothing(visit):
    home, resident = visit()
    answer = resident.submit("/comfort", device="car", **{"d1-needed_kwh": "900", "d1-departure": f'">{MARKUP}'})
    assert (answer.status_code, MARKUP in answer.text) == (422, False)
    for words in "Charge for each stay: must be from 1 to 150 kWh", "Ready by: needs a time", 'value="900"', "&lt;img":
        assert words in answer.text
    assert home.gateway.home.devices["car"].needed_kwh == 6
    assert [resident.submit(path, device="boat").status_code for path in ("/comfort", "/charge-now")] == [400, 400]
    saved = resident.submit("/comfort", device="car", **{"d1-needed_kwh": "12 kWh", "d1-departure": "6.30"})
    assert ('value="06:30"' in saved.text, home.gateway.home.devices["car"].needed_kwh) == (True, 12)
    resident.submit("/comfort", device="car", reset="")
    assert home.gateway.home.devices["car"] == home.settings.devices["car"]


def test_a_warnings_text_stays_text(visit, tmp_path):
    home = RunningHome(tmp_path)
    home.gateway.decider._warn = lambda *_: setattr(home.gateway.decider, "warnings", (MARKUP,))
    _, resident = visit(home)
    texts = {path: resident.get(path).text for path in PAGES}
    assert [path for path, text in texts.items() if "&lt;img src=x" in text] == ["/"]
    assert not any(MARKUP in text for text in texts.values())


def test_what_is_shared_follows_the_settings(mosquitto, visit, tmp_path):
    joined = {"broker": str(mosquitto.address), "home": "maple", "share_load": False, "incentives": True}
    text = visit(RunningHome(tmp_path, aggregator=joined))[1].get("/sharing").text
    assert '<b>Household use</b><span class="badge">Not shared' in text
    assert '<b>Pledges</b><span class="badge good">Shared' in text


def test_a_failing_page_is_marked_stale_and_the_home_is_still_steered(visit, monkeypatch):
    home, resident = visit()
    assert "Stale" not in resident.get("/").text
    monkeypatch.setattr(publisher, "View", lambda *_: 1 / 0)
    for _ in range(3):
        move_on(home, MINUTE)
    eventually(lambda: home.command("battery").expires > home.now + MINUTE)
    assert "the resident's page" in home.gateway.warnings[0]
    monkeypatch.setattr(PageExchange, "age_seconds", 181)
    assert all("last read on Tue 25 Nov at 02:00" in resident.get(path).text for path in PAGES)


@pytest.mark.parametrize("devices", [{}, DEVICES])
def test_every_page_opens_with_no_devices_or_no_plan(visit, tmp_path, devices):
    home, resident = visit(RunningHome(tmp_path, devices=devices))
    assert [resident.get(path).status_code for path in (*PAGES, "/nowhere")] == [200] * 5 + [404]
    home.devices.read = lambda _: {}
    move_on(home, MINUTE)
    eventually(lambda: "No reading from the meter" in resident.get("/").text)
    assert [resident.get(path).status_code for path in PAGES] == [200] * 5


def test_on_a_full_disk_a_change_holds_and_the_page_says_for_how_long(visit, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    home, resident = visit()
    monkeypatch.setattr(controls_file, "replace_file", full)
    assert "holds only until a restart" in resident.submit("/charge-now", device="car").text
    assert home.gateway.snapshot.devices["car"].is_hurried
