"""The gateway's SQLite file: its readings, the outbox, and what must outlast a restart."""

import logging
import sqlite3
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
from sqlite_utils import Database

from edge_agent.recorder import Record, level_channel
from edge_agent.retention import DEFAULT_RETENTION, Retention, add_readings
from edge_agent.snapshot import GRID, LOAD
from protocol.database import open_database
from protocol.messages import Reading
from protocol.slots import SLOT_SECONDS, Floats, from_epoch

log = logging.getLogger(__name__)

OUTBOX_CAPACITY = 200_000
"""About 140 days of readings at one a minute."""
_PAGE_BYTES = 1024
_CONFIRMATIONS_WORTH_A_COMMIT = 100


def _create_tables(database: Database) -> None:
    for table in (
        """readings (start INTEGER, channel TEXT, seconds INTEGER, value REAL, PRIMARY KEY (start, channel))
           WITHOUT ROWID""",
        "slots (slot INTEGER PRIMARY KEY, is_rolled_up INTEGER NOT NULL DEFAULT 0)",
        "fine_slots (arrival INTEGER PRIMARY KEY, slot INTEGER NOT NULL UNIQUE)",
        'outbox (start INTEGER PRIMARY KEY, "end" INTEGER, grid_kw REAL, load_kw REAL)',
        "kept (key TEXT PRIMARY KEY, value BLOB)",
    ):
        database.execute(f"CREATE TABLE {table}")


MIGRATIONS = (_create_tables,)


def _can_be_sent(record: Record) -> bool:
    """No message can carry the date of a clock that was never set, so such a reading would block the outbox."""
    return from_epoch(record.start).year >= 2000 and from_epoch(record.end).year < 2200


class Store:
    """Records and kept values are on the disk when the call returns.

    A confirmation rides on the next records' commit, which spares the flash. A crash before then repeats a reading.
    """

    def __init__(
        self,
        path: Path,
        durable: bool = True,
        outbox_capacity: int = OUTBOX_CAPACITY,
        retention: Retention = DEFAULT_RETENTION,
    ) -> None:
        self._database = open_database(path, MIGRATIONS, durable, _PAGE_BYTES)
        self._outbox_capacity, self._retention = outbox_capacity, retention
        self._outbox_rows: int = self._database.execute("SELECT count(*) FROM outbox").fetchone()[0]
        self._confirmed: set[int] = set()
        self._may_have_unsent = True

    def close(self) -> None:
        try:
            if self._confirmed:
                self.add_records([], to_outbox=False)
        except sqlite3.Error as error:
            log.warning("%d confirmed readings will be sent again: %s", len(self._confirmed), error)
        finally:
            self._confirmed.clear()
            self._database.close()

    def add_records(self, records: Sequence[Record], to_outbox: bool) -> None:
        """A channel that has a reading at a record's start keeps it. Old readings are rolled up on the way."""
        with self._database.atomic():
            add_readings(self._database.conn, records, self._retention)
            outbox_rows = self._update_outbox(records if to_outbox else ())
        self._outbox_rows = outbox_rows
        self._may_have_unsent |= to_outbox
        self._confirmed.clear()

    def records_since(self, start: int) -> list[Record]:
        """A slot that has been rolled up is one record, as long as the time that was measured in it."""
        rows = self._database.execute(
            "SELECT * FROM readings WHERE start >= ? AND channel NOT LIKE '%/%' ORDER BY start, channel != ?",
            [start, GRID],
        )
        groups = (list(group) for _, group in groupby(rows, key=lambda row: row[0]))
        return [
            Record(group[0][0], group[0][0] + group[0][2], {channel: kw for _, channel, _, kw in group})
            for group in groups
        ]

    def is_empty(self) -> bool:
        return self._database.execute("SELECT 1 FROM readings LIMIT 1").fetchone() is None

    def slot_means_kw(self, channel: str, first_slot: int, count: int) -> Floats:
        """NaN for a slot of which less than half was measured."""
        means = np.full(count, np.nan)
        for slot, power_kw in self._database.execute(
            """SELECT start / :slot, sum(value * seconds) / sum(seconds) FROM readings
               WHERE start >= :first * :slot AND start < (:first + :count) * :slot AND channel = :channel
               GROUP BY 1 HAVING sum(seconds) >= :slot / 2""",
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
        rows = self._database.execute("SELECT * FROM outbox ORDER BY start LIMIT ?", [count + len(self._confirmed)])
        unsent = [row for row in rows if row[0] not in self._confirmed]
        self._may_have_unsent = bool(unsent)
        return tuple(
            Reading(start=from_epoch(start), end=from_epoch(end), grid_kw=grid, load_kw=load if with_load else None)
            for start, end, grid, load in unsent[:count]
        )

    def confirm_sent(self, readings: Sequence[Reading]) -> None:
        self._confirmed.update(int(reading.start.timestamp()) for reading in readings)
        if len(self._confirmed) >= _CONFIRMATIONS_WORTH_A_COMMIT:
            self.add_records([], to_outbox=False)

    def dropped_readings(self) -> int:
        return int(self.recall("dropped_readings") or 0)

    def keep(self, key: str, value: bytes) -> None:
        """Keeping the same value again writes nothing."""
        self._database.execute(
            """INSERT INTO kept VALUES (:key, :value)
               ON CONFLICT (key) DO UPDATE SET value = :value WHERE value != :value""",
            {"key": key, "value": value},
        )

    def recall(self, key: str) -> bytes | None:
        row = self._database.execute("SELECT value FROM kept WHERE key = ?", [key]).fetchone()
        return None if row is None else bytes(row[0])

    def _update_outbox(self, records: Sequence[Record]) -> int:
        """Returns how many rows it then has."""
        sql, rows = self._database.conn, self._outbox_rows
        if self._confirmed:
            rows -= sql.executemany("DELETE FROM outbox WHERE start = ?", zip(self._confirmed)).rowcount
        if records:
            rows += sql.executemany(
                "INSERT OR IGNORE INTO outbox VALUES (?, ?, round(?, 4), round(?, 4))",
                [(r.start, r.end, r.power_kw[GRID], r.power_kw.get(LOAD)) for r in records if _can_be_sent(r)],
            ).rowcount
        if records and (excess := rows - self._outbox_capacity) > 0:
            sql.execute("DELETE FROM outbox WHERE start IN (SELECT start FROM outbox ORDER BY start LIMIT ?)", [excess])
            self.keep("dropped_readings", str(self.dropped_readings() + excess).encode())
            log.warning("the outbox is full: its oldest %d readings will not reach the aggregator", excess)
            rows -= excess
        return rows
