"""The gateway's SQLite file: its readings, the outbox, and what must outlast a restart."""

import logging
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from sqlite_utils import Database

from edge_agent.recorder import Record, level_channel
from edge_agent.snapshot import GRID, LOAD
from protocol.database import open_database
from protocol.messages import Reading
from protocol.slots import SLOT_SECONDS, Floats, from_epoch

log = logging.getLogger(__name__)

OUTBOX_CAPACITY = 200_000
"""About 140 days of readings at one a minute."""


def _create_tables(database: Database) -> None:
    database.table("readings").create(
        {"start": int, "end": int, "channel": str, "value": float}, pk=("start", "channel")
    )
    database.table("outbox").create({"start": int, "end": int, "grid_kw": float, "load_kw": float}, pk="start")
    database.table("kept").create({"key": str, "value": bytes}, pk="key")


MIGRATIONS = (_create_tables,)


class Store:
    def __init__(self, path: Path, durable: bool = True, outbox_capacity: int = OUTBOX_CAPACITY) -> None:
        self._database = open_database(path, MIGRATIONS, durable)
        self._outbox_capacity = outbox_capacity
        self._may_have_unsent = True

    def close(self) -> None:
        self._database.close()

    def add_records(self, records: Sequence[Record], to_outbox: bool) -> None:
        with self._database.atomic():
            self._database.conn.executemany(
                "INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?)",
                [(r.start, r.end, *pair) for r in records for pair in (*r.power_kw.items(), *r.levels.items())],
            )
            if to_outbox:
                self._may_have_unsent = True
                self._database.conn.executemany(
                    "INSERT OR IGNORE INTO outbox VALUES (?, ?, round(?, 4), round(?, 4))",
                    [(r.start, r.end, r.power_kw[GRID], r.power_kw.get(LOAD)) for r in records],
                )
                self._trim_outbox()

    def records_since(self, start: int) -> list[Record]:
        rows = self._database.execute(
            "SELECT * FROM readings WHERE start >= ? AND channel NOT LIKE '%/%' ORDER BY start", [start]
        )
        return [
            Record(begins, ends, {channel: kw for _, _, channel, kw in group})
            for (begins, ends), group in groupby(rows, key=lambda row: row[:2])
        ]

    def is_empty(self) -> bool:
        return self._database.execute("SELECT 1 FROM readings LIMIT 1").fetchone() is None

    def slot_means_kw(self, channel: str, first_slot: int, count: int) -> Floats:
        """NaN for a slot of which less than half was measured."""
        means = np.full(count, np.nan)
        for slot, power_kw in self._database.execute(
            """SELECT start / :slot, sum(value * ("end" - start)) / sum("end" - start) FROM readings
               WHERE start >= :first * :slot AND start < (:first + :count) * :slot AND channel = :channel
               GROUP BY 1 HAVING sum("end" - start) >= :slot / 2""",
            {"slot": SLOT_SECONDS, "first": first_slot, "count": count, "channel": channel},
        ):
            means[slot - first_slot] = power_kw
        return means

    def slot_levels(self, name: str, first_slot: int, count: int) -> Floats:
        """The first temperature or state of charge that was read in each slot, or NaN."""
        levels = np.full(count, np.nan)
        for slot, level, _ in self._database.execute(
            """SELECT start / :slot, value, min(start) FROM readings
               WHERE start >= :first * :slot AND start < (:first + :count) * :slot AND channel = :channel GROUP BY 1""",
            {"slot": SLOT_SECONDS, "first": first_slot, "count": count, "channel": level_channel(name)},
        ):
            levels[slot - first_slot] = level
        return levels

    def oldest_unsent(self, count: int, with_load: bool) -> tuple[Reading, ...]:
        if not self._may_have_unsent:
            return ()
        rows = self._database.execute("SELECT * FROM outbox ORDER BY start LIMIT ?", [count]).fetchall()
        self._may_have_unsent = bool(rows)
        return tuple(
            Reading(start=from_epoch(start), end=from_epoch(end), grid_kw=grid, load_kw=load if with_load else None)
            for start, end, grid, load in rows
        )

    def confirm_sent(self, readings: Sequence[Reading]) -> None:
        with self._database.atomic():
            starts = [(int(reading.start.timestamp()),) for reading in readings]
            self._database.conn.executemany("DELETE FROM outbox WHERE start = ?", starts)

    def dropped_readings(self) -> int:
        return int(self.recall("dropped_readings") or 0)

    def keep(self, key: str, value: bytes) -> None:
        self._database.execute("INSERT OR REPLACE INTO kept VALUES (?, ?)", [key, value])

    def recall(self, key: str) -> bytes | None:
        row = self._database.execute("SELECT value FROM kept WHERE key = ?", [key]).fetchone()
        return None if row is None else bytes(row[0])

    def _trim_outbox(self) -> None:
        excess = self._database.execute("SELECT count(*) FROM outbox").fetchone()[0] - self._outbox_capacity
        if excess > 0:
            self._database.execute(
                "DELETE FROM outbox WHERE start IN (SELECT start FROM outbox ORDER BY start LIMIT ?)", [excess]
            )
            self.keep("dropped_readings", str(self.dropped_readings() + excess).encode())
            log.warning("the outbox is full: its oldest %d readings will not reach the aggregator", excess)
