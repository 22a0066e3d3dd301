"""The planner beside EMHASS, on the same days with a battery, a car and a dishwasher.

    python3 -m venv emhass-env && emhass-env/bin/pip install emhass==0.18.7
    python benchmarks/planner_speed.py emhass-env/bin/python

Both are warm: each has planned the same home on another day. Neither's time includes reading or writing files.
"""

import json
import subprocess
import sys
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.cli.what_if.plan import solve_series
from edge_agent.cycle.hedging import hedged
from edge_agent.drivers.simulated.generated import GeneratedPrices, generated_days
from edge_agent.drivers.simulated.surroundings import DayByDay
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import Plan
from hearth_runtime.slots import SLOT, SLOT_HOURS, SLOT_SECONDS, slot_of, slot_starts

ZONE, DAYS, LONG_DAYS = ZoneInfo("UTC"), 12, 3


def make_case(number: int, slots: int) -> tuple[HomeSettings, Horizon, dict[str, Any]]:
    rng, start = np.random.default_rng(number), datetime(2026, 1, 10, 13, tzinfo=UTC) + timedelta(30 * number)
    edges = slot_starts(slot_of(start), slots + 1)
    surroundings = DayByDay(generated_days(1, number), ZONE)
    load_kw, sun = np.array([surroundings(at, SLOT_SECONDS)[:2] for at in edges[:-1]]).T
    spot = GeneratedPrices(number, ZONE).prices(slot_of(start), slots, start)
    opens, closes = [int(rng.integers(14, 28)), int(rng.integers(1, 30))], [int(rng.integers(68, 78)), 90]
    at = [(start + slot * SLOT).isoformat() for slot in opens + closes]
    battery = {
        "kind": "battery",
        "capacity_kwh": 10,
        "charge_kw": 4,
        "discharge_kw": 5,
        "min_soc": 0.1,
        "max_soc": 0.95,
    }
    car = {"kind": "ev", "charge_kw": 7.4, "efficiency": 0.9, "plugged_in": at[0], "departure": at[2]}
    job = {
        "kind": "appliance",
        "profile_kw": [0.2, 2, 2, 0.2, 0.2, 1.8, 0.1],
        "earliest_start": at[1],
        "latest_end": at[3],
    }
    devices = {
        "roof": {"kind": "pv"},
        "battery": battery | {"soc": round(rng.uniform(0.2, 0.8), 2), "final_soc": 0.5},
        "car": car | {"needed_kwh": int(rng.integers(8, 30))},
        "dishwasher": job,
    }
    table = {"timezone": "UTC", "grid": {"import_limit_kw": 11, "export_limit_kw": 9}, "devices": devices}
    columns = {"buy": spot + 0.17, "sell": spot, "load_kw": load_kw, "pv_kw": 8 * sun}
    case = table | {name: values.tolist() for name, values in columns.items()}
    series = Horizon(edges, ZONE, spot + 0.17, spot, load_kw, {"roof": 8 * sun})
    return (
        HomeSettings.model_validate(table),
        series,
        case | {"start": start.isoformat(), "opens": opens, "closes": closes},
    )


def bill(series: Horizon, grid_kw: Any) -> float:
    return float(np.where(np.array(grid_kw) > 0, series.import_price, series.export_price) @ grid_kw * SLOT_HOURS)


def timed(work: Callable[[], Plan]) -> tuple[Plan, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def plan_against_scenarios(home: HomeSettings, series: Horizon) -> Plan:
    surprises_kw = np.random.default_rng(0).normal(0, 0.5, (14, len(series.hours)))
    plan = solve_series(home, replace(series, surprises_kw=surprises_kw))
    return hedged(plan, home.having(lambda device: device.storage), None)


def main(emhass_python: str) -> None:
    command = [emhass_python, str(Path(__file__).with_name("emhass_side.py"))]
    rows = defaultdict(list)
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:
        assert peer.stdin is not None
        assert peer.stdout is not None
        for slots, days in (96, DAYS), (192, DAYS), (960, LONG_DAYS):
            for number in range(days + 1):
                home, series, case = make_case(number, slots)
                print(json.dumps(case), file=peer.stdin, flush=True)
                theirs = json.loads(peer.stdout.readline())
                plan, seconds = timed(partial(solve_series, home, series))
                managed_kwh = sum(plan.devices[name].power_kw.sum() for name in ("car", "dishwasher")) * SLOT_HOURS
                if abs(managed_kwh - theirs["managed_kwh"]) > 0.01 or plan.warnings:
                    raise SystemExit(
                        f"the two did different work on day {number}: {managed_kwh}, {theirs['managed_kwh']} kWh"
                    )
                extra = bill(series, plan.grid_kw) - bill(series, theirs["grid_kw"])
                if number:
                    rows[f"{slots} slots"].append(
                        [seconds, theirs["seconds"], extra, timed(partial(plan_against_scenarios, home, series))[1]]
                    )
    rows["96 and 192"] = rows["96 slots"] + rows["192 slots"]
    print("horizon      Hearthgrid    EMHASS   ratio   most extra cost   with 14 scenarios")
    for name, measured in rows.items():
        ours, emhass, _, hedging = np.median(measured, axis=0) * 1000
        most_extra = np.max(measured, axis=0)[2]
        print(
            f"{name:12} {ours:7.1f} ms {emhass:6.0f} ms {emhass / ours:7.1f} {most_extra:+13.4f} EUR {hedging:16.1f} ms"
        )


if __name__ == "__main__":
    main(sys.argv[1])
