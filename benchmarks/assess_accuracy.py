"""Sets the saving that `hearth-sim assess` gives homes alone beside that of real gateways, on measured homes."""

import argparse
import tempfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from aggregator.compute.workers import IN_PROCESS
from edge_agent.cli.what_if.replay import in_normal_mode, under_gateway
from edge_agent.cli.what_if.series import read_series
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import Horizon
from energy_data.prices import read_prices
from fleet_sim.assessment.assess import assess
from fleet_sim.assessment.community import EFFICIENCY
from fleet_sim.populations.citylearn import CityLearnHomes
from hearth_runtime.files.csv_text import csv_text
from hearth_runtime.slots import SLOTS_A_DAY, Floats, slot_of, window

HISTORY_DAYS, KWH, KW, FEE, EXPORT_PRICE = 14, 6.4, 5.0, 0.17, 0.08
PRICES = "de_prices/de_lu_hourly_2024-01_2025-09.csv"
PORTFOLIO = f"""timezone = "Etc/GMT-1"
homes = "homes.csv"
history_days = {HISTORY_DAYS}
tariff = {{ prices_file = "spot.csv", import_fee = {FEE}, export_price = {EXPORT_PRICE} }}
more = {{ batteries = 0, pv = 0, cars = 0, heat_pumps = 0 }}
"""
BATTERY = {"kind": "battery", "capacity_kwh": KWH, "charge_kw": KW, "discharge_kw": KW, "min_soc": 0, "max_soc": 1}
BATTERY |= {"soc": 0.5, "charge_efficiency": EFFICIENCY, "discharge_efficiency": EFFICIENCY}
HOME = HomeSettings.model_validate({"timezone": "Etc/GMT-1", "devices": {"roof": {"kind": "pv"}, "battery": BATTERY}})


def write_homes(data: Path, folder: Path, start: datetime, days: int, homes: int) -> list[Path]:
    """Each home's file serves both as its meter file and as the series of a backtest."""
    times, paths = [start + timedelta(hours=hour) for hour in range(24 * days)], []
    prices = read_prices(data / PRICES, HOME.zone)
    spot = window(prices.per_kwh, prices.first_slot, slot_of(start), days * SLOTS_A_DAY)[::4]
    (folder / "spot.csv").write_text(csv_text(("time", "price"), zip(times, spot.tolist(), strict=True), 5))
    for home in CityLearnHomes(kind="citylearn", folder=Path("citylearn_2022")).dwellings(1, data, start)[:homes]:
        measured = [home.days(start.date() + timedelta(day)) for day in range(days)]
        load_kw, yield_kw = np.hstack([[day.load_kw[::60], day.pv_kw_per_kwp[::60]] for day in measured])
        pv_kw = yield_kw * (home.devices["roof"].solar_peak_kw or 0)
        rows = zip(times, load_kw, pv_kw, spot + FEE, [EXPORT_PRICE] * len(times), strict=True)
        paths.append(folder / f"{home.name}.csv")
        paths[-1].write_text(csv_text(("time", "load_kw", "pv_kw", "import_price", "export_price"), rows, 5))
    headings = "home", "meter", "group", "battery_kwh", "battery_kw", "curtailable"
    (folder / "homes.csv").write_text(csv_text(headings, [(path.stem, path.name, "", KWH, KW, "") for path in paths]))
    (folder / "portfolio.toml").write_text(PORTFOLIO)
    return paths


def bill(series: Horizon, battery_kw: Floats) -> float:
    """Of the counted time. Charge that is gained in it counts at the last day's lowest price.

    A battery that happens to end full would otherwise lose as much as a week saves.
    """
    counted = slice(-len(battery_kw), None)
    grid_kw, buy, sell = (
        series.unmanaged_kw[counted] + battery_kw,
        series.import_price[counted],
        series.export_price[counted],
    )
    gained_kwh = np.minimum(battery_kw * EFFICIENCY, battery_kw / EFFICIENCY).sum()
    return float(np.where(grid_kw > 0, buy, sell) @ grid_kw - gained_kwh / EFFICIENCY * buy[-24:].min())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help=f"the folder with citylearn_2022 and {PRICES}")
    parser.add_argument("--start", default="2024-10-25", help="the first day of the history")
    parser.add_argument("--days", type=int, default=56)
    parser.add_argument("--homes", type=int, default=17)
    options = parser.parse_args()
    start = datetime.fromisoformat(f"{options.start}T00:00+01:00")
    with tempfile.TemporaryDirectory() as folder:
        paths = write_homes(options.data, Path(folder), start, options.days, options.homes)
        cases = assess(Path(folder) / "portfolio.toml", 1, IN_PROCESS, IN_PROCESS, lambda *_: lambda: None, True).cases
        alone_kw, savings, counted = cases["alone"].series_kw, [], slice(24 * HISTORY_DAYS, None)
        assert alone_kw is not None
        print("saved against self-consumption\nhome          assessed   gateway")
        for at, path in enumerate(paths):
            series = read_series(path, HOME)
            plain_kw, real_kw = (
                run(HOME, series).power_kw["battery"][counted] for run in (in_normal_mode, under_gateway)
            )
            savings.append([bill(series, plain_kw) - bill(series, kw) for kw in (alone_kw[0, :, at], real_kw)])
            print("{:12}{:10.2f}{:10.2f}".format(path.stem, *savings[-1]), flush=True)
    assessed, real = np.sum(savings, axis=0)
    print(f"{'all':12}{assessed:10.2f}{real:10.2f}{assessed / real - 1:+10.1%}")


if __name__ == "__main__":
    main()
