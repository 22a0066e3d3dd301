import math
import struct

import pytest

from edge_agent.drivers.sunspec import inverter
from tests.support.homes import BATTERY
from tests.support.plans import PV
from tests.support.sunspec import HYBRID, STORAGE, SunSpecServer, common, model, storage, trackers


@pytest.fixture
def connect_to(mosquitto, rig, monkeypatch):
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


def charge(server, home, power_kw):
    home.wait_until_steerable("battery")
    home.tell("battery", power_kw)
    home.until(lambda: server.charging_watts == 1000 * power_kw)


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
    home.until(lambda: home.warning("does not implement SoC of model 802"))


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
    assert offsets.count(12) in writes
    assert offsets.count(5) == offsets.count(12)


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


def test_a_fronius_follows_a_new_rate_in_the_same_mode(connect_to):
    server, home = connect_to()
    charge(server, home, 4)
    home.wait_until_read_back("battery")
    settle(home)
    charge(server, home, -3)
    assert [values for offset, values in server.writes if offset == 5] == [[3], [3]]


@pytest.mark.parametrize("how", ["refused", "ignored"])
@pytest.mark.parametrize(("point", "words"), [("RvrtTms", "takes no timer"), ("ChaGriSet", "takes no ChaGriSet")])
def test_an_inverter_that_does_not_take_a_point_is_steered_without_it(connect_to, caplog, how, point, words):
    server, home = connect_to()
    getattr(server, how).add(point)
    charge(server, home, 4)
    home.until(lambda: words in caplog.text)
    for _ in range(5):
        settle(home)
        home.wait_until_read_back("battery")
    assert (server.charging_watts, server[point], caplog.text.count(words)) == (4000, 0, 1)
    assert words in home.findings()
    assert ("its own timer" in home.findings()) == (point != "RvrtTms")
    assert (home.home.release(20), limits(server)) == ([], (0, 10000, 10000))


def test_a_timer_that_was_refused_once_is_tried_again_with_the_next_limits(connect_to):
    server, home = connect_to()
    server.refused.add("RvrtTms")
    charge(server, home, 4)
    home.until(lambda: "takes no timer" in home.findings())
    settle(home)
    home.wait_until_read_back("battery")
    assert home.home.release(20) == []
    server.refused.clear()
    settle(home)
    charge(server, home, 2)
    assert server["RvrtTms"] == 900
    home.until(lambda: "takes no timer" not in home.findings())


def test_check_says_before_any_write_that_an_inverter_has_no_timer(connect_to):
    server, home = connect_to([*HYBRID[:-1], storage(RvrtTms=0xFFFF, ChaGriSet=0xFFFF)])
    home.wait_until_steerable("battery")
    assert ("takes no timer" in home.findings(), "its own timer" in home.findings()) == (True, False)
    charge(server, home, 4)
    assert [offset for offset, _ in server.writes] == [12, 5]


def test_a_timer_that_was_found_does_not_end_limits_that_are_never_renewed(connect_to):
    server, home = connect_to([*HYBRID[:-1], storage(RvrtTms=3600)], revert_seconds=0)
    charge(server, home, 4)
    assert server["RvrtTms"] == 0
    home.wait_until_read_back("battery")
    assert (home.home.release(20), server["RvrtTms"]) == ([], 3600)


SYMO_HYBRID, SOLAREDGE = common("Fronius", "Symo Hybrid 5.0-3-S"), common("SolarEdge ", "SE10K-RWS")
UNNAMED = trackers(String_1=500, String_2=3000)


@pytest.mark.parametrize(("state", "battery_kw"), [(3, -3), (4, 3)])
def test_the_second_tracker_of_a_symo_hybrid_is_its_battery(connect_to, state, battery_kw):
    _, home = connect_to([SYMO_HYBRID, model(103, 50, {}), UNNAMED, storage(ChaSt=state)])
    home.until(lambda: not home.home.sensors["pv"].faults and not home.home.sensors["battery"].faults)
    assert (home.read("battery").power_kw, home.read("pv").power_kw) == pytest.approx((battery_kw, -0.5))


@pytest.mark.parametrize(
    ("battery_watts", "pv_kw"), [(-3000, -0.5), (1000, -4.5), (math.nan, -3.4), (-3.4e38, -3.4), (None, -3.4)]
)
def test_a_solaredge_battery_is_taken_out_of_the_inverters_power(connect_to, battery_watts, pv_kw):
    low_word_first = battery_watts and {0xE174: list(struct.unpack("<2H", struct.pack("<f", battery_watts)))}
    _, home = connect_to([SOLAREDGE, model(103, 50, {14: 3400, 31: 3500})], 40000, low_word_first)
    assert home.until(lambda: home.read("pv").power_kw) == pytest.approx(pv_kw)


@pytest.mark.parametrize(
    ("battery_map", "pv_kw"), [([model(802, 62, {16: 3, 47: 3000}), STORAGE], -0.4), ([storage(WChaMax=0)], -3.4)]
)
def test_unnamed_trackers_count_as_pv_only_as_far_as_no_battery_explains_them(connect_to, battery_map, pv_kw):
    _, home = connect_to([common("Acme", "H5"), model(103, 50, {14: 3400}), UNNAMED, *battery_map])
    assert home.until(lambda: home.read("pv").power_kw) == pytest.approx(pv_kw)


def test_a_hybrid_whose_trackers_cannot_be_told_apart_gives_no_pv(connect_to):
    _, home = connect_to([common("Acme", "H5"), model(103, 50, {14: 3400}), UNNAMED, STORAGE])
    home.until(lambda: home.warning("does not say which trackers are its battery"))
    assert home.read("pv").power_kw is None


@pytest.mark.parametrize("unreadable", [{124}, {160, 124}, {1, 103, 160, 124}])
def test_a_battery_that_cannot_be_read_is_released_all_the_same(connect_to, unreadable):
    server, home = connect_to()
    charge(server, home, 4)
    home.wait_until_read_back("battery")
    server.unreadable |= unreadable
    home.until(lambda: not home.home.steered["battery"].actuator.is_reachable, lambda: home.skip(5))
    home.tell("battery", None)
    home.until(lambda: (server["StorCtl_Mod"], server["ChaGriSet"], server["RvrtTms"]) == (0, 0, 0))
    assert home.home.held() == ["battery"]
    server.unreadable.clear()
    home.until(lambda: not home.home.held(), lambda: home.skip(5))


def test_a_release_that_is_still_queued_at_the_stop_is_sent(connect_to):
    server, home = connect_to()
    charge(server, home, 4)
    home.home.site.connections["sunspec", "127.0.0.1", server.port, 1]._worker.stop()
    home.home.release(0)
    home.home.stop()
    assert server["StorCtl_Mod"] == 0


def test_a_model_that_only_the_pv_needs_does_not_take_the_battery_with_it(connect_to):
    server, home = connect_to([model(103, 50, {14: 2700}), model(802, 62, {16: 3, 47: 700}), STORAGE])
    home.until(lambda: home.read("pv").power_kw)
    server.unreadable.add(103)
    home.until(lambda: home.read("pv").power_kw is None, lambda: home.skip(10))
    charge(server, home, 4)
    assert home.home.powers_kw()["battery"] == pytest.approx(-0.7)
