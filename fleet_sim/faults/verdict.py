"""Compares what the gateways committed with what the aggregator holds, and what the houses went through."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from fleet_sim.faults.copies import Key
from fleet_sim.faults.fleet_limit import Quarter, quarter, slots_within
from fleet_sim.faults.house import Row
from fleet_sim.faults.ledger import Booking, bookings
from fleet_sim.faults.programmes import BOOKED, PROGRAMMES
from fleet_sim.faults.rig import Member, Rig
from fleet_sim.faults.series import Series
from fleet_sim.faults.signal_watch import Overrun
from fleet_sim.faults.stored import select
from hearth_runtime.slots import SLOT_SECONDS, start_of

FAILURES = (
    "lost_readings", "readings_counted_twice", "limit_violations", "commands_past_expiry", "crashes", "tracebacks",
    "quarter_hours_over_fleet_limit", "events_booked_twice", "ledger_entries_changed_by_restores", "orders_failed",
    "lost_ledger_entries", "checks_without_evidence",
)  # fmt: skip
CATCH_UP_MINUTES = 120
_FEWEST_QUARTERS, _LEAST_CHECKED_SHARE = 3, 1 / 3
_ROUNDING_KW = 1e-4


def unmatched(rows: set[Row], among: set[Row]) -> set[Row]:
    powers_kw: dict[tuple[int, int], list[float]] = {}
    for start, end, kw in among:
        powers_kw.setdefault((start, end), []).append(kw)
    return {row for row in rows if not any(abs(row[2] - kw) <= _ROUNDING_KW for kw in powers_kw.get(row[:2], ()))}


def counted_twice(stored: list[Row], measured: set[Row]) -> int:
    """Stored readings that overlap another, or that no gateway measured."""
    overlaps = sum(later[0] < earlier[1] for earlier, later in pairwise(sorted(stored)))
    return overlaps + len(unmatched(set(stored), measured))


def tracebacks(folder: Path) -> list[str]:
    """Each traceback with the line before it, from every log."""
    pattern = re.compile(r"^(?:.*\n)?.*Traceback \(most recent call last\).*\n?(?:[ \t].*\n)*.*", re.MULTILINE)
    logs = {path.name: path.read_text(errors="replace") for path in sorted(folder.glob("*.log"))}
    return [f"{name}: {found}" for name, text in logs.items() for found in pattern.findall(text)]


def lacking_evidence(
    quarters: Sequence[Quarter], of_all: int, commands: Mapping[str, int], booked: Collection[str]
) -> list[str]:
    """A check that had nothing to look at has not been passed."""
    lacks = [f"no command was given under {programme}" for programme in PROGRAMMES if not commands.get(programme)]
    if len(quarters) < max(_FEWEST_QUARTERS, _LEAST_CHECKED_SHARE * of_all):
        lacks.append(f"the fleet's limit stood for only {len(quarters)} of {of_all} quarter-hours")
    if not any(each.is_bound and not each.is_excused for each in quarters):
        lacks.append("the fleet's limit bound in no quarter-hour that was not excused")
    return lacks + [f"nothing was booked under {programme}" for programme in BOOKED if programme not in booked]


def expiry_figures(overruns: Sequence[Overrun]) -> dict[str, Any]:
    return {
        "commands_under_signals": len(overruns),
        "commands_up_to_expiry": sum(abs(each.seconds) <= each.allowed_seconds for each in overruns),
        "commands_past_expiry": sum(each.seconds > each.allowed_seconds for each in overruns),
        "longest_overrun_seconds": round(max([0, *(each.seconds for each in overruns)]), 1),
    }


def _by_programme(names: Iterable[str]) -> dict[str, int]:
    return dict.fromkeys(PROGRAMMES, 0) | Counter(names)


class Verdict:
    def __init__(self, rig: Rig, series: Series) -> None:
        self._rig, self._series = rig, series
        self._committed = {member.name: set(member.house.committed_rows) for member in rig.members}

    def catch_up(self) -> None:
        """Lets the fleet run on without faults, until the readings are in and each check has something to look at."""
        for _ in range(CATCH_UP_MINUTES):
            if not (self._lost(self._missing()) or self._lacks()):
                return
            self._series.wait(1)

    def figures(self) -> dict[str, Any]:
        rig, series, operator = self._rig, self._series, self._series.operator
        missing, quarters, ledger = self._missing(), self._quarters(), self._ledger()
        houses = [member.house for member in rig.members]
        return {
            "faults_injected": series.injected.total(),
            "homes": len(rig.members),
            "simulated_hours": round((rig.clock.true_seconds() - rig.clock.start) / 3600, 1),
            "readings": sum(map(len, self._committed.values())),
            "lost_readings": len(self._lost(missing)),
            "readings_lost_with_damaged_stores": len(missing & rig.copies.destroyed),
            "readings_regained_after_restores": len(operator.newer_than_backups - missing),
            "readings_counted_twice": sum(
                counted_twice(self._stored(member), set(member.house.measured_rows)) for member in rig.members
            ),
            "limit_violations": sum(len(house.violations) for house in houses),
            "messages_meddled_with": sum(member.meddler.meddled for member in rig.members),
            "damaged_stores_set_aside": sum(
                not path.name.endswith(("-wal", "-shm")) for path in rig.folder.rglob("*.damaged-*")
            ),
            "quarter_hours_checked": len(quarters),
            "quarter_hours_bound": sum(each.is_bound for each in quarters),
            "quarter_hours_excused": sum(each.is_excused for each in quarters),
            "quarter_hours_over_fleet_limit": sum(each.is_over for each in quarters),
            **expiry_figures(self._overruns()),
            "events_booked_twice": rig.ledger.most_booked_twice,
            "lost_ledger_entries": len(rig.ledger.lost(ledger)),
            "ledger_entries_lost_with_damaged_stores": len(rig.ledger.destroyed),
            "ledger_entries_at_restores": operator.entries_restored,
            "ledger_entries_changed_by_restores": operator.entries_changed,
            "orders_failed": len(operator.failures),
            "crashes": series.crashes,
            "tracebacks": len(tracebacks(rig.folder)),
            "checks_without_evidence": len(self._lacks()),
            "commands_by_programme": _by_programme(each.programme for each in self._overruns()),
            "ledger_entries_by_programme": _by_programme(each.programme for each in rig.ledger.seen),
            "faults": dict(sorted(series.injected.items())),
        }

    def findings(self) -> list[str]:
        """What lies behind the figures that fail the run."""
        lost, lost_entries = sorted(self._lost(self._missing())), sorted(self._rig.ledger.lost(self._ledger()))
        return [
            *([f"the first readings that are lost: {lost[:10]}"] if lost else []),
            *(f"a ledger entry is lost: {entry}" for entry in lost_entries[:10]),
            *(f"{m.name} broke limits: {sorted(m.house.violations)}" for m in self._rig.members if m.house.violations),
            *(
                f"at {start_of(each.slot):%H:%M} the fleet drew {each.grid_kw:.2f} kW under a limit of "
                f"{each.limit_kw:g}, and faults explain {each.out_of_reach_kw:.2f}"
                for each in self._quarters()
                if each.is_over
            ),
            *[f"a command outlasted its signal: {o}" for o in self._overruns() if o.seconds > o.allowed_seconds][:10],
            *self._series.operator.failures,
            *self._lacks(),
            *tracebacks(self._rig.folder)[:10],
        ]

    def _ledger(self) -> list[Booking]:
        self._rig.ledger.note(ledger := bookings(self._rig.store))
        return ledger

    def _stored(self, member: Member) -> list[Row]:
        return select(self._rig.store, 'SELECT start, "end", grid_kw FROM readings WHERE home = ?', member.name)

    def _missing(self) -> set[Key]:
        return {
            (member.name, start, end)
            for member in self._rig.members
            for start, end, _ in unmatched(self._committed[member.name], set(self._stored(member)))
        }

    def _lost(self, missing: set[Key]) -> set[Key]:
        return missing - self._rig.copies.destroyed

    def _overruns(self) -> list[Overrun]:
        return [overrun for member in self._rig.members for overrun in member.house.overruns]

    def _quarters(self) -> list[Quarter]:
        for member in self._rig.members:
            member.house.advance()
        traces, slots = [m.house.trace for m in self._rig.members], slots_within(self._series.operator.limit_stood)
        return [quarter(slot, traces, self._series.server_faulty) for slot in slots]

    def _lacks(self) -> list[str]:
        rig, commands = self._rig, Counter(each.programme for each in self._overruns())
        of_all = int(rig.clock.true_seconds() - rig.clock.start) // SLOT_SECONDS
        booked = {each.programme for each in rig.ledger.seen.union(self._ledger())}
        return lacking_evidence(self._quarters(), of_all, commands, booked)
