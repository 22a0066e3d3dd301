"""Letting go needs no reading and no disk, and no device is taken that could not be given back."""

import errno
from datetime import timedelta
from unittest import mock

import pytest

from edge_agent.drivers.control.journal import Journal
from edge_agent.snapshot import Command
from tests.edge_agent.drivers.test_field_faults import CAR, is_normal
from tests.support.homes import BATTERY
from tests.support.wired_house import WiredHouse


def unreadable(prefix):
    return lambda topic, text: "unavailable" if topic.startswith(prefix) else text


def full_disk():
    return mock.patch("tempfile.mkstemp", side_effect=OSError(errno.ENOSPC, "No space left on device"))


@pytest.fixture
def charging(tmp_path):
    house = WiredHouse(tmp_path, {"battery": BATTERY})
    house.run(30)
    assert house.power_kw("battery") == 4
    return house


def test_a_battery_that_cannot_be_read_is_released_and_counts_as_held_until_it_confirms(charging):
    charging.distort = unreadable("battery/")
    charging.run(30)
    assert is_normal(charging, "battery")
    assert charging.home.held() == ["battery"]
    assert charging.warning("battery: it has not confirmed its return to normal mode")
    charging.switch("control", False)
    charging.distort = lambda _topic, text: text
    charging.run(20)
    assert (charging.home.held(), charging.warning("confirmed"), charging.warning("by hand")) == ([], None, None)


@pytest.mark.parametrize("silent", ["battery/", "nothing"])
def test_a_release_that_is_lost_is_sent_again_for_as_long_as_it_takes(charging, silent):
    charging.distort, charging.is_deaf = unreadable(silent), True
    charging.switch("control", False)
    charging.run(300)
    assert not is_normal(charging, "battery")
    charging.is_deaf = False
    charging.run(90)
    assert is_normal(charging, "battery")


def test_after_a_crash_a_battery_that_cannot_be_read_is_released(charging):
    charging.store.close()
    charging.distort = unreadable("battery/")
    charging.start()
    charging.run(15)
    assert is_normal(charging, "battery")


def test_a_car_that_is_cut_for_the_fuse_stays_cut_while_its_charger_cannot_be_read(tmp_path):
    house = WiredHouse(tmp_path, {"car": CAR}, grid={"fuse_a": 25}, timing={"cycle_seconds": 300})
    house.switch("paused", True)
    house.run(10)
    house.oven_amps = 12
    house.run(20)
    house.distort = unreadable("car/")
    assert max(house.run(120, lambda: house.amps[0])) < 25


def test_no_device_is_taken_while_its_normal_setting_cannot_be_saved(tmp_path):
    house = WiredHouse(tmp_path, {"battery": BATTERY})
    with full_disk():
        house.run(120)
    assert house.writes == []
    assert "steering.json cannot be written (No space left on device)" in house.warning("battery: not steered")
    house.run(40)
    assert (house.power_kw("battery"), house.warning("not steered")) == (4, None)


def test_a_device_that_was_taken_before_the_disk_filled_is_still_steered_and_given_back_after_a_crash(charging):
    with full_disk():
        charging.run(60)
        assert charging.power_kw("battery") == 4
        charging.store.close()
        charging.start()
        charging.home.write("battery", None, charging.now)
        charging.run(15, gateway_runs=False)
    assert (is_normal(charging, "battery"), charging.home.held()) == (True, [])


def test_a_release_on_a_full_disk_leaves_no_journal_that_names_the_device(charging, tmp_path):
    with full_disk():
        charging.home.write("battery", None, charging.now)
        charging.run(15, gateway_runs=False)
    assert Journal(tmp_path).holds == {}


def test_a_journal_that_cannot_be_read_stops_the_steering_until_it_is_deleted(charging, tmp_path):
    charging.store.close()
    (tmp_path / "steering.json").write_text("{")
    charging.start()
    charging.writes.clear()
    charging.run(60)
    assert (charging.writes, bool(charging.warning("Put each device in its normal mode by hand"))) == ([], True)
    charging.knobs |= {"battery/control": "0", "battery/enable": "OFF"}
    charging.run(5)
    (tmp_path / "steering.json").unlink()
    charging.run(40)
    assert Journal(tmp_path).holds["battery/control/set"].normal == (0, False)


def test_a_command_that_a_slow_plan_has_outlived_is_not_sent(tmp_path):
    house = WiredHouse(tmp_path, {"battery": BATTERY})
    house.run(5, gateway_runs=False)
    house.home.read(began := house.now)
    house.run(130, gateway_runs=False)
    house.home.write("battery", Command(4, began + timedelta(seconds=120)), began)
    house.run(10, gateway_runs=False)
    assert house.writes == []
