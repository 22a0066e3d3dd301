"""Settings files, and the small files that a gateway keeps."""

import pytest

from aggregator.settings import AggregatorSettings
from edge_agent.drivers.control.journal import Journal
from edge_agent.home.controls_file import ControlsFile
from edge_agent.home.settings import HomeSettings
from fleet_sim.simulation.scenario import Scenario
from hearth_runtime.settings import load_settings
from tests.support.damage import DEEP, JSON, TOML
from tests.support.messages import NOW
from tests.support.parsers import Parser, each_case
from tests.support.system import ROOT

CONNECTED_HOME = """
timezone = "Europe/Oslo"
weather = { latitude = 59.9, longitude = 10.7, api_key = { file = "key" } }
home_assistant = { url = "http://127.0.0.1:8123", token = { env = "TOKEN" } }
mqtt = { broker = "mqtt://127.0.0.1:1883", username = "me", password = "made-up" }
aggregator = { broker = "mqtt://127.0.0.1:1883", home = "maple", load_control = true }
timing = { cycle_seconds = 10 }
[tariff]
feed = { source = "nordpool", area = "NO1" }
export_feed = { source = "octopus", product = "AGILE-OUTGOING-19-05-13", area = "C" }
periods = [{ days = "weekdays", months = [1], start = "17:00", end = "20:00", import_fee = 0.18 }]
peak = { highest_days = 3, minutes = 60, tiers = [{ up_to_kw = 2, price = 83 }, { price = 252 }] }
[devices]
cold = { kind = "black_box", model = "cold-room", rated_kw = 1.2, min_c = 2, max_c = 7 }
battery = { kind = "battery", capacity_kwh = 10, charge_kw = 5, discharge_kw = 5 }
[devices.cooling]
kind = "heat_pump"
mode = "cool"
modulating = false
rated_kw = 2
cop = 3
setpoint_c = 24
ppd_limit = 15
[drivers]
grid = { type = "dsmr", version = 5 }
battery = { type = "sunspec", host = "127.0.0.1", steering = "power" }
cooling = { type = "home_assistant", steering = "setpoint", control = "climate.room" }
cold = [
  { type = "shelly", topic = "cold", steering = "relay", wired_to = "enable" },
  { type = "mqtt", temperature = { topic = "t" } },
]
"""
AGGREGATOR = """
timezone = "Europe/Amsterdam"
prices = { source = "entsoe", area = "NL", token = { file = "token" } }
weather = { file = "weather.csv" }
bids = { prices = [0.05, 0.10], margin = 0.9, recovery_minutes = 120, method = "stack" }
pricing = { markup_range = [1.1, 2.0], load_limit_kw = 75, revenue_cap = 120, first_model = "model" }
settlement = {}
"""
RETAILER = (
    'prices = { file = "spot.csv" }\npricing = { programme = "retail", markup_range = [1, 2], elasticity = -0.3 }'
)
HOMES = [(ROOT / "edge_agent/example_home.toml").read_text(), CONNECTED_HOME]
SCENARIOS = [path.read_text() for path in sorted(ROOT.glob("examples/*.toml")) if "[homes]" in path.read_text()]


def settings(model, samples, examples):
    return Parser(lambda path: load_settings(path, model), samples, TOML, examples=examples)


def controls(path):
    """A broken file must leave the switches usable."""
    file = ControlsFile(path.replace(path.with_name("controls.json")).parent)
    read = file.read()
    assert all(time is None or time.tzinfo for time in (read.declined_at, read.turned_on_at))
    file.switch("paused", True, NOW)
    assert file.read().paused


def journal(path):
    """What was read must outlast the next save."""
    kept = Journal(path.replace(path.with_name("steering.json")).parent)
    kept.save()
    again = Journal(path.parent)
    assert (again.holds, again.counted_kwh) == (kept.holds, kept.counted_kwh)


CONTROLS = {"control": True, "paused": False, "declined_at": NOW.isoformat(), "turned_on_at": NOW.isoformat()}
JOURNAL = {"version": 1, "holds": {"car": {"normal": [16.0, "pv"], "last": [6.0, True]}}, "counted_kwh": {"car": 2.5}}
PARSERS = {
    "home": settings(HomeSettings, HOMES, 80),
    "aggregator": settings(AggregatorSettings, [AGGREGATOR, RETAILER], 40),
    "scenario": settings(Scenario, SCENARIOS, 40),
    "controls": Parser(controls, [CONTROLS], JSON, refusal=(), examples=30),
    "journal": Parser(journal, [JOURNAL], JSON, refusal=(), examples=30),
}
CASES = {
    "deep arrays": ("home", f"a = {DEEP}", "not valid TOML"),
    "deep key": ("home", f"timezone{'.a' * 50_000} = 1", "nested deeper"),
    "deep tables": ("home", "timezone = " + f"{{a{'.a' * 50} = " * 50 + "1" + "}" * 50, "not valid TOML"),
    "long number": ("home", f"timezone = {'9' * 5000}", "not valid TOML"),
    "long hexadecimal number": ("home", f"timezone = 0x{'f' * 5000}", "not valid TOML"),
    "deep zone": ("home", f"timezone = '{'a/' * 3000}a'", "not a time zone"),
    "secret in nobody's home": ("aggregator", AGGREGATOR.replace('"token"', '"~nobody-at-all/x"'), "nobody's home"),
    "model in nobody's home": ("home", CONNECTED_HOME.replace("cold-room", "~nobody-at-all"), "nobody's home"),
    "prices in nobody's home": ("aggregator", RETAILER.replace("spot", "~nobody-at-all/spot"), "nobody's home"),
    "null in a path": ("aggregator", RETAILER.replace("spot", r"\u0000"), "null character"),
    "time with no offset": ("controls", CONTROLS | {"declined_at": "2026-01-05T00:00:00"}, None),
    "infinite count": ("journal", '{"counted_kwh": {"car": 1e999}}', None),
    "infinite setting": ("journal", '{"holds": {"car": {"normal": [Infinity]}}}', None),
}


@pytest.mark.parametrize("name", PARSERS)
def test_any_input_gives_a_value_or_a_refusal(name, tmp_path):
    PARSERS[name].check(tmp_path)


@each_case(CASES)
def test_a_hard_case(name, content, cause, tmp_path):
    PARSERS[name].check_case(tmp_path, content, cause)
