"""Keeps what steering has saved, by local day and device, for two years."""

import logging
import sqlite3
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np

from edge_agent.forecast.outlook import AnyLearner
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.horizon import Horizon
from edge_agent.savings.alone import Split, slot_bills
from edge_agent.savings.days import day_of
from edge_agent.savings.measured import measured_savings
from edge_agent.savings.terms import RecentTerms
from edge_agent.snapshot import GRID
from edge_agent.store import Store
from edge_agent.store.priced_slots import priced_slots, write_added
from edge_agent.store.savings import DaySaving, saved_days, write_days
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_starts
from hearth_runtime.timetable import DAY_SECONDS, local_seconds, months_of

log = logging.getLogger(__name__)

HOME, PEAK_CHARGE = "", "peak charge"
"""Parts of a day that are no device: its hours and its bill, and its share of the month's charge."""
# A day is written again while a car's stay or a model may still change it. The days before let the models settle.
OPEN_DAYS, _SETTLING_DAYS = 2, 2


@dataclass(frozen=True)
class Savings:
    hours: float
    bill: float
    by_part: dict[str, float]
    watched_errors: dict[str, float | None]
    """Of each room's and tank's model, on days when the device was only watched. None if there were none."""

    @property
    def saved(self) -> float | None:
        """None while no device is counted."""
        return sum(self.by_part.values()) if self.by_part else None


class SavingsBook:
    def __init__(self, home: HomeSettings, store: Store, thermostats: Mapping[str, AnyLearner]) -> None:
        self._home, self._store, self._thermostats, self.terms = home, store, thermostats, RecentTerms(store)
        self._batteries = [*home.having(lambda device: device.storage)]
        timed = [name for name, device in home.devices.items() if device.does_a_job]
        self._metered = GRID, *self._batteries, *timed
        self._readings: dict[int, Floats] = {}
        """Of a slot that has terms: each mean power, then each battery's charge."""
        self._updated_at: int | None = None

    def day_of(self, slot: int) -> int:
        return day_of(slot, self._home.zone)

    def days(self, first_day: int = 0) -> list[DaySaving]:
        return saved_days(self._store, first_day)

    def since(self, first_day: int = 0) -> Savings | None:
        rows, by_part = self.days(first_day), defaultdict[str, float](float)
        for row in rows:
            if row.part != HOME:
                by_part[row.part] += row.saved
        hours, bill = sum(row.hours for row in rows if row.part == HOME), sum(row.bill for row in rows)
        errors = {name: learner.watched_error for name, learner in self._thermostats.items()}
        return Savings(hours, bill, dict(by_part), errors) if hours else None

    def update(self, slot: int, every_slots: int = 1) -> None:
        """Writes the days up to this slot, unless that was done so lately."""
        if self._updated_at is not None and 0 <= slot - self._updated_at < every_slots:
            return
        self._updated_at, today = slot, self.day_of(slot)
        noted = np.array(sorted(at for at in self.terms.by_slot if at < slot), dtype=np.intp)
        if not len(noted):
            return
        days = local_seconds(SLOT_SECONDS * noted.astype(float), self._home.zone) // DAY_SECONDS
        try:
            written = {row.day: row.hours for row in self.days(int(days.min())) if row.part == HOME}
            unwritten = [day for day in np.unique(days).tolist() if day not in written]
            first_day = min([today - OPEN_DAYS, *unwritten, max(written, default=today)])
            rows, added_kw = self._rows(self._whole(noted[days >= first_day - _SETTLING_DAYS].tolist()), int(first_day))
            # A day whose first terms are gone stays as it was written.
            rows = [row for row in rows if row.hours >= written.get(row.day, 0)]
            if days.max() < today - OPEN_DAYS:
                # In a long pause the models lose the readings of these days, and would judge them worse.
                rows = [row for row in rows if row.hours > written.get(row.day, 0)]
            rows += list(self._peak_rows(rows, slot))
            with self._store.database.atomic():
                write_days(self._store, rows)
                for day in {row.day for row in rows} & added_kw.keys():
                    write_added(self._store, added_kw[day])
        except sqlite3.Error as error:
            log.error("cannot bring the savings up to date: %s", error)

    def _whole(self, slots: Sequence[int]) -> list[int]:
        """Those that have all their readings. Days of readings are slow to query, so each slot's are kept."""
        self._readings = {slot: self._readings[slot] for slot in slots if slot in self._readings}
        for run in _runs([slot for slot in slots if slot not in self._readings]):
            columns = [self._store.slot_means_kw(name, run[0], len(run)) for name in self._metered]
            columns += [self._store.slot_levels(name, run[0], len(run)) for name in self._batteries]
            rows = enumerate(np.transpose(columns), run[0])
            self._readings |= {slot: row for slot, row in rows if np.isfinite(row).all()}
        return sorted(self._readings)

    def _rows(self, slots: Sequence[int], first_day: int) -> tuple[list[DaySaving], dict[int, dict[int, float]]]:
        """With what steering has added to the meter's power, by day and slot."""
        if not slots:
            return [], {}
        count = slots[-1] + 1 - slots[0]
        added_kw = {
            name: kw for name, each in self._thermostats.items() if (kw := each.added_kw(slots[0], count)) is not None
        }
        runs = [
            self._judge(run, {name: kw[np.array(run) - slots[0]] for name, kw in added_kw.items()})
            for run in _runs(slots)
        ]
        local = np.concatenate([horizon.local_edges[:-1] for horizon, _ in runs])
        bills = np.concatenate([slot_bills(horizon, horizon.load_kw) for horizon, _ in runs])
        by_run = [self._parts(horizon, split) for horizon, split in runs]
        parts = {name: np.hstack([each[name] for each in by_run]) for name in by_run[0]}
        grid_added_kw = np.concatenate([horizon.load_kw - split.alone_grid_kw for horizon, split in runs])
        peaks_kw: list[Mapping[int, float]] = [{}, {}]
        if charge := self._home.tariff.peak:
            both_kw = np.hstack([[horizon.load_kw, split.alone_grid_kw] for horizon, split in runs])
            peaks_kw = [charge.daily_peaks_kw(local, np.full(len(local), SLOT_HOURS), kw) for kw in both_kw]
        rows, by_day, days = [], {}, (local // DAY_SECONDS).astype(np.intp)
        for day in np.unique(days[days >= first_day]).tolist():
            at = np.flatnonzero(days == day)
            hours, expected = len(at) * SLOT_HOURS, [self.terms.by_slot[slots[each]].expected for each in at.tolist()]
            peak_kw, alone_peak_kw = (each.get(day) for each in peaks_kw)
            rows.append(DaySaving(day, HOME, hours, float(bills[at].sum()), 0.0, None, peak_kw, alone_peak_kw, 0.0))
            by_day[day] = dict(zip(np.array(slots)[at].tolist(), grid_added_kw[at].tolist(), strict=True))
            for name, by_slot in parts.items():
                shares = [each.get(name, 0.0) * SLOT_HOURS / 24 for each in expected if each is not None]
                saved, on_bill, wear, stored = (float(each[at].sum()) for each in by_slot)
                hoped = sum(shares) if len(shares) == len(at) else None
                rows.append(DaySaving(day, name, hours, 0.0, saved, hoped, None, None, on_bill, wear, stored))
        return rows, by_day

    def _parts(self, horizon: Horizon, split: Split) -> dict[str, Floats]:
        """Of each device by slot: its saving, that on the bill, the wear, and the worth of what it has stored."""
        priced = priced_slots(self._store, int(horizon.edges[0] // SLOT_SECONDS), len(horizon.hours))
        is_priced = np.isfinite(priced.import_price)
        as_billed = replace(
            horizon,
            import_price=np.where(is_priced, priced.import_price, horizon.import_price),
            export_price=np.where(is_priced, priced.export_price, horizon.export_price),
        )
        on_bill, before_wear, parts = split.bill_savings(as_billed), split.bill_savings(horizon), {}
        for name, saved in split.saved.items():
            stored = split.stored.get(name, np.zeros(len(saved)))
            parts[name] = np.array([saved, on_bill[name], before_wear[name] + stored - saved, stored])
        return parts

    def _judge(self, run: Sequence[int], added_kw: Mapping[str, Floats]) -> tuple[Horizon, Split]:
        """The horizon's load is the meter's."""
        terms, columns = [self.terms.by_slot[slot] for slot in run], np.array([self._readings[slot] for slot in run]).T
        powers_kw = dict(zip(self._metered, columns, strict=False))
        socs = dict(zip(self._batteries, columns[len(self._metered) :, 0].tolist(), strict=True))
        buy, sell = np.array([each[:2] for each in terms]).T
        horizon = Horizon(
            np.asarray(slot_starts(run[0], len(run) + 1), float), self._home.zone, buy, sell, powers_kw[GRID]
        )
        return horizon, measured_savings(self._home.devices, horizon, terms, powers_kw, socs, added_kw)

    def _peak_rows(self, rows: Sequence[DaySaving], slot: int) -> Iterator[DaySaving]:
        """Each day gets what it has added to the difference between the month's two charges."""
        if (charge := self._home.tariff.peak) is None or not rows:
            return
        steered = {row.day: row for row in (*self.days(rows[0].day - 31), *rows) if row.peak_kw is not None}
        count = (self.day_of(slot) - rows[0].day + 33) * SLOTS_A_DAY
        local = local_seconds(slot_starts(slot - count, count), self._home.zone)
        grid_kw = self._store.slot_means_kw(GRID, slot - count, count)
        metered_kw = charge.daily_peaks_kw(local, np.full(count, SLOT_HOURS), grid_kw)
        days = [day for day, peak_kw in metered_kw.items() if peak_kw > 0 or day in steered]
        for _, month in groupby(days, lambda day: int(months_of(np.array([day]))[0])):
            real_kw, alone_kw, before = [], [], 0.0
            for day in month:
                real_kw.append(peak_kw := metered_kw[day])
                row = steered.get(day, DaySaving(day, HOME, 0, 0, 0))
                alone_kw.append(row.peak_alone_kw(peak_kw))
                saved = charge.charge(charge.measure_kw(alone_kw)) - charge.charge(charge.measure_kw(real_kw))
                if day in steered:
                    if day >= rows[0].day:
                        yield DaySaving(day, PEAK_CHARGE, row.hours, 0.0, saved - before)
                    before = saved


def _runs(slots: Sequence[int]) -> Iterator[list[int]]:
    for _, run in groupby(enumerate(slots), lambda pair: pair[1] - pair[0]):
        yield [slot for _, slot in run]
