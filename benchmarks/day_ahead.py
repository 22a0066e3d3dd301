"""The day-ahead forecast on the measured CityLearn homes: its error, and how often its band holds.

python benchmarks/day_ahead.py DIR                            # a year, from readings alone
python benchmarks/day_ahead.py DIR --gateways 6 --days 14     # the running aggregator, with real gateways' plans
"""

import argparse
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import cast
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.fleet.broker import embedded_broker
from aggregator.fleet.groups import FLEET
from aggregator.fleet.market import Market, MarketSettings
from aggregator.programs.day_ahead import method, records
from edge_agent.devices.battery import Battery
from edge_agent.devices.pv import Pv
from edge_agent.snapshot import GRID
from fleet_sim.populations.citylearn import CityLearnHomes
from fleet_sim.simulation.lockstep import lockstep
from fleet_sim.simulation.scenario import load_world
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY, Floats, slot_of

DAY, ASKED_AT = SLOTS_A_DAY, 4 * method.JUDGED_AT_HOUR
YEAR_BEGINS = datetime(2016, 8, 1, tzinfo=ZoneInfo("UTC"))


def report(name: str, metered_kw: Floats, forecast_kw: Floats, half_kw: Floats) -> None:
    """Tables by day. `metered_kw` begins two days earlier."""
    known_kw = np.where(np.arange(DAY) < ASKED_AT, metered_kw[1:-1], metered_kw[:-2])
    errors_kw, actual_kw = np.abs(metered_kw[2:] - forecast_kw), metered_kw[2:]
    held = errors_kw <= half_kw
    figures = {
        "mean absolute power": np.abs(actual_kw).mean(), "error": errors_kw.mean(),
        "last known day": np.abs(actual_kw - known_kw).mean(),
        "whole day before": np.abs(actual_kw - metered_kw[1:-1]).mean(), "band's width": 2 * half_kw.mean(),
    }  # fmt: skip
    words = ", ".join(f"{key} {kw:.2f} kW" for key, kw in figures.items())
    print(f"{name}, {len(held)} days: {words}; held {held.mean():.1%}, in the first week {held[:7].mean():.1%}")


def measured_homes_kw(data: Path) -> dict[str, Floats]:
    """By home and slot. The batteries serve only their own homes."""
    homes = CityLearnHomes(kind="citylearn", folder=Path("citylearn_2022")).dwellings(0, data, YEAR_BEGINS)
    days = [[home.days(date(2016, 8, 1) + timedelta(at)) for at in range(364)] for home in homes]
    load_kw = np.array([np.concatenate([day.load_kw[::15] for day in each]) for each in days])
    pv_kw = np.array([np.concatenate([day.pv_kw_per_kwp[::15] for day in each]) for each in days])
    net_kw = load_kw - pv_kw * np.array([[cast(Pv, home.devices["roof"]).peak_kw] for home in homes], float)
    battery, stored_kwh, grid_kw = cast(Battery, homes[0].devices["battery"]), np.zeros(len(homes)), net_kw.copy()
    gain = battery.charge_efficiency * SLOT_HOURS
    drain = SLOT_HOURS / battery.discharge_efficiency
    for slot_kw in grid_kw.T:
        most_kw = np.minimum((battery.capacity_kwh - stored_kwh) / gain, battery.charge_kw)
        kw = np.clip(-slot_kw, -np.minimum(stored_kwh / drain, battery.discharge_kw), most_kw)
        stored_kwh += kw * np.where(kw > 0, gain, drain)
        slot_kw += kw
    return {"load alone": load_kw, "with PV": net_kw, "with PV and batteries": grid_kw}


def from_readings(name: str, metered_kw: Floats) -> None:
    """Each forecast is made at 11:00 from the readings before then, and is kept for later bands."""
    first, pad = slot_of(YEAR_BEGINS), np.full((method.HISTORY_DAYS, DAY), np.nan)
    table_kw = np.vstack([pad, metered_kw.reshape(-1, DAY)])
    forecast_kw, half_kw = np.full((2, *table_kw.shape), np.nan)
    for today in range(2, len(metered_kw) // DAY - 1):
        rows, slot = np.s_[today : today + len(pad) + 2], first + today * DAY + ASKED_AT
        past_kw = table_kw[rows].copy()
        past_kw[-2, ASKED_AT:] = past_kw[-1] = np.nan
        kept = method.Kept(forecast_kw[rows], forecast_kw[rows], np.nan * past_kw)
        band = method.forecast(
            method.LocalDays.around(slot, YEAR_BEGINS.tzinfo), slot, past_kw, kept, 0 * pad[0], False, 0
        )
        forecast_kw[rows.stop - 1], half_kw[rows.stop - 1] = band.forecast_kw[-DAY:], band.half_width_kw[-DAY:]
    report(name, table_kw[len(pad) + 1 :], forecast_kw[len(pad) + 3 :], half_kw[len(pad) + 3 :])


def with_gateways(data: Path, homes: int, days: int) -> None:
    world = load_world(Path(__file__).parents[1] / "examples" / "measured-homes.toml", data, 0)
    scenario = world.scenario.model_copy(update={"days": days + 2})
    world = replace(world, scenario=scenario, dwellings=world.dwellings[:homes], cycle_seconds=300)
    market = Market(MarketSettings(timezone=scenario.timezone), Path(), None)
    with embedded_broker() as broker, lockstep(world, broker, market) as fleet:
        fleet.run_until(world.end)
        assert fleet.aggregator is not None
        kept = list(records.kept_since(fleet.aggregator.store, FLEET, 0).values())[1 : days + 1]
    metered_kw = np.sum([truth.power_kw[GRID] for truth in fleet.truths], axis=0).reshape(-1, DAY)
    half_kw = np.array([each.half_width_kw for each in kept])
    report(f"{homes} gateways", metered_kw, np.array([each.forecast_kw for each in kept]), half_kw)
    print(f"without their plans: error {np.abs(metered_kw[2:] - [each.usual_kw for each in kept]).mean():.2f} kW")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--gateways", type=int, default=0)
    parser.add_argument("--days", type=int, default=14)
    arguments = parser.parse_args()
    if arguments.gateways:
        with_gateways(arguments.data, arguments.gateways, arguments.days)
    else:
        for case, homes_kw in measured_homes_kw(arguments.data).items():
            from_readings(f"17 homes, {case}", homes_kw.sum(axis=0))
        from_readings(f"4 homes, {case}", homes_kw[:4].sum(axis=0))
