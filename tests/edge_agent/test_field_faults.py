"""What went wrong in planning for users of other energy managers."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.cli.what_if.plan import plan_series
from edge_agent.cli.what_if.series import read_series
from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.snapshot import IntervalRecord
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of
from tests.support.homes import BATTERY, RunningHome, home_settings
from tests.support.messages import NOW
from tests.support.plans import CAR, HEAT_PUMP, PV, WASHER, hour, plan, spells
from tests.support.system import eventually

CHEAP_AT_THREE = PriceSeries(slot_of(NOW), np.repeat([0.4, 0.1, 0.4], [4, 4, 99]))


@pytest.mark.parametrize(("day", "rows"), [(datetime(2027, 3, 28), 92), (datetime(2027, 10, 31), 100)], ids=str)  # noqa: DTZ001
def test_a_day_when_the_clocks_change(tmp_path, day, rows):
    zone = ZoneInfo("Europe/Berlin")
    epochs = range(*(int((day + timedelta(days)).replace(tzinfo=zone).timestamp()) for days in (0, 1)), 900)
    lines = [f"{datetime.fromtimestamp(at, zone):%Y-%m-%d %H:%M},{1 - at % 10**5 / 10**6},0,1" for at in epochs]
    (tmp_path / "s.csv").write_text("\n".join(["time,import_price,export_price,load_kw", *lines]))
    home = home_settings(timezone="Europe/Berlin", devices={"car": CAR | {"needed_kwh": 99}})
    outcome = plan_series(home, read_series(tmp_path / "s.csv", home))
    assert len(set(outcome.columns()["time"])) == rows
    assert (outcome.power_kw["car"] > 0).sum() == 24 + rows - 96


def test_a_negative_export_price_curtails_the_surplus():
    made = plan({"b": BATTERY | {"soc": 1}, "pv": PV}, [0.2], sell=-0.08, load_kw=1, pv_kw=5)
    assert (made.devices["pv"].power_kw[0], made.grid_kw[0]) == pytest.approx((-1, 0))


def test_a_running_gateway_curtails_to_the_meter_and_still_fills_its_battery(tmp_path):
    def sunny(_date):
        return Day(np.ones(1440), np.full(1440, 1.0))

    devices = {"battery": BATTERY | {"soc": 0.9, "charge_kw": 2}, "pv": PV}
    home = RunningHome(tmp_path, sunny, devices=devices, tariff={"export_price": -0.08})
    home.run(60)
    assert np.abs(home.grid_kw[1:]).mean() < 0.1
    assert home.gateway.snapshot.devices["pv"].measured.power_kw > -3.2


def test_export_dearer_than_import_gives_a_finite_plan_with_one_direction_in_a_slot():
    made = plan({"b": BATTERY | {"final_soc": 0.2}}, [0.06] * 8, sell=0.14, load_kw=1)
    grid_kw = made.grid_kw
    assert grid_kw == pytest.approx(1 + made.devices["b"].power_kw)
    assert made.cost == pytest.approx(grid_kw @ np.where(grid_kw > 0, 0.06, 0.14) / 4)
    assert made.cost < 8 * 0.06 / 4


def test_leftover_charge_keeps_a_value_when_the_prices_end(tmp_path):
    assert plan({"b": BATTERY | {"soc": 0.5}}, [0.3] * 8, sell=0.1).devices["b"].level[-1] == pytest.approx(0.5)
    until_midnight = PriceSeries(slot_of(NOW) - 96, np.tile(np.repeat([0.2, 0.5, 0.2], [8, 80, 8]), 2)[:100])
    home = RunningHome(tmp_path, prices=until_midnight)
    home.run(1)
    assert home.gateway.decider.plan.horizon.import_price[8] == 0.5


@pytest.mark.parametrize(("load_kw", "added"), [(5.5, 0), (7, 4)])
def test_only_a_new_monthly_peak_adds_to_the_charge(tmp_path, load_kw, added):
    (tmp_path / "s.csv").write_text(f"time,import_price,export_price,load_kw\n2026-01-14T12:00Z,0,0,{load_kw}\n")
    home = home_settings(devices={}, tariff={"peak": {"price_per_kw": 4, "so_far_kw": 6}})
    assert plan_series(home, read_series(tmp_path / "s.csv", home)).bill == pytest.approx(added)


def test_a_running_gateway_charges_up_to_the_months_peak_and_no_higher(tmp_path):
    car = CAR | {"charge_kw": 11, "needed_kwh": 12}
    home = RunningHome(tmp_path, devices={"car": car}, tariff={"export_price": 0, "peak": {"price_per_kw": 4}})
    last_week = int(NOW.timestamp()) - 7 * 86400
    home.gateway.save([IntervalRecord(last_week, last_week + 900, {"grid": 6})])
    home.run(60)
    assert np.reshape(home.grid_kw[:45], (3, 15)).mean(axis=1) == pytest.approx([5.8] * 3, abs=0.05)


def test_minimum_run_times_hold_across_replans_and_restarts(tmp_path):
    pump = HEAT_PUMP | {"modulating": False, "min_on_minutes": 45, "min_off_minutes": 30, "max_c": 25, "rated_kw": 2.5}
    prices = PriceSeries(slot_of(NOW), np.append(np.tile([0.05, 0.6], 48), np.full(200, 0.05)))
    home = RunningHome(tmp_path, prices=prices, devices={"h": pump})
    drawn_kw = []
    for _ in range(42):
        drawn_kw += list(home.trace_kw("h", 20))
        home.store.close()
        home.start()
    runs, rests = spells(np.array(drawn_kw) > 1)
    assert len(runs) >= 3
    assert (runs.min() >= 45, rests.min() >= 30, home.broke_limit) == (True, True, False)


def test_work_already_done_is_not_planned_again(tmp_path):
    job = WASHER | {"profile_kw": [1] * 12}
    once = job | {"done_minutes": 120, "earliest_start": hour(-2), "latest_end": hour(6)}
    assert plan({"w": once}, [0.5] * 4 + [0.1] * 20).devices["w"].power_kw.tolist() == [1] * 4 + [0] * 20
    home = RunningHome(tmp_path, devices={"w": job})
    home.run(120)
    home.stop()
    home.start()
    home.run(1)
    assert home.gateway.decider.plan.devices["w"].power_kw[:48].sum() / 4 == pytest.approx(1, abs=0.02)


def test_a_restart_forgets_none_of_a_cars_charge(tmp_path):
    home = RunningHome(tmp_path, devices={"car": CAR | {"needed_kwh": 7}})
    home.run(31)
    home.store.close()
    home.start()
    home.run(1)
    assert home.gateway.decider.plan.devices["car"].power_kw[:12] @ home.gateway.decider.plan.horizon.hours[
        :12
    ] == pytest.approx(7 - 31 / 60 * 7, abs=0.02)


def test_a_car_that_leaves_early_is_replanned_at_once_and_the_offer_shrinks(tmp_path, broker, connect):
    offers = "hearthgrid/default/homes/a/up/offer"
    aggregator = connect(broker, offers)
    home = RunningHome(
        tmp_path, prices=CHEAP_AT_THREE, devices={"car": CAR}, aggregator={"broker": str(broker), "home": "a"}
    )
    assert home.gateway.uplink.link.ready.wait(30)
    home.run(10)
    home.house.devices["car"].leave()
    home.run(1)
    before, after = eventually(lambda: len(sent := aggregator.messages(offers)) == 2 and sent)
    home.stop()
    assert [before["planned_kw"][4], after["planned_kw"][4]] == pytest.approx([8, 1], abs=0.05)
    assert (before["up_kw"][1], after["up_kw"][1]) == (7, 0)


def test_chargers_that_see_one_cheap_slot_do_not_start_together(tmp_path):
    started = []
    for delay_s in 0, 50, 110:
        (folder := tmp_path / str(delay_s)).mkdir()
        home = RunningHome(folder, prices=CHEAP_AT_THREE, start_delay_s=delay_s, devices={"car": CAR})
        home.run(60)
        started.append(int(np.argmax(home.trace_kw("car", 5) > 1)))
        home.run(180)
        assert not home.broke_limit
    assert started == [0, 1, 2]
