"""A gateway with no aggregator."""

import sqlite3
from unittest import mock

import numpy as np
import pytest

from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.planning.plan import Shortfall
from edge_agent.planning.problem import Problem
from edge_agent.snapshot import IntervalRecord
from edge_agent.store import Store
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import RunningHome
from tests.support.messages import MINUTE, NOW


def test_it_charges_in_the_cheap_hour_covers_the_load_afterwards_and_records_both(tmp_path):
    home = RunningHome(tmp_path)
    home.run(76)
    assert home.store.slot_means_kw("grid", slot_of(NOW), 5) == pytest.approx([5, 5, 5, 5, 0], abs=0.05)
    assert home.store.slot_means_kw("load", slot_of(NOW), 5) == pytest.approx([1] * 5, abs=0.01)


def test_charging_gives_way_to_an_unforeseen_load_under_the_import_limit(tmp_path):
    def oven_at_five_past(_date):
        return Day(np.where(np.arange(1440) >= 125, 4.0, 1.0), np.zeros(1440))

    home = RunningHome(tmp_path, oven_at_five_past, grid={"import_limit_kw": 6})
    home.run(5)
    assert home.command_kw == pytest.approx(4)
    home.run(1)
    assert 1.9 < home.command_kw < 2


def test_an_unchanged_command_is_written_only_to_keep_it_alive(tmp_path):
    home = RunningHome(tmp_path, timing={"cycle_seconds": 10})
    with mock.patch.object(home.devices, "write", wraps=home.devices.write) as write:
        for second in range(0, 180, 10):
            home.gateway.cycle(NOW + second / 60 * MINUTE)
    assert write.call_count == 3


def test_the_battery_returns_to_its_normal_mode_when_the_gateway_stops(tmp_path):
    home = RunningHome(tmp_path)
    home.run(2)
    home.stop()
    assert home.command_kw is None


def test_the_battery_returns_to_its_normal_mode_when_the_cycle_hangs(tmp_path):
    home = RunningHome(tmp_path)
    home.run(1)
    assert home.devices.read(NOW + 2 * MINUTE)["battery"].power_kw == pytest.approx(4, abs=0.03)
    assert home.devices.read(NOW + 181 / 60 * MINUTE)["battery"].power_kw == pytest.approx(-1, abs=0.03)


def test_when_the_prices_run_out_it_lets_go_and_says_why(tmp_path):
    home = RunningHome(tmp_path, prices=PriceSeries(slot_of(NOW), np.array([0.1])))
    home.run(15)
    assert home.command_kw is not None
    home.run(1)
    assert home.command_kw is None
    assert "no price" in home.gateway.decider.warnings[0]


@pytest.mark.parametrize(("kwh", "hours_ahead", "is_told"), [(0.01, 3, False), (0.01, 0.5, True), (0.5, 3, True)])
def test_a_slight_miss_is_warned_of_only_when_it_is_near(tmp_path, kwh, hours_ahead, is_told):
    miss = Shortfall(kwh, "missed", NOW.timestamp() + 3600 * hours_ahead)
    with mock.patch.object(Problem, "shortfalls", return_value={"schedule's maximum": miss}):
        (home := RunningHome(tmp_path)).run(1)
    assert ("schedule's maximum: missed" in home.gateway.warnings) == is_told


def test_a_failing_driver_stops_the_steering_only_while_it_fails(tmp_path):
    home = RunningHome(tmp_path)
    home.run(1)
    with mock.patch.object(home.devices, "read", side_effect=OSError("unplugged")):
        home.run(1)
    assert home.command_kw is None
    home.run(1)
    assert home.command_kw == pytest.approx(4)


def test_a_full_disk_costs_neither_control_nor_readings(tmp_path):
    home = RunningHome(tmp_path)
    with mock.patch.object(home.store, "add_records", side_effect=sqlite3.OperationalError("disk is full")):
        home.run(4)
    assert home.command_kw == pytest.approx(4)
    home.run(1)
    assert len(home.store.records_since(0)) == 4


def test_a_full_outbox_drops_its_oldest_readings_and_counts_them(tmp_path):
    store, start = Store(tmp_path / "g.db", outbox_capacity=3), int(NOW.timestamp())
    store.add_records([IntervalRecord(start + at, start + at + 1, {"grid": at}) for at in range(5)], to_outbox=True)
    assert [reading.grid_kw for reading in store.unsent(10, True)] == [2, 3, 4]
    assert store.dropped_readings() == 2
