"""Reads a fleet, and its weather or event."""

from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path

import numpy as np

from aggregator.programs.load_control.units import Conditions, Units, UnitState
from energy_data.file_hints import Hints
from energy_data.tables import Column, read_table, rows_in_order
from energy_data.tables.clock import epoch_seconds
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats
from home_physics.building import Building

MOST_MINUTES, MOST_HOME_MINUTES = 7 * 1440, 2 * 10**9
_BUILDING = {
    "air_kwh_per_k": (1e-3, 1e4),
    "wall_kwh_per_k": (1e-3, 1e5),
    "air_outdoor_k_per_kw": (1e-3, 1e6),
    "air_wall_k_per_kw": (1e-3, 1e6),
    "wall_outdoor_k_per_kw": (1e-3, 1e6),
    "gains_kw": (-100, 100),
}
_UNIT = {
    "rated_kw": (1e-3, 500),
    "cop": (0.1, 15),
    "setpoint_c": (-30, 50),
    "deadband_k": (0, 20),
    "min_c": (-30, 50),
    "max_c": (-30, 60),
    "min_on_minutes": (0, 720),
    "min_off_minutes": (0, 720),
}
_STATE = {"air_c": (-50, 70), "wall_c": (-50, 70)}
_MODES = {"heat": 1.0, "heating": 1.0, "cool": -1.0, "cooling": -1.0}
_ON = dict.fromkeys(("1", "1.0", "1,0", "true", "on", "yes", "wahr", "vrai"), 1.0)
_ON |= dict.fromkeys(("0", "0.0", "0,0", "false", "off", "no", "falsch", "faux"), 0.0)


@dataclass(frozen=True)
class FleetFile:
    names: list[str]
    units: Units
    state: UnitState


@dataclass(frozen=True)
class Timeline:
    start: datetime
    conditions: Conditions
    shed_kw: Floats
    """For each minute. All NaN in a file of weather."""


def read_fleet(path: Path, hints: Hints) -> FleetFile:
    ranges = _BUILDING | _UNIT | _STATE
    table = read_table(path, *((name,) for name in ("home", "mode", "on", *ranges)), hints=hints)
    names, seen = table["home"].cells.tolist(), dict[str, int]()
    if not names:
        raise InputError(f"{path}: has no homes")
    for row, name in enumerate(names):
        if not name or seen.setdefault(name, row) != row:
            cause = f"{name!r} is also on line {table['home'].lines[seen[name]]}" if name else "the name is missing"
            raise table["home"].fault(row, cause)
    values = {key: table[key].numbers() for key in ranges}

    def refuse(key: str, is_wrong: np.ndarray, cause: str) -> None:
        for row in np.flatnonzero(is_wrong)[:1].tolist():
            raise table[key].fault(row, f"{table[key].cells[row]} {cause}, for the home {names[row]}")

    for key, (low, high) in ranges.items():
        refuse(key, (values[key] < low) | (values[key] > high), f"is not physical: it must be from {low:g} to {high:g}")
    refuse("min_c", values["min_c"] >= values["max_c"], "must be below max_c")
    is_outside = (values["setpoint_c"] < values["min_c"]) | (values["setpoint_c"] > values["max_c"])
    refuse("setpoint_c", is_outside, "must lie between min_c and max_c")
    building = Building(**{key: values[key] for key in _BUILDING})
    units = Units(_words(table["mode"], _MODES, "heat or cool"), building=building, **{k: values[k] for k in _UNIT})
    state = UnitState(values["air_c"], values["wall_c"], _words(table["on"], _ON, "1 or 0") > 0, np.zeros(len(names)))
    return FleetFile(names, units, state)


def read_timeline(path: Path, zone: tzinfo | None, hints: Hints, homes: int, with_shed: bool) -> Timeline:
    shed = [("shed_kw",)] if with_shed else []
    table = read_table(path, ("time",), ("outdoor_c",), *shed, hints=hints)
    times, outdoor_c = table["time"], table["outdoor_c"].numbers(-70, 70)
    if not len(outdoor_c):
        raise InputError(f"{path}: has no rows")
    shed_kw = table["shed_kw"].numbers(gaps=True) if with_shed else np.full(len(outdoor_c), np.nan)
    for row in np.flatnonzero(shed_kw < 0)[:1].tolist():
        raise table["shed_kw"].fault(row, "a shed is a reduction, and cannot be negative")
    if with_shed and np.isnan(shed_kw).all():
        raise InputError(f"{path}: shed_kw is empty in every row, so there is nothing to shed")
    for row in np.flatnonzero(epoch_seconds(times, zone).round() % 60)[:1].tolist():
        raise times.fault(row, "units are switched on whole minutes, and this time has seconds")
    edges, values = rows_in_order(table, np.stack([outdoor_c, shed_kw], axis=1), zone)
    if (edges.round() % 60).any():
        raise InputError(f"{path}: units are switched on whole minutes, and the last row's end has seconds")
    row_minutes = (np.diff(edges) / 60).round().astype(np.intp)
    if (minutes := int(row_minutes.sum())) > (most := min(MOST_MINUTES, MOST_HOME_MINUTES // homes)):
        raise InputError(f"{path}: covers {minutes:,} minutes, and the limit for this fleet is {most:,}. Remove rows")
    start = datetime.fromtimestamp(round(edges[0]), zone or times.own_offset())
    return Timeline(start, Conditions(row_minutes, values[:, 0]), np.repeat(values[:, 1], row_minutes))


def _words(column: Column, meanings: dict[str, float], expected: str) -> Floats:
    values = np.array([meanings.get(cell.lower(), np.nan) for cell in column.cells.tolist()])
    for row in np.flatnonzero(np.isnan(values))[:1].tolist():
        raise column.fault(row, f"{column.cells[row][:40]!r} must be {expected}")
    return values
