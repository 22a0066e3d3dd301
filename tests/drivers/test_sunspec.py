import math
import struct

import pytest

from edge_agent.drivers.sunspec import inverter
from tests.support.homes import BATTERY
from tests.support.plans import PV
from tests.support.sunspec import STORAGE, SunSpecServer, model


@pytest.fixture
def connect_to(rig, mosquitto, monkeypatch):
    monkeypatch.setattr(inverter, "POLL_SECONDS", 0.01)
    servers = []

    def make(*layout, **keys):
        servers.append(server := SunSpecServer(*layout))
        table = {"type": "sunspec", "host": "127.0.0.1", "port": server.port}
        drivers = {"battery": table | {"steering": "power"} | keys, "pv": table}
        return server, rig(mosquitto.address, devices={"battery": BATTERY, "pv": PV}, drivers=drivers)

    yield make
    for server in servers:
        server.stop()


def limits(server):
    return server["StorCtl_Mod"], server["OutWRte"], server["InWRte"]


def settle(home, seconds=11):
    home.skip(seconds)
    home.wait_until_steerable("battery")


def test_a_hybrid_inverter_gives_its_battery_and_its_strings_apart(connect_to):
    _, home = connect_to()
    home.wait_until_steerable("battery")
    read = home.read("battery").power_kw, home.read("battery").soc, home.read("pv").power_kw
    assert read == pytest.approx((1, 0.62, -3.5))


def test_a_map_at_another_base_with_model_802_and_floats_is_read(connect_to):
    watts = dict(zip((22, 23), struct.unpack(">2H", struct.pack(">f", 2700)), strict=True))
    _, home = connect_to([model(113, 60, watts), model(802, 62, {16: 3, 47: 70, 63: 1}), STORAGE], 50000)
    home.wait_until_steerable("battery")
    assert (home.read("battery").power_kw, home.read("pv").power_kw) == pytest.approx((-0.7, -2))


def test_what_a_device_lacks_is_named(connect_to):
    _, home = connect_to([model(1, 65, {}), model(802, 62, {11: 0xFFFF})])
    assert "only 1, 802" in home.until(lambda: home.warning("has no SunSpec model 124"))
    assert home.warning("does not implement SoC of model 802")


def test_a_battery_is_charged_held_left_to_itself_and_released(connect_to):
    server, home = connect_to()
    home.wait_until_steerable("battery")
    home.tell("battery", -0.4, follows_meter_kw=(-math.inf, math.inf))
    home.home.tick()
    home.tell("battery", 2.5)
    home.until(lambda: limits(server) == (3, -5000, 5000))
    assert server.writes == [(15, [900]), (17, [1]), (12, [0x10000 - 5000, 5000]), (5, [3])]
    home.tell("battery", 0, follows_meter_kw=(0, math.inf))
    settle(home)
    home.until(lambda: limits(server) == (2, 0, 10000))
    home.wait_until_read_back("battery")
    assert home.home.release(20) == []
    home.until(lambda: (*limits(server), server["RvrtTms"], server["ChaGriSet"]) == (0, 10000, 10000, 0, 0))


@pytest.mark.parametrize(("revert_seconds", "writes"), [(0, range(1, 2)), (900, range(140, 146))])
def test_flash_wear_identical_plans_cost_one_write_and_what_the_timer_needs(connect_to, revert_seconds, writes):
    server, home = connect_to(revert_seconds=revert_seconds)
    for _ in range(288):
        home.wait_until_steerable("battery")
        home.tell("battery", 1, follows_meter_kw=(0, math.inf))
        home.until(lambda: server["StorCtl_Mod"] == 2)
        home.skip(300)
        home.until(lambda: not home.home.sensors["battery"].faults)
    offsets = [offset for offset, _ in server.writes]
    assert (offsets.count(5), offsets.count(12) in writes) == (1, True)


def test_crash_a_forced_charge_has_a_timer_and_the_next_start_ends_it(connect_to):
    server, home = connect_to()
    home.wait_until_steerable("battery")
    home.tell("battery", 4)
    home.until(lambda: limits(server) == (3, -8000, 8000))
    assert server["RvrtTms"] == 900
    home.restart()
    home.wait_until_steerable("battery")
    home.tell("battery", None)
    home.until(lambda: (*limits(server), server["ChaGriSet"]) == (0, 10000, 10000, 0))


def test_limits_from_the_makers_app_are_respected(connect_to):
    server, home = connect_to()
    home.wait_until_steerable("battery")
    home.tell("battery", 4)
    home.until(lambda: limits(server) == (3, -8000, 8000))
    home.wait_until_read_back("battery")
    settle(home)
    server.changes |= {"StorCtl_Mod": 1, "InWRte": 2000}
    home.until(lambda: home.warning("something else has set limits"))
    assert (home.home.release(20), limits(server)) == ([], (1, -8000, 2000))


def test_a_battery_that_takes_the_setting_and_does_the_opposite_is_let_go(connect_to):
    server, home = connect_to()
    home.wait_until_steerable("battery")
    home.tell("battery", -3)
    home.until(lambda: home.warning("it was told -3.0 kW, and stayed at +1.0 kW"), lambda: home.skip(10))
    home.until(lambda: server["StorCtl_Mod"] == 0)
