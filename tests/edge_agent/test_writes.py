"""How often real steering writes to a device, and what it does once the day's budget is used."""

from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from edge_agent.cycle.controller import Decision
from edge_agent.cycle.device_settings import DeviceSettings
from edge_agent.cycle.guard import Permit
from edge_agent.devices.battery import Battery
from edge_agent.devices.kind import Wish
from edge_agent.drivers.simulated.generated import generated_days
from edge_agent.drivers.simulated.interface import Interface, Reporting
from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.drivers.steering import WAYS
from edge_agent.drivers.steering.base import Scale
from edge_agent.savings.judge import Judgement, Rest
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import BATTERY, RunningHome, steady_days
from tests.support.messages import NOW
from tests.support.plans import HEAT_PUMP, TANK

HYBRID = Interface("power", Scale("W", -4000, 4000, 10), kw_per_unit=0.001, has_enable=True, level=Reporting(60, 0.01))
DIAL = Interface("power", Scale("W", 0, 3000, 10), 3000, kw_per_unit=0.001, level=Reporting(60, 0.1))
FLAT = PriceSeries(slot_of(NOW), np.full(400, 0.3))
ZIGZAG = PriceSeries(slot_of(NOW), np.tile([0.1, 0.6], 200))


def home_with(folder, device, interface, prices, days=steady_days, **tables):
    home = RunningHome(folder, days, prices, devices={"it": device}, interfaces={"it": interface}, **tables)
    steering = home.devices.drivers.steered["it"].actuator.steering
    steering.send = home.sent = mock.Mock(wraps=steering.send)
    return home


def test_a_battery_on_a_flat_tariff_is_never_written_to(tmp_path):
    home = home_with(tmp_path, BATTERY | {"soc": 0.9}, HYBRID, FLAT, generated_days(1, 3))
    home.run(360)
    assert (home.sent.call_count, home.power_kw("it") < 0) == (0, True)


def test_a_battery_is_held_at_its_floor_with_one_write(tmp_path):
    home = home_with(tmp_path, BATTERY | {"soc": 0.14}, HYBRID, FLAT)
    home.run(90)
    assert (home.sent.call_count, home.broke_limit, home.house.devices["it"].soc < 0.12) == (1, False, True)


def test_a_meter_that_hovers_around_zero_does_not_end_a_batterys_hold(tmp_path):
    def hovering(_date):
        return Day(np.tile([0.1, -0.1], 720), np.zeros(1440), np.zeros(1440))

    home = home_with(tmp_path, BATTERY | {"soc": 0.5}, HYBRID, FLAT, hovering)
    with mock.patch.object(Battery, "_trading_wish", return_value=Wish(0.0, (0.0, 4.0))):
        home.run(30)
    assert home.sent.call_count == 1


def test_a_heat_pumps_power_is_written_about_once_a_quarter_hour(tmp_path):
    home = home_with(tmp_path, HEAT_PUMP | {"air_c": 20.2, "comfort_margin_k": 0.2}, DIAL, FLAT)
    home.run(240)
    assert (home.sent.call_count <= 20, home.broke_limit) == (True, False)


def test_a_tanks_relay_does_not_start_for_each_small_draw(tmp_path):
    draws = [{"time": f"{at // 4:02}:{at % 4 * 15:02}", "litres": 2.5} for at in range(96)]
    home = home_with(tmp_path, TANK | {"water_c": 45, "draws": draws}, Interface("relay"), FLAT)
    home.house.devices["it"].layers_c = [45.0]
    home.run(240)
    assert (home.sent.call_count <= 12, home.broke_limit) == (True, False)


@pytest.mark.parametrize(("interface", "is_budgeted"), [(HYBRID, True), (replace(HYBRID, has_enable=False), False)])
def test_a_battery_that_has_used_its_writes_is_left_in_its_normal_mode_if_it_has_one(tmp_path, interface, is_budgeted):
    with mock.patch.dict(WAYS, power=replace(WAYS["power"], writes_a_day=6)):
        home = home_with(tmp_path, BATTERY | {"soc": 0, "min_soc": 0, "capacity_kwh": 1}, interface, ZIGZAG)
    home.run(180)
    assert (home.sent.call_count <= 7, home.command("it") is None) == (is_budgeted, is_budgeted)
    assert any("has used its writes_a_day" in warning for warning in home.gateway.warnings) == is_budgeted
    remarks = home.devices.drivers.steered["it"].actuator.steering.remarks((0.0, False))
    assert any("no normal mode" in remark for remark in remarks) != is_budgeted


def test_a_grid_limit_is_kept_whatever_the_budget(tmp_path):
    car = {"kind": "ev", "charge_kw": 7, "needed_kwh": 40, "plugged_in": "01:00", "departure": "09:00"}
    charger = Interface("power", Scale("W", 0, 7000, 10), 7000, kw_per_unit=0.001)
    with mock.patch.dict(WAYS, power=replace(WAYS["power"], writes_a_day=2)):
        home = home_with(tmp_path, car, charger, ZIGZAG, grid={"import_limit_kw": 5})
    home.run(120)
    assert (home.broke_limit, max(home.grid_kw) > 4.5) == (False, True)


def test_a_device_whose_steering_loses_money_is_left_alone_and_the_resident_is_told(tmp_path):
    home = home_with(tmp_path, BATTERY, HYBRID, ZIGZAG)
    with mock.patch(
        "edge_agent.cycle.savings_account.judge", return_value=Judgement({}, {"it": Rest(3, 1.5, NOW.date())})
    ):
        home.run(3)
    assert (home.command("it"), home.gateway.warnings[0][:36]) == (None, "it: steering it has lost 1.50 in 3 d")
    assert home.gateway.savings.expected_saving(home.settings, home.gateway.decider.plan, home.gateway.snapshot) == 0


def test_a_battery_that_is_left_alone_still_keeps_its_reserve(tmp_path):
    home = home_with(tmp_path, BATTERY | {"soc": 0.55, "reserve_soc": 0.5}, HYBRID, FLAT)
    home.gateway.savings.follow, home.gateway.forecaster.rested = mock.Mock(), ["it"]
    home.run(10)
    assert (home.command("it"), home.power_kw("it")) == (None, pytest.approx(-1))
    home.run(30)
    assert (home.command("it").power_kw, home.house.devices["it"].soc) == (0, pytest.approx(0.51, abs=0.015))


@pytest.mark.parametrize(("cap_kw", "power_kw"), [(np.inf, 3), (3.8, 2.7)])
def test_a_power_that_stands_to_spare_a_write_passes_no_peak_cap(tmp_path, cap_kw, power_kw):
    home = home_with(tmp_path, BATTERY, HYBRID, FLAT)
    home.run(1)
    plan, decision = home.gateway.decider.plan, Decision({"it": 2.7}, 3.7, bounds_kw=(-np.inf, cap_kw))
    settings = DeviceSettings(
        home.settings, home.gateway.snapshot, plan, decision, {"it": Permit(3, -4, 4, first_plan=plan)}
    )
    assert settings.of({"it": Permit(2.7, -4, 4)})["it"].power_kw == power_kw
