"""Times `hearth-sim assess` on a generated community. With --example, it only writes examples/portfolio again."""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from datetime import datetime, timedelta, timezone
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.programs.dispatch.allocation import Ask, HomeFlex, StorageFlex
from aggregator.programs.dispatch.decomposed.method import decomposed_allocation
from edge_agent.drivers.simulated.generated import GeneratedPrices, generated_days
from hearth_runtime.files.csv_text import csv_text
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY, Floats, slot_of

EXAMPLE = Path(__file__).parents[1] / "examples" / "portfolio"
SEED, HOUSEHOLDS = 1, 30
IMPORT_KW_A_HOME, EXPORT_KW_A_HOME = 2.0, 2.0
SETTINGS = """# Generated homes, weather and prices. docs/assess.md describes each key.
timezone = "Europe/Berlin"
homes = "homes.csv"
history_days = 7

[tariff]
currency = "EUR"
prices_file = "prices.csv"
import_fee = 0.15
export_price = 0.08
"""
WINTER_TIME = timezone(timedelta(hours=1))


def write_community(folder: Path, homes: int, groups: list[str], start: datetime, days: int) -> None:
    """Of each three homes, one has PV and a battery, one has only PV, and one only a battery."""
    (folder / "meters").mkdir(parents=True, exist_ok=True)
    times = [(start + timedelta(hours=hour)).isoformat(timespec="minutes") for hour in range(24 * days)]
    households = [_household(number, start, days) for number in range(min(homes, HOUSEHOLDS))]
    rng, rows = np.random.default_rng(SEED), []
    for number in range(homes):
        # Drawing every home's minutes would take longer than assessing them, so households recur on other days.
        load_kw, yield_kw = households[number % HOUSEHOLDS]
        load_kw = np.roll(load_kw, 24 * (number // HOUSEHOLDS)) * rng.uniform(0.9, 1.5)
        pv_kw, kwh = yield_kw * (0 if number % 3 == 2 else rng.integers(5, 11)), 0 if number % 3 == 1 else 10
        name, readings = f"home-{number + 1}", zip(times, load_kw.tolist(), pv_kw.tolist(), strict=True)
        (folder / "meters" / f"{name}.csv").write_text(csv_text(("time", "load_kw", "pv_kw"), readings, 2))
        rows.append((name, f"meters/{name}.csv", groups[number * len(groups) // homes], kwh, kwh // 2, "true"))
    headings = "home", "meter", "group", "battery_kwh", "battery_kw", "curtailable"
    (folder / "homes.csv").write_text(csv_text(headings, rows))
    prices = _prices(start, days).reshape(-1, 4).mean(axis=1).tolist()
    (folder / "prices.csv").write_text(csv_text(("time", "price"), zip(times, prices, strict=True), 3))
    size = homes / len(groups)
    limits = f"import_limit_kw = {IMPORT_KW_A_HOME * size:g}\nexport_limit_kw = {EXPORT_KW_A_HOME * size:g}\n"
    (folder / "portfolio.toml").write_text(SETTINGS + "".join(f"\n[groups.{name}]\n{limits}" for name in groups))


def _household(number: int, start: datetime, days: int) -> Floats:
    """Its load, and the yield of a kWp, by hour."""
    day_of = generated_days(SEED, number)
    drawn = (day_of(start.date() + timedelta(day)) for day in range(days))
    return np.hstack([np.reshape([day.load_kw, day.pv_kw_per_kwp], (2, 24, -1)).mean(axis=2) for day in drawn])


def _prices(start: datetime, days: int) -> Floats:
    return GeneratedPrices(SEED, ZoneInfo("Europe/Berlin")).prices(slot_of(start), days * SLOTS_A_DAY, start)


def seconds_of_one_split(batteries: int, start: datetime) -> float:
    """Processor time of the aggregator's own solver, for a day of homes whose batteries rest in their plans."""
    prices, ones, homes = _prices(start, 1) + 0.15, np.ones(SLOTS_A_DAY), []
    for number in range(batteries):
        load_kw = np.repeat(_household(number, start, 1)[0], round(1 / SLOT_HOURS))
        battery = StorageFlex(0 * ones, -5 * ones, 5 * ones, 5 * ones, 5 * ones, 0.95, 0.95, float(prices.min()))
        homes.append(HomeFlex(load_kw, load_kw - 5, load_kw + 5, prices, 0.08 * ones, [battery]))
    ask, began = Ask(-np.inf * ones, IMPORT_KW_A_HOME * batteries * ones, 0 * ones), time.process_time()
    decomposed_allocation(homes, ask)
    return time.process_time() - began


def _peak_megabytes(pid: int) -> dict[int, float]:
    """Of a process and its descendants, by their ids."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        children = [
            int(each) for path in Path(f"/proc/{pid}/task").glob("*/children") for each in path.read_text().split()
        ]
        peaks = {pid: int(status.split("VmHWM:")[1].split()[0]) / 1000}
    except (OSError, IndexError):
        return {}
    for child in children:
        peaks |= _peak_megabytes(child)
    return peaks


def measure(folder: Path) -> None:
    command = [str(Path(sys.executable).with_name("hearth-sim")), "assess", "portfolio.toml", "--json"]
    began, peaks = time.perf_counter(), dict[int, float]()
    with (folder / "figures.json").open("w") as out, subprocess.Popen(command, cwd=folder, stdout=out) as process:
        while process.poll() is None:
            peaks |= _peak_megabytes(process.pid)
            time.sleep(0.2)
    if process.returncode:
        sys.exit(process.returncode)
    used, figures = resource.getrusage(resource.RUSAGE_CHILDREN), json.loads((folder / "figures.json").read_text())
    print(
        f"{figures['homes']} homes with {len(figures['more'])} additions: {time.perf_counter() - began:.0f} s, "
        f"{used.ru_utime + used.ru_stime:.0f} s of processor, {sum(peaks.values()):.0f} MB as the processes' peaks' sum"
    )
    for case in "uncontrolled", "alone", "coordinated":
        print(case, {key: figures[case][key] for key in ("bill", "hours_over_limits", "worst_limit_share")})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=300)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--example", action="store_true")
    options = parser.parse_args()
    if options.example:
        write_community(EXAMPLE, 6, ["north", "south"], datetime(2026, 3, 1, tzinfo=WINTER_TIME), 28)
        return
    start, groups = datetime(2025, 1, 1, tzinfo=WINTER_TIME), [f"t{at + 1}" for at in range(-(-options.homes // 50))]
    seconds, plans = seconds_of_one_split(options.homes * 2 // 3, start), 5 * 8 * options.days
    print(
        f"One split takes {seconds:.2f} s, so one for each of {plans} plans would take {seconds * plans / 60:.0f} min"
    )
    with tempfile.TemporaryDirectory() as folder:
        write_community(Path(folder), options.homes, groups, start, options.days)
        measure(Path(folder))


if __name__ == "__main__":
    main()
