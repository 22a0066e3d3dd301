"""The homes in examples/, from `init` to control, among entities shaped like their integrations'."""

import json
import re
import time
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.example_homes import DAIKIN, EXAMPLE_URL, OCTOPUS, amber, australia, britain, germany
from tests.support.init_runs import answer_init
from tests.support.integrations import steps
from tests.support.system import eventually, run_script

pytestmark = pytest.mark.home_assistant

CONTROLS = "climate.", "number.", "select.", "switch."
GIV, GO_E = "givtcp_fd1234g567", "goe_123456"


class Home:
    def __init__(self, ha, folder):
        self.ha, self.folder, self.physics = ha, folder, dict

    def install(self, example, **responses):
        self.example, self.shown = example, {}
        self.ha.post("services/stand_ins/configure", **example.config)
        for each in example.installed:
            answered = {action: responses[action] for action in each.services}
            self.ha.post(
                "services/stand_ins/install", integration=each.integration, devices=each.devices, responses=answered
            )
            self.shown |= each.entities

    def show(self, states):
        """A state keeps its attributes, unless it comes with new ones."""
        shown = {
            entity: state if isinstance(state, tuple) else (state, self.shown[entity][1])
            for entity, state in states.items()
        }
        if changed := {entity: each for entity, each in shown.items() if each != self.shown[entity]}:
            self.ha.post("services/stand_ins/show", **changed)
            self.shown |= changed

    def init_and_check(self, **changed_keys):
        """The gateway gets no weather from the internet, and keys are changed so that it must act at any hour."""
        given = {"Its address, or": self.ha.url, "access token": self.ha.token, "Your broker": "none"}
        answer_init(self.folder, given | self.example.answers)
        text = (path := self.folder / "home.toml").read_text("utf-8")
        assert text.replace(self.ha.url, EXAMPLE_URL) == self.example.text
        text, count = re.subn(r"\[weather\]\n(.+\n)+", "[timing]\ncycle_seconds = 1\nstart_spread_seconds = 0\n", text)
        assert count == 1
        for key, value in changed_keys.items():
            text = re.sub(rf"\b{key} = \S+", f"{key} = {json.dumps(value)}", text, count=1)
        path.write_text(text, "utf-8")
        self.show(self.physics())
        checked = run_script("hearth-edge", "check", cwd=self.folder)
        assert (checked.returncode, "Expected saving" in checked.stdout) == (0, True), checked.stdout + checked.stderr
        assert self.calls() == []

    def calls(self, like=""):
        calls = self.ha.post("services/stand_ins/calls?return_response")["service_response"]["calls"]
        return [(entity, value) for entity, value in calls if like in entity]

    def controls(self):
        return {
            state["entity_id"]: (state["state"], state["attributes"].get("temperature"))
            for state in self.ha.get("states")
            if state["entity_id"].startswith(CONTROLS) and state["entity_id"] in self.shown
        }

    def control(self, switch):
        done = run_script("hearth-edge", "control", switch, cwd=self.folder)
        assert done.returncode == 0, done.stdout + done.stderr

    def measured_kw(self, device):
        status = json.loads(run_script("hearth-edge", "status", "--json", cwd=self.folder).stdout)
        return status["devices"][device]["power_kw"] or 0

    def until(self, check, seconds=30):
        """Meanwhile, the sensors follow the controls."""

        def step():
            self.show(self.physics())
            time.sleep(0.2)

        try:
            eventually(check, step, seconds)
        except AssertionError:
            pytest.fail(f"{self.calls()}\n{run_script('hearth-edge', 'status', cwd=self.folder).stdout}")

    def clock(self, hours_ahead):
        """The start of the quarter-hour, on the home's clock."""
        at = datetime.now(ZoneInfo(self.example.config["time_zone"])) + timedelta(hours=hours_ahead)
        return f"{at.hour:02}:{at.minute // 15 * 15:02}"


@pytest.fixture
def home(home_assistant, tmp_path):
    """The other tests' entities are hidden meanwhile, or `init` would propose them."""
    ha = home_assistant
    others, config = ha.get("states"), ha.get("config")
    # A template entity comes back when what it reads goes.
    while states := ha.get("states"):
        for state in states:
            ha.delete(f"states/{state['entity_id']}")
    yield Home(ha, tmp_path)
    ha.post("services/stand_ins/remove")
    ha.post("services/stand_ins/configure", **{key: config[key] for key in germany().config})
    # A state that is put back for an entity which the gateway has removed would keep its id from the next gateway.
    for state in (each for each in others if ".hearthgrid_" not in each["entity_id"]):
        ha.post(f"states/{state['entity_id']}", state=state["state"], attributes=state["attributes"])


def half_hours(cheap, dear):
    """The present half-hour is the cheapest, and the next one nearly so."""
    now = datetime.fromtimestamp(time.time() // 1800 * 1800, UTC)
    return [
        (start, end, {now: cheap, now + timedelta(minutes=30): 1.3 * cheap}.get(start, dear))
        for start, end in steps(now - timedelta(hours=48), now + timedelta(hours=48), 30)
    ]


@pytest.mark.parametrize("dimmed_kw", [4.2, 10.5])
def test_the_german_home(home, start, dimmed_kw):
    ha, pump_w = home.ha, [1500]
    contacts = "switch.sg_ready_1", "switch.sg_ready_2"

    def battery_w():
        is_forced = ha.state("select.ems_mode") == "Forced mode"
        is_charging = is_forced and ha.state("select.battery_forced_charge_discharge") == "Forced charge"
        return float(ha.state("number.battery_forced_charge_discharge_power")) if is_charging else 0

    def car_w():
        if ha.state(f"select.{GO_E}_frc") == "1" or home.shown[f"binary_sensor.{GO_E}_car_0"][0] == "off":
            return 0
        return 230 * float(ha.state(f"number.{GO_E}_amp")) * (1 if ha.state(f"select.{GO_E}_psm") == "1" else 3)

    def heat_pump_w():
        return 0 if ha.state(contacts[0]) == "on" else pump_w[0]

    def physics():
        battery, car, pump = battery_w(), car_w(), heat_pump_w()
        grid = 900 + battery + car + pump
        return {
            "sensor.battery_power": -battery,
            f"sensor.{GO_E}_nrg_11": car,
            "sensor.heat_pump_power": pump,
            "sensor.export_power_raw": -grid,
            **{f"sensor.meter_phase_{phase}_current": round(grid / 690, 1) for phase in "abc"},
        }

    prices = [{"start_time": start.isoformat(), "price": price} for start, _, price in half_hours(0.1, 0.6)]
    watts = {start.isoformat(): 10 for start, *_ in half_hours(0, 0)}
    home.install(germany(), get_prices={"prices": {"Home": prices}}, get_forecast={"watts": watts})
    home.physics = physics
    home.show({"sensor.total_dc_power": 0, "sensor.battery_level": 10, "sensor.wohnzimmer_temperatur": 19.3})
    home.show({f"binary_sensor.{GO_E}_car_0": "on", "sensor.id3_battery_level": 10})
    # A thermostat that has not been learned is moved only for the band, so the heat pump's own lies below that.
    home.init_and_check(own_c=19, on_kw=dimmed_kw)
    found = home.controls()
    home.control("on")
    start()
    home.until(lambda: battery_w() > 3000 and ha.state(f"select.{GO_E}_frc") == "2" and ha.state(contacts[1]) == "on")
    assert (car_w(), ha.state(contacts[0])) == (11040, "off")
    home.until(lambda: home.measured_kw("battery") > 3)

    home.show({"binary_sensor.steuerbox_14a": "on"})
    home.until(lambda: battery_w() + car_w() + heat_pump_w() <= 1000 * dimmed_kw, seconds=8)
    assert (ha.state("select.ems_mode"), heat_pump_w()) == ("Self-consumption mode (default)", 1500)
    if dimmed_kw > 4.2:
        assert (ha.state(f"select.{GO_E}_frc"), 6 <= home.calls(f"{GO_E}_amp")[0][1] <= 13) == ("2", True)
    else:
        # The fast loop stops the car. A cycle that comes first moves it to one phase.
        assert "1" in (ha.state(f"select.{GO_E}_frc"), ha.state(f"select.{GO_E}_psm"))
        pump_w[0] = 6000
        home.until(lambda: [ha.state(each) for each in contacts] == ["on", "off"], seconds=20)

    home.control("off")
    assert home.controls() == found


def test_the_british_home(home, start):
    ha, immersion = home.ha, "switch.immersion_heater"

    def is_charging():
        return ha.state(f"switch.{GIV}_enable_charge_schedule") == "on"

    def is_held():
        return ha.state(f"select.{GIV}_battery_pause_mode") == "PauseDischarge"

    def physics():
        heater = 3000 if ha.state(immersion) == "on" else 0
        load = 900 + heater + 1000 * home.shown["sensor.ohme_home_pro_power"][0]
        is_full = home.shown[f"sensor.{GIV}_soc"][0] == 100
        battery = (0 if is_full else 3600) if is_charging() else 0 if is_held() else -min(load, 3600)
        return {
            f"sensor.{GIV}_battery_power": -battery,
            f"sensor.{GIV}_grid_power": -load - battery,
            "sensor.immersion_heater_power": heater,
        }

    home.install(britain())
    home.physics = physics
    dispatch = [
        {"start": start.isoformat(), "end": end.isoformat(), "value_inc_vat": price}
        for start, end, price in half_hours(0.07, 0.28)
    ]
    for day, rates in ("previous", dispatch[48:96]), ("current", dispatch[96:144]), ("next", dispatch[144:]):
        home.show({f"event.{OCTOPUS}_{day}_day_rates": (datetime.now(UTC).isoformat(), {"rates": rates})})
    home.show({f"sensor.{GIV}_pv_power": 0, f"sensor.{GIV}_soc": 20, "sensor.ohme_home_pro_power": 7.2})
    home.init_and_check(earliest_start=home.clock(4), latest_end=home.clock(13))
    found = home.controls()
    home.control("on")
    start()
    home.until(lambda: is_charging() and ha.state(immersion) == "off")
    assert home.calls(GIV)[-2:] == [
        (f"select.{GIV}_charge_end_time_slot_1", "23:59:00"),
        (f"switch.{GIV}_enable_charge_schedule", "on"),
    ]

    # In its normal mode, the full battery would empty itself into the car.
    home.show({f"sensor.{GIV}_soc": 100})
    home.until(lambda: is_held() and not is_charging())

    home.control("off")
    assert home.controls() == found


@pytest.mark.parametrize(("mode", "found_c"), [("cool", 28), ("heat", 17)])
def test_the_australian_home(home, start, mode, found_c):
    ha, unit, pump = home.ha, "climate.lounge", "switch.pool_pump"

    def physics():
        pump_w = 1100 if ha.state(pump) == "on" else 0
        return {"sensor.pool_pump_power": pump_w, "sensor.grid_power": 400 + pump_w}

    home.install(australia())
    home.physics = physics
    home.show(amber([0.05] * 12 + [0.6] * 276).entities)
    home.init_and_check(hours=2, earliest_start=home.clock(0), latest_end=home.clock(2))
    dial = DAIKIN.entities[unit][1] | {"temperature": found_c, "current_temperature": found_c}
    home.show({unit: (mode, dial), "sensor.lounge_outside_temperature": 33 if mode == "cool" else 8})
    found = home.controls()
    home.control("on")
    start()
    # No run begins in a quarter-hour's last minute.
    home.until(lambda: home.calls(unit) and ha.state(pump) == "on", seconds=90)
    assert (ha.state(unit), 20 <= ha.attribute(unit, "temperature") <= 25) == (mode, True)

    home.control("off")
    assert home.controls() == found
