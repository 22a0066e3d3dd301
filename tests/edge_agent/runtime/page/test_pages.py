import json
import re
from datetime import timedelta

import pytest
from playwright.sync_api import expect, sync_playwright

from edge_agent.home import controls_file
from edge_agent.runtime.page import publisher
from edge_agent.runtime.page.exchange import PageExchange
from tests.support.accessibility import serious_faults
from tests.support.homes import RunningHome
from tests.support.messages import MINUTE
from tests.support.resident_page import CHEAP_LATER, DEVICES, move_on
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
        for shown in page.get_by_text("All is well."), page.get_by_text("will be ready at"), page.locator(".flow"):
            expect(shown).to_be_in_viewport(ratio=1)
        page.get_by_role("button", name="Leave me out today").press("Enter")
        expect(page.get_by_text("until midnight")).to_be_visible()
        states = eventually(lambda: [text for topic, text in fleet.received if topic.endswith("/state")])
        assert json.loads(states[0])["health"]["opted_out"]
        page.get_by_role("button", name="Charge it now").press("Enter")
        expect(page.get_by_role("heading", name="Charge the car now")).to_be_in_viewport()
        page.get_by_text("We are going away").press("Enter")
        faults += serious_faults(page)

        page.get_by_role("link", name="Plan").press("Enter")
        expect(page.get_by_text("What runs when")).to_be_visible()
        faults += serious_faults(page)
        page.get_by_role("link", name="Comfort").press("Enter")
        page.get_by_label("Charge for each stay").fill("9")
        page.get_by_label("Coolest").fill("2O")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert")).to_contain_text("Coolest: needs a number")
        expect(page.get_by_label("Coolest")).to_have_value("2O")
        expect(page.get_by_label("Coolest")).to_be_focused()
        faults += serious_faults(page)
        page.get_by_label("Coolest").fill("20,5")
        page.keyboard.press("Enter")
        expect(page.get_by_text("Saved")).to_be_visible()
    devices = home.gateway.home.devices
    assert (devices["heating"].min_c, devices["car"].needed_kwh, faults) == (20.5, 9, [])


def test_a_form_that_was_left_open_on_a_second_phone_undoes_nothing(visit):
    home, resident = visit()
    opened = dict(re.findall(r'name="((?:shown-)?d\d-\w+)"[^>]*?value="([^"]*)"', resident.get("/comfort").text))
    assert len(opened) == 8
    resident.submit("/comfort", **opened | {"d2-min_c": "20"})
    resident.submit("/comfort", **opened | {"d2-max_c": "24", "d1-needed_kwh": "9"})
    assert (home.gateway.home.devices["heating"].band_c(0), home.gateway.home.devices["car"].needed_kwh) == (
        (20, 24),
        9,
    )


def test_a_pause_shows_no_plan_no_saving_and_no_command_and_is_ended_on_the_page(visit):
    home, resident = visit()
    assert "Expected saving" in resident.get("/").text
    texts = resident.submit("/wish", kind="pause", when="open").text + resident.get("/plan").text
    assert ("Hearthgrid is paused." in texts, home.gateway.controls.mode) == (True, "paused")
    for words in "Expected saving", "What runs when", "hearth-edge", "will be ready", "the price":
        assert words not in texts
    assert "All is well." in resident.submit("/wish", kind="pause", end="").text


def test_a_car_is_called_charging_only_once_it_draws(visit, tmp_path):
    home, resident = visit(RunningHome(tmp_path, prices=CHEAP_LATER, devices={"car": DEVICES["car"]}))
    assert "Charging" not in resident.submit("/wish", kind="charge-now", device="car").text
    move_on(home, 4 * MINUTE)
    move_on(home, MINUTE)
    eventually(lambda: "Charging: you asked for it now" in resident.get("/").text)


def test_a_refused_wish_says_why_and_keeps_what_was_typed(visit):
    home, resident = visit()
    answer = resident.submit("/wish", kind="away", day="2025-11-24", when="15:30")
    assert (answer.status_code, "That time has passed." in answer.text) == (422, True)
    assert ('value="2025-11-24"' in answer.text, 'value="15:30"' in answer.text) == (True, True)
    assert "Choose the day" in resident.submit("/wish", kind="away", day="", when="15:30").text
    assert MARKUP not in resident.submit("/wish", kind="ready-by", device="car", when=MARKUP).text
    assert [resident.submit("/wish", **sent).status_code for sent in ({}, {"kind": "warmer", "degrees": "9"})] == [
        400
    ] * 2
    assert home.gateway.controls.wishes == ()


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
    answer = resident.submit("/comfort", **{"d1-needed_kwh": "900", "d1-departure": f'">{MARKUP}'})
    assert (answer.status_code, MARKUP in answer.text) == (422, False)
    for words in "Charge for each stay: must be from 1 to 150 kWh", "Ready by: needs a time", 'value="900"', "&lt;img":
        assert words in answer.text
    assert home.gateway.home.devices["car"].needed_kwh == 6
    saved = resident.submit("/comfort", **{"d1-needed_kwh": "12 kWh", "d1-departure": "6.30"})
    assert ('value="06:30"' in saved.text, home.gateway.home.devices["car"].needed_kwh) == (True, 12)
    resident.submit("/comfort", reset="car")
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
    badges = dict(re.findall(r'>([^<>]+)</b>\s*<span class="badge[ a-z]*">([^<]+)', text))
    assert (badges["Household use"], badges["Paid offers"]) == ("Not shared", "Shared")


def test_a_failing_page_is_marked_stale_and_the_home_is_still_steered(visit, monkeypatch):
    home, resident = visit()
    assert "has stopped reading" not in resident.get("/").text
    monkeypatch.setattr(publisher, "View", lambda *_: 1 / 0)
    for _ in range(3):
        move_on(home, MINUTE)
    eventually(lambda: home.command("battery").expires > home.now + MINUTE)
    assert "the resident's page" in home.gateway.warnings[0]
    monkeypatch.setattr(PageExchange, "age_seconds", 181)
    assert "last read on Tue 25 Nov at 02:00" in resident.get("/").text
    assert "out of date" in resident.get("/plan").text


@pytest.mark.parametrize("devices", [{}, DEVICES])
def test_every_page_opens_with_no_devices_or_no_plan(visit, tmp_path, devices):
    home, resident = visit(RunningHome(tmp_path, devices=devices))
    assert [resident.get(path).status_code for path in (*PAGES, "/nowhere")] == [200] * 5 + [404]
    home.devices.read = lambda _: {}
    move_on(home, MINUTE)
    eventually(lambda: "The meter cannot be read" in resident.get("/").text)
    assert [resident.get(path).status_code for path in PAGES] == [200] * 5


def test_on_a_full_disk_a_change_holds_and_the_page_says_for_how_long(visit, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    home, resident = visit()
    monkeypatch.setattr(controls_file, "replace_file", full)
    assert "holds only until a restart" in resident.submit("/wish", kind="charge-now").text
    assert home.gateway.snapshot.devices["car"].is_hurried
