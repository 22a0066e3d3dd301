"""`hearth-aggregator capacity` and `shed`."""

import csv
import json
import sys
from collections.abc import Iterator
from dataclasses import asdict, replace
from datetime import UTC, timedelta
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import numpy as np
import typer

from aggregator.compute.cluster.settings import RayFlag, cluster_at
from aggregator.programs.load_control import methods
from aggregator.programs.load_control.event import DEFAULT_REBOUND, Event, Schedule
from aggregator.programs.load_control.files import FleetFile, Timeline, read_fleet, read_timeline
from aggregator.programs.load_control.hdde.search import Search
from aggregator.programs.load_control.methods import Method
from energy_data.file_hints import Hints
from energy_data.table_flags import with_table_flags
from hearth_runtime.errors import InputError
from hearth_runtime.files.csv_text import without_formula
from hearth_runtime.process.commands import AsJson, warn

FleetPath = Annotated[Path, typer.Argument(metavar="FLEET.csv", help="One row for each home: docs/load-control.md.")]
MethodFlag = Annotated[Method, typer.Option(help="A priority stack over homes, or the paper's evolution of groups.")]
Rebound = Annotated[float, typer.Option(min=1, max=100, help="The recovery's cap, in multiples of the baseline.")]
Precondition = Annotated[
    int, typer.Option(min=0, max=720, help="Pre-cool or pre-heat for this long before the shed, under the same cap.")
]
Generations = Annotated[int, typer.Option(min=0, max=10**5, help="For hdde.")]
Seed = Annotated[int, typer.Option(min=0, help="For hdde.")]


@with_table_flags()
def capacity(
    fleet_file: FleetPath,
    weather_file: Annotated[Path, typer.Argument(metavar="WEATHER.csv", help="time and outdoor_c.")],
    minutes: Annotated[int, typer.Option(min=1, help="The shed's length. Later rows are the recovery.")],
    margin: Annotated[float, typer.Option(help="The share of the capacity to offer, up to 1.")] = 1.0,
    method: MethodFlag = Method.STACK,
    rebound: Rebound = DEFAULT_REBOUND,
    precondition_minutes: Precondition = 0,
    as_json: AsJson = False,
    generations: Generations = Search.generations,
    seed: Seed = Search.seed,
    ray: RayFlag = None,
    *,
    zone: ZoneInfo | None,
    hints: Hints,
) -> None:
    """Print the largest constant shed that a fleet in a file can hold. It starts after any preconditioning."""
    if not 0 < margin <= 1:
        raise InputError(f"--margin: {margin:g} must be above 0 and at most 1. For 90%, give 0.9")
    with cluster_at(ray) as cluster:
        fleet = read_fleet(fleet_file, hints)
        weather = read_timeline(weather_file, zone, hints, len(fleet.names), with_shed=False)
        if (end := precondition_minutes + minutes) > weather.conditions.minutes:
            raise InputError(f"{weather_file}: covers {weather.conditions.minutes} minutes, and --minutes needs {end}")
        weather.shed_kw[precondition_minutes:end] = 1
        event = _event(fleet, weather, rebound, precondition_minutes)
        search = Search(generations=generations, seed=seed)
        held_kw, limited_by = methods.constant_capacity(event, method, search, cluster)
    figures = {
        "capacity_kw": round(held_kw * margin, 4),
        "baseline_kw": round(float(event.baseline_kw[event.is_shedding].mean()), 4),
        "homes": len(fleet.names),
        "left_to_thermostat": int(event.left_to_thermostat.sum()),
        "limited_by": "; ".join(limited_by),
    }
    if as_json:
        print(json.dumps(figures))
    else:
        csv.writer(sys.stdout, lineterminator="\n").writerows([figures, figures.values()])


@with_table_flags()
def shed(
    fleet_file: FleetPath,
    event_file: Annotated[
        Path, typer.Argument(metavar="EVENT.csv", help="time, outdoor_c and shed_kw, which is empty in the recovery.")
    ],
    method: MethodFlag = Method.STACK,
    rebound: Rebound = DEFAULT_REBOUND,
    precondition_minutes: Precondition = 0,
    as_json: AsJson = False,
    generations: Generations = Search.generations,
    seed: Seed = Search.seed,
    ray: RayFlag = None,
    *,
    zone: ZoneInfo | None,
    hints: Hints,
) -> None:
    """Print the switching by which a fleet in a file sheds load, with every home inside its band."""
    with cluster_at(ray) as cluster:
        fleet = read_fleet(fleet_file, hints)
        timeline = read_timeline(event_file, zone, hints, len(fleet.names), with_shed=True)
        event = _event(fleet, timeline, rebound, precondition_minutes)
        if precondition_minutes > (lead := int(event.is_shedding.argmax())):
            raise InputError(
                f"{event_file}: has {lead} minutes before the shed. For preconditioning, add rows with no shed_kw"
            )
        result = methods.schedule(event, method, Search(generations=generations, seed=seed), cluster)
    times = [
        (timeline.start.astimezone(UTC) + timedelta(minutes=minute)).astimezone(timeline.start.tzinfo).isoformat()
        for minute in range(len(result.on))
    ]
    row_times = [times[minute] for minute in timeline.conditions.row_minutes.cumsum() - timeline.conditions.row_minutes]
    short_kw = methods.row_shortfalls_kw(event, result)
    short_kwh, warnings = float(short_kw @ timeline.conditions.row_minutes / 60), methods.cautions(result)
    if short_kw.any():
        first = row_times[int(short_kw.nonzero()[0][0])]
        words = f"a shortfall of up to {short_kw.max():.2f} kW from {first}, {short_kwh:.2f} kWh in all"
        warnings.insert(0, f"the request is beyond the fleet's capacity: {words}")
    for warning in warnings:
        warn(warning)
    if as_json:
        measured = {key: round(value, 4) for key, value in asdict(replace(result, event=event).measured).items()}
        switches = [dict(zip(("home", "time", "on"), row, strict=True)) for row in _switches(fleet, times, result)]
        print(json.dumps(measured | {"shortfall_kwh": round(short_kwh, 4), "warnings": warnings, "switches": switches}))
    else:
        writer = csv.writer(sys.stdout, lineterminator="\n")
        writer.writerow(["home", "time", "on"])
        writer.writerows((without_formula(home), *rest) for home, *rest in _switches(fleet, times, result))


def _event(fleet: FleetFile, timeline: Timeline, rebound: float, precondition_minutes: int) -> Event:
    if np.isnan(rebound):
        raise InputError("--rebound: must be a number")
    event = Event.against_thermostats(fleet.units, fleet.state, timeline.conditions, timeline.shed_kw)
    event = replace(event, rebound=rebound, precondition_minutes=precondition_minutes)
    if left := [fleet.names[row] for row in np.flatnonzero(event.left_to_thermostat)]:
        some = ", ".join(left[:5]) + (f" and {len(left) - 5} more" if len(left) > 5 else "")
        warn(f"left to the thermostat, being outside the band or having too small a unit for the weather: {some}")
    return event


def _switches(fleet: FleetFile, times: list[str], result: Schedule) -> Iterator[tuple[str, str, int]]:
    for row, on in enumerate(np.ascontiguousarray(result.on.T)):
        for minute in 0, *(np.flatnonzero(on[1:] != on[:-1]) + 1).tolist():
            yield fleet.names[row], times[minute], int(on[minute])
