"""Faults that users of other energy managers have met, in a house whose devices answer late."""

import numpy as np
import pytest

from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.programs.dispatch.program import HomeDispatch
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import BATTERY
from tests.support.messages import NOW, schedule
from tests.support.system import eventually
from tests.support.wired_house import NORMAL, WiredHouse

CAR = {"kind": "ev", "charge_kw": 11.04, "min_charge_kw": 4.14, "needed_kwh": 30}
CAR |= {"plugged_in": "20:00", "departure": "07:00"}
PUMP = {"kind": "heat_pump", "rated_kw": 3, "cop": 3.5, "min_c": 19, "max_c": 22, "air_c": 20}
TANK = {"kind": "water_heater", "rated_kw": 2, "litres": 200}
DEAR_NOW = PriceSeries(slot_of(NOW), np.array([0.6] * 8 + [0.1] * 200))


def is_normal(house, name):
    return all(house.knobs[f"{name}/{key}"] == text for key, text in NORMAL[name].items())


def replacing(topic, text):
    return lambda heard, true_text: text if heard == topic else true_text


def test_not_a_number_is_bridged_briefly_then_ends_the_steering_and_is_never_zero(tmp_path):
    house = WiredHouse(tmp_path, {"battery": BATTERY | {"soc": 0.62}})

    def charges(text, seconds):
        house.distort = replacing("battery/soc", text)
        socs = house.run(seconds, lambda: house.gateway.snapshot.devices["battery"].measured.soc)
        return [soc and round(soc, 2) for soc in socs]

    assert set(charges("62", 30) + charges("unavailable", 30)) == {0.62}
    assert house.power_kw("battery") == pytest.approx(4)
    assert charges("64", 20)[-1] == 0.64
    assert set(charges("unavailable", 100)) == {0.64, None}
    assert is_normal(house, "battery")
    assert house.warning("battery: battery/soc is 'unavailable', which is no number")


def test_a_reversed_sensor_is_named_with_its_setting_and_stops_the_steering(tmp_path):
    def passing_clouds(_date):
        return Day(np.ones(1440), np.tile([0.8, 0.3], 720), np.zeros(1440))

    house = WiredHouse(tmp_path, {"pv": {"kind": "pv"}, "battery": BATTERY}, passing_clouds)
    house.distort = lambda topic, text: str(-float(text)) if topic == "grid/power" else text
    house.run(300)
    assert house.warning("grid: grid/power falls when").endswith("[drivers.grid]. Until then nothing is steered")
    assert is_normal(house, "battery")


def test_a_stale_reading_expires_and_the_device_returns_to_normal(tmp_path):
    house = WiredHouse(tmp_path, {"battery": BATTERY}, step_seconds=5)
    house.distort = replacing("grid/power", "-6")
    house.run(30)
    assert not is_normal(house, "battery")
    house.distort = replacing("grid/power", None)
    states = house.run(1200, lambda: (house.gateway.snapshot.meter.power_kw, is_normal(house, "battery")))
    assert set(states[240 // 5 :]) == {(None, True)}
    assert house.warning("grid/power has had no new value for 20 min")


def test_a_restart_reads_a_charging_car_and_neither_interrupts_it_nor_forgets_its_normal_mode(tmp_path):
    house = WiredHouse(tmp_path, {"car": CAR}, grid={"import_limit_kw": 8})
    house.run(60)
    assert house.power_kw("car") == pytest.approx(6.9)
    house.store.close()
    house.start()
    house.writes.clear()
    assert house.run(120, lambda: house.power_kw("car")) == pytest.approx([6.9] * 120)
    assert (house.writes, house.warning("by hand")) == ([], None)
    house.switch("control", False)
    house.run(10)
    assert is_normal(house, "car")


def test_a_command_lapses_when_the_gateway_hangs(tmp_path):
    house = WiredHouse(tmp_path, {"battery": BATTERY})
    house.run(30)
    are_normal = house.run(130, lambda: is_normal(house, "battery"), gateway_runs=False)
    assert (are_normal[0], are_normal[-1]) == (False, True)


@pytest.mark.parametrize("is_paused", [False, True])
def test_the_main_fuse_cuts_charging_within_seconds_and_gives_it_back_after_a_calm(tmp_path, is_paused):
    house = WiredHouse(tmp_path, {"car": CAR}, grid={"fuse_a": 25}, timing={"cycle_seconds": 300})
    house.switch("paused", is_paused)
    house.run(30)
    house.oven_amps = 12
    amps = house.run(120, lambda: house.amps[0])
    assert amps[0] == pytest.approx(29, abs=0.1)
    assert 22 < min(amps[4:]) <= max(amps[4:]) < 25
    house.oven_amps = 0
    car_kw = house.run(60, lambda: house.power_kw("car"))
    assert (car_kw[20] < 8, car_kw[-1]) == (True, 11)


def test_an_overloaded_phase_spares_a_device_on_another(tmp_path):
    house = WiredHouse(tmp_path, {"car": CAR, "tank": TANK | {"water_c": 40}}, grid={"fuse_a": 25})
    house.run(60)
    house.oven_amps = 22
    house.run(30)
    assert (house.power_kw("car"), house.power_kw("tank"), max(house.amps) < 25) == (0, 2, True)


def test_a_manual_change_stands_until_the_next_comfort_period_and_the_aggregator_is_told(tmp_path, broker, connect):
    up, pump = "hearthgrid/default/homes/a/up/", PUMP | {"comfort": [{"start": "03:00", "end": "22:00", "min_c": 20}]}
    aggregator, membership = connect(broker, up + "+"), {"broker": str(broker), "home": "a"}
    house = WiredHouse(tmp_path, {"pump": pump | {"air_c": 22}}, step_seconds=5, aggregator=membership)
    assert house.gateway.uplink.link.ready.wait(30)
    aggregator.publish("hearthgrid/default/homes/a/down/signal", schedule("event", 1, max_kw=0.8, minutes=45))
    eventually(lambda: house.gateway.program(HomeDispatch).schedule, lambda: house.gateway.exchange(house.now))
    house.run(120)
    assert eventually(lambda: aggregator.messages(up + "reply"))[-1]["status"] == "accepted"
    assert float(house.knobs["pump/control"]) < 22

    house.knobs["pump/control"] = "24"
    assert set(house.run(3470, lambda: house.knobs["pump/control"])) == {"24"}
    assert house.warning("pump: set by hand, and left alone until Tue 03:00")
    eventually(lambda: aggregator.messages(up + "reply")[-1]["status"] != "accepted")
    assert aggregator.messages(up + "offer")[-1]["storages"] == []
    house.run(700)
    assert float(house.knobs["pump/control"]) <= 22
    house.gateway.stop(house.now)


def test_a_new_gateway_only_watches_and_says_what_it_would_do(tmp_path):
    house = WiredHouse(tmp_path, {"battery": BATTERY, "car": CAR}, grid={"fuse_a": 16})
    (tmp_path / "controls.json").unlink()
    house.run(120)
    assert house.writes == []
    assert house.gateway.permits["car"].power_kw + house.gateway.permits["battery"].power_kw > 9


@pytest.mark.parametrize(("min_c", "writes"), [(19, []), (21.2, ["22.5"])])
def test_a_thermostat_that_is_not_learned_yet_is_moved_only_to_keep_the_band(tmp_path, min_c, writes):
    pump = PUMP | {"min_c": min_c, "max_c": 24, "air_c": 21}
    house = WiredHouse(tmp_path, {"pump": pump}, prices=DEAR_NOW, step_seconds=10)
    house.run(2 * 3600)
    assert [text for _, _, text in house.writes] == writes
