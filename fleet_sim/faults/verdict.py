"""Compares what the gateways committed with what the aggregator holds, and what the houses went through."""

import sqlite3
from collections import Counter
from contextlib import closing
from itertools import pairwise
from pathlib import Path
from typing import Any

from aggregator.store import STORE_FILE
from edge_agent.locations import store_file
from edge_agent.snapshot import GRID
from fleet_sim.faults.house import Row
from fleet_sim.faults.rig import Member, Rig
from fleet_sim.faults.series import Series
from fleet_sim.scratch import wait_for

CATCH_UP_SECONDS = 90
LATENCY_SECONDS = 30
"""By the fast clock, so half a real second. A gateway learns of its clock's error only to within a message's travel."""
FAILURES = "lost_readings", "readings_counted_twice", "limit_violations", "commands_past_expiry", "crashes"
_ROUNDING_KW = 1e-4


def _rows(path: Path, query: str, *values: object) -> list[Any]:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as sql:
        return sql.execute(query, values).fetchall()


def unmatched(rows: set[Row], among: set[Row]) -> set[Row]:
    powers_kw: dict[tuple[int, int], list[float]] = {}
    for start, end, kw in among:
        powers_kw.setdefault((start, end), []).append(kw)
    return {row for row in rows if not any(abs(row[2] - kw) <= _ROUNDING_KW for kw in powers_kw.get(row[:2], ()))}


def counted_twice(stored: list[Row], measured: set[Row]) -> int:
    """Those that overlap another, or that no gateway measured."""
    return sum(later[0] < earlier[1] for earlier, later in pairwise(sorted(stored))) + len(
        unmatched(set(stored), measured)
    )


def _stored(rig: Rig, member: Member) -> list[Row]:
    return _rows(rig.data_dir / STORE_FILE, 'SELECT start, "end", grid_kw FROM readings WHERE home = ?', member.name)


def _missing(rig: Rig, member: Member, committed: set[Row]) -> tuple[set[Row], set[Row]]:
    """Those that are lost, and those that went with a damaged store whose loss the gateway has reported."""
    missing = unmatched(committed, set(_stored(rig, member)))
    query = "SELECT start, start + seconds, value FROM readings WHERE channel = ?"
    gone = unmatched(missing, set(_rows(store_file(member.data_dir), query, GRID)))
    reported = {row for row in gone if row[1] <= max(member.house.reported_losses.values(), default=0)}
    return missing - reported, reported


def verdict(rig: Rig, series: Series) -> dict[str, Any]:
    committed = {member.name: set(member.house.committed_rows) for member in rig.members}
    wait_for(
        lambda: not any(_missing(rig, member, committed[member.name])[0] for member in rig.members), CATCH_UP_SECONDS
    )
    totals, overruns_s = Counter[str](), list[float]()
    for member in rig.members:
        house, (lost, reported) = member.house, _missing(rig, member, committed[member.name])
        house.advance()
        overruns_s += house.overruns_s
        totals.update(
            readings=len(committed[member.name]),
            lost_readings=len(lost),
            readings_counted_twice=counted_twice(_stored(rig, member), set(house.measured_rows)),
            readings_lost_with_damaged_stores=len(reported),
            limit_violations=len(house.violations),
            messages_meddled_with=member.meddler.meddled,
        )
        with (rig.folder / "faults.log").open("a") as log:
            print(f"{member.name}: lost {sorted(lost)}, limits broken {sorted(house.violations)}", file=log)
    logs = "".join(path.read_text(errors="replace") for path in rig.folder.glob("*.log"))
    return {
        "faults_injected": series.injected.total(),
        "homes": len(rig.members),
        "simulated_hours": round((rig.clock.true_seconds() - rig.clock.start) / 3600, 1),
        **totals,
        "damaged_stores_set_aside": sum(
            not path.name.endswith(("-wal", "-shm")) for path in rig.folder.glob("*/*.damaged-*")
        ),
        "commands_under_signals": len(overruns_s),
        "commands_up_to_expiry": sum(abs(seconds) <= LATENCY_SECONDS for seconds in overruns_s),
        "commands_past_expiry": sum(seconds > LATENCY_SECONDS for seconds in overruns_s),
        "longest_overrun_seconds": round(max([0, *overruns_s]), 1),
        "crashes": series.crashes,
        "tracebacks": logs.count("Traceback"),
        "faults": dict(sorted(series.injected.items())),
    }
