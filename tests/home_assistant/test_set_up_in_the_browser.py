"""From an empty folder to control in Chromium at a phone's size, with no file edited and no command given."""

import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from fleet_sim.support.scratch import free_port
from tests.home_assistant.test_three_homes import half_hours, home  # noqa: F401
from tests.support.accessibility import serious_faults
from tests.support.example_homes import PHONE, TIBBER, ExampleHome, germany
from tests.support.inverter_entities import INSTALLED
from tests.support.set_up_browser import answer_screens, phone, press, save_and_check
from tests.support.supervisor import StandInSupervisor
from tests.support.system import eventually, is_listening, script

pytestmark = pytest.mark.home_assistant

MODE, NORMAL = "select.ems_mode", "Self-consumption mode (default)"
ANSWERS = {
    "Where you live": {"Open-Meteo": "No"},
    "Prices": {"exported kWh": "7,9 ct"},
    "The connection to the grid": {"main fuse": "35"},
    "Solar panels": {"Do you have": "No"},
}


@contextmanager
def directly(ha, folder):
    port, log = free_port(), folder / "gateway.log"
    with log.open("w") as errors:
        process = subprocess.Popen(
            [script("hearth-edge"), "run", "--page", "--page-port", str(port)], cwd=folder, stderr=errors
        )
    try:
        eventually(lambda: is_listening(port))
        own = {"Home Assistant": {"Its address": ha.url, "access token": ha.token}, "MQTT": {"Your broker": ""}}
        yield f"http://127.0.0.1:{port}/", own
    finally:
        process.terminate()
        process.wait(60)
    assert "Traceback" not in log.read_text()


@contextmanager
def under_ingress(ha, folder):
    with StandInSupervisor(ha.url, ha.token) as supervisor:
        supervisor.provide_mqtt(ha.broker.host, ha.broker.port, username="app", password="of-the-broker")
        app = supervisor.start_app(folder / "config", folder / "data")
        yield supervisor.ingress_url, {}
        assert (app.stop(), "Traceback" in app.log) == (0, False), app.log


@pytest.mark.parametrize("serve", [directly, under_ingress])
def test_a_resident_sets_the_home_up_and_sees_the_battery_steered(home, tmp_path, serve):  # noqa: F811
    ha, headings = home.ha, []

    def physics():
        is_charging = ha.state(MODE) != NORMAL and ha.state("select.battery_forced_charge_discharge") == "Forced charge"
        battery = float(ha.state("number.battery_forced_charge_discharge_power")) if is_charging else 0
        return {"sensor.battery_power": -battery, "sensor.export_power_raw": -900 - battery}

    def look():
        headings.append(page.locator("h1").inner_text())
        assert serious_faults(page) == [], page.url

    prices = [{"start_time": start.isoformat(), "price": price} for start, _, price in half_hours(0.1, 0.6)]
    example = ExampleHome("small", germany().config, (INSTALLED["sungrow"], TIBBER, PHONE), {})
    home.install(example, get_prices={"prices": {"Home": prices}})
    home.physics = physics
    home.show({"sensor.total_dc_power": 0, "sensor.battery_level": 10} | physics())
    found = home.controls()
    with serve(ha, tmp_path) as (url, own_answers), phone(url) as page:
        answer_screens(page, ANSWERS | own_answers, look)
        assert {"Home Assistant", "MQTT"} & set(headings) == set(own_answers)
        look()
        save_and_check(page)
        expect(page.get_by_role("heading", name="The plan for the next 24 hours")).to_be_visible()
        look()
        assert home.calls() == []

        press(page, "Turn control on")
        # A gateway spreads its start over up to two minutes.
        home.until(lambda: physics()["sensor.battery_power"] < -1000, seconds=180)

        press(page, "Settings")
        look()
        for name, back in ("Battery", "Cancel"), ("Edit the settings as text", "Cancel"), ("Sharing", "Your home"):
            press(page, name)
            look()
            assert ha.token not in page.content()
            press(page, back)
        press(page, "Battery")
        page.get_by_label("Its highest charging power").fill("2,5")
        press(page, "Save")
        expect(page.get_by_text("Saved. The gateway runs")).to_be_visible(timeout=120_000)
        home.until(lambda: physics()["sensor.battery_power"] == -2500, seconds=180)

        press(page, "Turn control off")
        home.until(lambda: home.controls() == found)
