"""From `init` to steering, with the real commands."""

import json
import signal
import subprocess
import tomllib
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.system import eventually, run_script, script

pytestmark = pytest.mark.home_assistant

ROOM, TANK, BATTERY = "climate.living_room", "water_heater.hot_water", "number.battery_setpoint"


def play_prices(ha, now_price, later_price):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    starts = [hour + timedelta(hours=ahead) for ahead in range(-2, 30)]
    rows = [
        {"start": f"{at:%FT%TZ}", "end": f"{at + timedelta(hours=1):%FT%TZ}"}
        | {"value": now_price if at <= hour else 1.2 * now_price if at <= hour + timedelta(hours=1) else later_price}
        for at in starts
    ]
    ha.play("sensor.nordpool_kwh", now_price, "EUR/kWh", raw_today=rows, raw_tomorrow=[], currency="EUR")


@pytest.fixture
def ha(home_assistant):
    ha = home_assistant
    for topic, text in (
        ("battery/setpoint", "0"),
        ("tank/mode", "electric"),
        ("tank/setpoint", "55"),
        ("tank/temperature", "50"),
    ):
        ha.mqtt.publish(f"house/{topic}", text.encode(), retain=True)
    for name, state, unit in (
        ("grid_power", 430 + datetime.now(UTC).second, "W"),
        *((f"grid_current_l{phase}", 1, "A") for phase in (1, 2, 3)),
        ("solar_power", 0, "kW"),
        ("solar_forecast_power", 3, "kW"),
        ("battery_power", 0, "W"),
        ("battery_soc", 30, "%"),
        ("phone_battery_level", 80, "%"),
        ("boiler_power", 0, "W"),
        ("boiler_temperature", 140, "°F"),
        ("wallbox_power", 0, "kW"),
        ("living_room_temperature", 21.4, "°C"),
        ("outdoor_temperature", 5, "°C"),
    ):
        ha.play(f"sensor.{name}", state, unit)
    ha.play("binary_sensor.wallbox_plugged", "off")
    ha.call("set_temperature", ROOM, temperature=21)
    eventually(lambda: ha.attribute(TANK, "temperature") == 55 and ha.state(BATTERY) == "0")
    play_prices(ha, 0.05, 0.6)
    return ha


def init(ha, folder):
    answers = [
        *(ha.url, "a-wrong-token", "", ha.token),
        *("", "n"),  # The place, and no weather from the internet.
        *("", "", "", "0.03"),  # Prices.
        *("", "25", "", ""),  # The grid.
        *("", "", "", "", "", "", "", "10", "5", "", ""),  # The battery.
        *("", "", "8", ""),  # PV.
        *("", "", "", "", "", "", "", "", "", "", ""),  # The car.
        *("", "", "", "", "", "", "", ""),  # The heat pump.
        *("", "", "", "", "", ""),  # The tank.
        "",  # No dimming.
        *(str(ha.broker), ""),
    ]
    done = subprocess.run(
        [script("hearth-edge"), "init"], cwd=folder, input="\n".join(answers) + "\n", capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    path = folder / "home.toml"
    path.write_text(f"{path.read_text()}\n[timing]\ncycle_seconds = 1\nstart_spread_seconds = 0\n")
    return done.stdout


def status(folder):
    return json.loads(run_script("hearth-edge", "status", "--json", cwd=folder).stdout)


def test_init_proposes_the_right_entities_and_check_shows_a_first_plan(ha, tmp_path):
    assert "refuses the token" in init(ha, tmp_path)
    drivers = tomllib.loads(text := (tmp_path / "home.toml").read_text())["drivers"]
    assert {name: (table.get("power"), table.get("control")) for name, table in drivers.items()} == {
        "grid": ("sensor.grid_power", None),
        "battery": ("sensor.battery_power", BATTERY),
        "solar": ("sensor.solar_power", None),
        "car": ("sensor.wallbox_power", "input_number.wallbox"),
        "heating": (None, ROOM),
        "outdoor": (None, None),
        "water": ("sensor.boiler_power", TANK),
    }
    assert ha.token not in text
    assert (tmp_path / "home-assistant-token").stat().st_mode & 0o077 == 0
    checked = run_script("hearth-edge", "check", cwd=tmp_path)
    assert (checked.returncode, "Expected saving" in checked.stdout) == (0, True), checked.stdout + checked.stderr

    (tmp_path / "home.toml").write_text(text.replace("battery_soc", "batery").replace("solar_power", "battery_soc"))
    checked = run_script("hearth-edge", "check", cwd=tmp_path)
    assert checked.returncode == 1
    assert "FAIL battery: Home Assistant has no entity sensor.batery" in checked.stdout
    assert "FAIL solar: sensor.battery_soc is in '%', where W or kW is needed" in checked.stdout


def test_a_gateway_watches_then_steers_yields_to_the_resident_and_lets_go(ha, tmp_path, start):
    def settings():
        return ha.state(BATTERY), ha.state("input_boolean.battery_remote"), ha.attribute(TANK, "temperature")

    init(ha, tmp_path)
    # Thermostats that have not been learned are moved only for the band, so both are found below it.
    ha.mqtt.publish("house/tank/setpoint", b"42")
    ha.mqtt.publish("house/tank/temperature", b"43")
    ha.call("set_temperature", ROOM, temperature=19)
    eventually(lambda: ha.attribute(TANK, "temperature") == 42)
    gateway = start()
    eventually(lambda: (ha.state("sensor.hearthgrid_plan") or "").startswith("Watching; battery charging"))
    assert ha.state("sensor.hearthgrid_price") in ("0.05", "0.06")  # The hour may have turned.
    assert ha.attribute("sensor.hearthgrid_price", "unit_of_measurement") == "EUR/kWh"
    assert float(ha.state("sensor.hearthgrid_expected_saving")) > 1
    health = ha.get("states/sensor.hearthgrid_health")
    assert health["state"] == ("degraded" if health["attributes"]["warnings"] else "ok")
    assert status(tmp_path)["devices"]["battery"]["command_kw"] > 1
    assert (settings(), ha.attribute(ROOM, "temperature")) == (("0", "off", 42), 19)

    ha.call("turn_on", "switch.hearthgrid_control")
    eventually(lambda: float(settings()[0]) > 1000 and settings()[1] == "on" and settings()[2] >= 50)
    eventually(lambda: ha.attribute(ROOM, "temperature") != 19)
    assert 20 <= ha.attribute(ROOM, "temperature") <= 23

    eventually(lambda: not status(tmp_path)["devices"]["heating"]["reason"].startswith("left"))
    ha.call("set_temperature", ROOM, temperature=25)
    eventually(lambda: "heating: set by hand" in " ".join(ha.attribute("sensor.hearthgrid_health", "warnings")))

    ha.call("turn_on", "switch.hearthgrid_pause")
    eventually(lambda: settings() == ("0", "off", 42))
    ha.call("turn_off", "switch.hearthgrid_pause")
    eventually(lambda: settings()[1] == "on")
    ha.call("turn_on", "switch.hearthgrid_opt_out")
    eventually(lambda: status(tmp_path)["opted_out"])

    gateway.terminate()
    assert gateway.wait(60) == 0
    assert (settings(), ha.attribute(ROOM, "temperature")) == (("0", "off", 42), 25)
    eventually(lambda: ha.state("sensor.hearthgrid_plan") == "unavailable")
    assert ha.token not in (tmp_path / "gateway.log").read_text()


def test_a_switch_is_steered_and_release_undoes_what_a_killed_gateway_left(ha, tmp_path, start):
    play_prices(ha, 0.9, 0.05)
    (tmp_path / "home.toml").write_text(f"""
        timezone = "Europe/Berlin"
        timing.cycle_seconds = 1
        home_assistant = {{ url = "{ha.url}", token = "{ha.token}" }}
        tariff.feed = {{ source = "home-assistant", entity = "sensor.nordpool_kwh" }}
        devices.tank = {{ kind = "water_heater", rated_kw = 2, litres = 200 }}
        drivers.grid = {{ type = "home_assistant", power = "sensor.grid_power" }}
        [drivers.tank]
        type = "home_assistant"
        power = "sensor.boiler_power"
        temperature = "sensor.boiler_temperature"
        steering = "relay"
        control = "switch.boiler"
    """)
    run_script("hearth-edge", "control", "on", cwd=tmp_path)
    gateway = start()
    eventually(lambda: ha.state("switch.boiler") == "off")
    assert status(tmp_path)["devices"]["tank"]["temperature_c"] == 60
    gateway.send_signal(signal.SIGKILL)
    gateway.wait()
    assert ha.state("switch.boiler") == "off"
    assert run_script("hearth-edge", "release", cwd=tmp_path).returncode == 0
    assert ha.state("switch.boiler") == "on"


def test_a_battery_is_told_to_discharge_while_power_is_dear_and_is_restored_on_stop(ha, tmp_path, start):
    ha.mqtt.publish("house/battery/setpoint", b"250", retain=True)
    eventually(lambda: ha.state(BATTERY) == "250")
    ha.play("sensor.battery_soc", 90, "%")
    ha.play("sensor.grid_power", 3000, "W")
    play_prices(ha, 0.9, 0.05)
    (tmp_path / "home.toml").write_text(f"""
        timezone = "Europe/Berlin"
        timing = {{ cycle_seconds = 1, start_spread_seconds = 0 }}
        home_assistant = {{ url = "{ha.url}", token = "{ha.token}" }}
        tariff.feed = {{ source = "home-assistant", entity = "sensor.nordpool_kwh" }}
        devices.battery = {{ kind = "battery", capacity_kwh = 10, charge_kw = 5, discharge_kw = 5 }}
        drivers.grid = {{ type = "home_assistant", power = "sensor.grid_power" }}
        [drivers.battery]
        type = "home_assistant"
        power = "sensor.battery_power"
        soc = "sensor.battery_soc"
        steering = "power"
        control = "{BATTERY}"
    """)
    run_script("hearth-edge", "control", "on", cwd=tmp_path)
    gateway = start()
    # It covers the house's 3 kW, in the number's watts.
    eventually(lambda: float(ha.state(BATTERY)) == pytest.approx(-3000, abs=300))
    gateway.terminate()
    assert gateway.wait(60) == 0
    assert ha.state(BATTERY) == "250"
