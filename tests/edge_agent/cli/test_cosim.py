"""`hearth-edge cosim`."""

import io
import json
import socket
import subprocess
import sys
from datetime import timedelta
from pathlib import Path

import pytest

from edge_agent.cli.cosim.lines import MAX_LINE_BYTES, read_lines
from edge_agent.cli.cosim.session import Session
from edge_agent.drivers.worker import Worker
from hearth_runtime.errors import InputError
from tests.support.cosim import kw, played_home, state
from tests.support.homes import BATTERY
from tests.support.messages import NOW
from tests.support.system import script

EXAMPLES = Path(__file__).parents[3] / "examples"
TIME = "2027-01-12T06:00:00+01:00"
CHEAP_HOUR = {"start": f"{NOW:%H:%M}", "end": f"{NOW + timedelta(hours=1):%H:%M}", "import_price": 0.05}
TARIFF = {"import_price": 0.4, "export_price": 0, "periods": [CHEAP_HOUR]}
STEERED = {"power": "sensor.battery", "soc": "sensor.soc", "steering": "power", "control": "number.battery"}
STATES = {"sensor.grid": kw(1), "sensor.battery": kw(0), "sensor.soc": state(20)}
STATES["number.battery"] = state(0, unit_of_measurement="W", min=-4000, max=4000, step=100)


def answers(home, *states, minutes=1):
    times = (NOW + timedelta(minutes=minutes * at) for at in range(len(states)))
    text = "\n".join(json.dumps({"time": str(time), "states": each}) for time, each in zip(times, states, strict=True))
    return list(Session(home, Path()).answers(read_lines(io.BytesIO(text.encode()))))


def battery_home(**tables):
    return played_home({"battery": BATTERY}, {"battery": STEERED}, **{"tariff": TARIFF} | tables)


def test_a_call_is_in_the_answer_to_its_line_and_needs_no_socket_worker_or_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(socket.socket, "__init__", lambda *_: pytest.fail("a socket was opened"))
    monkeypatch.setattr(Worker, "start", lambda _: pytest.fail("a worker was started"))
    home = battery_home(aggregator={"broker": "mqtt://127.0.0.1:9", "home": "one"})
    (answer,) = answers(home, STATES)
    assert answer["calls"] == [{"service": "number.set_value", "data": {"entity_id": "number.battery", "value": 4000}}]
    assert (answer["saved"], answer["expected_saving"] > 0.5, list(tmp_path.iterdir())) == (None, True, [])


def test_what_is_left_out_keeps_its_state_until_the_meter_is_said_to_be_gone():
    obeyed = {"number.battery": {"state": 4000}, "sensor.battery": {"state": 4}, "sensor.grid": {"state": 5}}
    filling = [{"sensor.soc": state(20 + minute * 2 // 3)} for minute in range(35)]
    said = answers(battery_home(), STATES, obeyed, *filling, {"sensor.grid": state("unavailable")})
    values = {at: call["data"]["value"] for at, answer in enumerate(said) for call in answer["calls"]}
    assert values == {0: 4000, 37: 0}


def test_a_temperature_with_no_unit_is_in_celsius_and_a_home_with_no_battery_states_no_saving(caplog):
    pump = {"kind": "heat_pump", "rated_kw": 2, "cop": 3, "min_c": 20, "max_c": 23}
    drivers = {"pump": {"steering": "setpoint", "control": "climate.room"}, "outdoor": {"temperature": "sensor.out"}}
    states = STATES | {"sensor.out": state(3), "climate.room": state("heat", temperature=15, current_temperature=21)}
    said = answers(played_home({"pump": pump}, drivers, tariff=TARIFF), states)
    assert 20 <= said[0]["calls"][0]["data"]["temperature"] <= 23
    assert (said[0]["saved"], "sensor.out" in caplog.text) == (None, False)


def test_lines_that_are_further_apart_than_the_cycle_get_one_warning(caplog):
    assert len(answers(battery_home(), STATES, {}, {}, minutes=3 * 10**6)) == 3
    assert sum("timing.cycle_seconds" in message for message in caplog.messages) == 1


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"time=6", "not valid JSON"),
        (b"\xff\xfe\xfd", "not valid JSON"),
        (b"[]", "not a JSON object"),
        (b"[" * 9999, "nested deeper"),
        pytest.param(b" " * (MAX_LINE_BYTES + 1), "longer than the limit", id="huge"),
        ({}, "time: Field required"),
        ({"time": 1800000000}, "time: 1800000000 is no time"),
        ({"time": TIME[:-6]}, "has no offset"),
        ({"time": "0001-01-01T00:00+01:00"}, "is not in the years"),
        ({"time": TIME.replace("+01", "+02")}, "time goes back"),
        ({"time": TIME, "states": {"sensor.grid": "1.2"}}, "states.sensor.grid: must be a JSON object"),
        ({"time": TIME, "states": {"sensor.grid": {}}}, "states.sensor.grid.state: Field required"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_line_is_refused_by_its_number(line, cause):
    line = line if isinstance(line, bytes) else json.dumps(line).encode()
    with pytest.raises(InputError, match=f"standard input, line 3: .*{cause}"):
        list(read_lines(io.BytesIO(json.dumps({"time": TIME}).encode() + b"\n\n" + line)))


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ({"tariff": {"feed": {"source": "awattar", "area": "AT"}}}, "tariff.feed: .*prices_file"),
        ({"weather": {"latitude": 52, "longitude": 13}}, "weather.latitude: .*file"),
        ({"tariff": {}}, "names no prices"),
        ({"tariff": {"prices_file": "absent.csv"}}, "absent.csv"),
    ],
)
def test_settings_that_cannot_be_played_are_refused_before_the_first_line(tables, cause):
    with pytest.raises(InputError, match=cause):
        Session(battery_home(**tables), Path())


def test_another_driver_is_refused():
    with pytest.raises(InputError, match=r"drivers\.grid: cosim cannot play dsmr"):
        Session(played_home({}, {"grid": {"type": "dsmr"}}, tariff=TARIFF), Path())


def test_the_command_answers_the_good_lines_and_exits_2_at_a_bad_one():
    command = [script("hearth-edge"), "cosim", EXAMPLES / "cosim-home.toml"]
    done = subprocess.run(command, input=f'{{"time": "{TIME}"}}\nnonsense\n', capture_output=True, text=True)
    assert (done.returncode, json.loads(done.stdout)["calls"]) == (2, [])
    assert "2027-01-12 06:00:00 WARNING grid: no line has given a state for sensor.grid" in done.stderr
    assert "error: standard input, line 2: not valid JSON" in done.stderr


def test_the_example_house_is_steered_to_charge_in_the_cheap_night():
    done = subprocess.run([sys.executable, EXAMPLES / "cosim_house.py", "0.2"], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    result = json.loads(done.stdout)
    assert result["bills"]["steered"] > result["bills"]["left alone"] + 0.5
    assert result["saved"] is not None
