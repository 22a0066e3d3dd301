"""The gateway's SQLite file: its readings, the outbox, and what must outlast a restart."""

import json
import logging
import math
import sqlite3
from collections.abc import Sequence
from datetime import datetime
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np
from sqlite_utils import Database

from edge_agent.snapshot import GRID, LOAD, IntervalRecord, level_channel
from edge_agent.store.joining import dated_texts, memberships, note_membership, queue_again
from edge_agent.store.migrations import MIGRATIONS
from edge_agent.store.retention import add_readings
from hearth_runtime.errors import InputError, StorageError
from hearth_runtime.slots import SLOT_SECONDS, Floats, from_epoch
from hearth_runtime.sqlite.database import IN_MEMORY, is_damaged, open_database
from hearth_runtime.sqlite.rescue import Loss, rescue_if_damaged
from protocol.messages import Reading

log = logging.getLogger(__name__)

OUTBOX_CAPACITY = 200_000
"""About 140 days of readings at one a minute."""
_PAGE_BYTES = 1024
_CONFIRMATIONS_WORTH_A_COMMIT = 100
_NEWEST_IN_A_BATCH = 10
_LOSSES = "losses"
_LOSS_SHOWN_SECONDS = 7 * 86400


def _can_be_sent(record: IntervalRecord) -> bool:
    """No message can carry the date of a clock that was never set, so such a reading would block the outbox."""
    return from_epoch(record.start).year >= 2000 and from_epoch(record.end).year < 2200


def _recall(database: Database, key: str) -> bytes | None:
    row = database.execute("SELECT CAST(value AS BLOB) FROM kept WHERE key = ?", [key]).fetchone()
    return None if row is None or row[0] is None else bytes(row[0])


def _note_loss(database: Database, loss: Loss) -> None:
    losses = [*dated_texts(_recall(database, _LOSSES)), (loss.time.timestamp(), str(loss))]
    database.execute("INSERT OR REPLACE INTO kept VALUES (?, ?)", [_LOSSES, json.dumps(losses).encode()])
    if "outbox" in loss.tables:
        queue_again(database, 0, loss.set_aside_as.parent)


def open_sound_store(path: Path, now: datetime) -> "Store":
    """For the one process that runs the home. A damaged file is set aside."""
    if loss := rescue_if_damaged(path, MIGRATIONS, now, _note_loss, _PAGE_BYTES):
        log.error("%s: %s", path, loss)
    return Store(path)


class Store:
    """Records and kept values are on the disk when the call returns.

    A confirmation rides on the next records' commit, which spares the flash. A crash before then repeats a reading.
    """

    def __init__(self, path: Path, durable: bool = True, outbox_capacity: int = OUTBOX_CAPACITY) -> None:
        self._open_file = partial(open_database, path, MIGRATIONS, durable, _PAGE_BYTES)
        self._is_lost = False
        self._open()
        self._outbox_capacity = outbox_capacity
        self._outbox_rows: int = self.database.execute("SELECT count(*) FROM outbox").fetchone()[0]
        self._confirmed: set[int] = set()
        self._may_have_unsent = True
        self.losses, self._folder = dated_texts(self.recall(_LOSSES)), None if path == IN_MEMORY else path.parent

    @property
    def is_in_memory(self) -> bool:
        return self._folder is None

    @property
    def is_damaged(self) -> bool:
        return self._is_lost or is_damaged(self.database)

    def recent_losses(self, now: datetime) -> list[str]:
        return [f"store: {words}" for at, words in self.losses[-1:] if now.timestamp() - at < _LOSS_SHOWN_SECONDS]

    def close(self) -> None:
        try:
            if self._confirmed:
                self.add_records([], to_outbox=False)
        except sqlite3.Error as error:
            log.warning("%d confirmed readings will be sent again: %s", len(self._confirmed), error)
        finally:
            self._confirmed.clear()
            self.database.close()

    def add_records(self, records: Sequence[IntervalRecord], to_outbox: bool) -> None:
        """A channel that has a reading at a record's start keeps it. Old readings are rolled up on the way."""
        with self.database.atomic():
            add_readings(self.database.conn, records)
            outbox_rows = self._update_outbox(records if to_outbox else ())
        self._outbox_rows = outbox_rows
        self._may_have_unsent |= to_outbox
        self._confirmed.clear()
        if records and self._is_exclusive:
            self._reopen()

    def records_since(self, start: int) -> list[IntervalRecord]:
        """A slot that has been rolled up is one record, as long as the time that was measured in it."""
        rows = self.database.execute(
            "SELECT * FROM readings WHERE start >= ? AND channel NOT LIKE '%/%' ORDER BY start, channel != ?",
            [start, GRID],
        )
        groups = (list(group) for _, group in groupby(rows, key=lambda row: row[0]))
        return [
            IntervalRecord(group[0][0], group[0][0] + group[0][2], {channel: kw for _, channel, _, kw in group})
            for group in groups
        ]

    def is_empty(self) -> bool:
        return self.database.execute("SELECT 1 FROM readings LIMIT 1").fetchone() is None

    def last_read(self) -> int | None:
        """The epoch second at which the latest reading starts."""
        start: int | None = self.database.execute("SELECT max(start) FROM readings").fetchone()[0]
        return start

    def slot_means_kw(self, channel: str, first_slot: int, count: int) -> Floats:
        """NaN for a slot of which less than half was measured."""
        means = np.full(count, np.nan)
        for slot, power_kw in self.database.execute(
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
        for slot, level, _ in self.database.execute(
            """SELECT start / :slot, value, min(start) FROM readings
               WHERE start >= :first * :slot AND start < (:first + :count) * :slot AND channel = :channel GROUP BY 1""",
            {"slot": SLOT_SECONDS, "first": first_slot, "count": count, "channel": level_channel(name)},
        ):
            levels[slot - first_slot] = level
        return levels

    def unsent(self, count: int, with_load: bool, until: float = math.inf) -> tuple[Reading, ...]:
        """The oldest, and a few of the newest, so that the present does not wait for a backlog."""
        if not self._may_have_unsent:
            return ()

        def first(order: str, wanted: int) -> list[Any]:
            query = f"SELECT * FROM outbox WHERE start <= ? ORDER BY start {order} LIMIT ?"
            rows = self.database.execute(query, [until, wanted + len(self._confirmed)])
            return [row for row in rows if row[0] not in self._confirmed][:wanted]

        if len(unsent := first("ASC", count)) == count > _NEWEST_IN_A_BATCH:
            unsent[-_NEWEST_IN_A_BATCH:] = first("DESC", _NEWEST_IN_A_BATCH)[::-1]
        self._may_have_unsent = bool(unsent)
        readings = []
        for start, end, grid, load in unsent:
            try:
                times = {"start": from_epoch(start), "end": from_epoch(end)}
                readings.append(Reading(**times, grid_kw=grid, load_kw=load if with_load else None))
            except (ValueError, TypeError, OverflowError, OSError):
                log.error("the reading of %s cannot be sent, and would block the rest: %r kW", start, grid)
                self._confirmed.add(start)
                self.keep("dropped_readings", str(self.dropped_readings() + 1).encode())
        return tuple(readings)

    def share_from(self, member: str, now: datetime) -> None:
        """Notes when the home first ran as this member of this fleet."""
        if self._folder and (before := [name for _, name in memberships(self._folder)]) != [member]:
            if before:
                # The unsent readings were for another fleet.
                self.database.execute("DELETE FROM outbox")
                self._outbox_rows = 0
            note_membership(self._folder, member, now)

    def queue_again(self, since: datetime) -> None:
        self.add_records([], to_outbox=False)
        queue_again(self.database, since.timestamp(), self._folder)
        self._outbox_rows = self.database.execute("SELECT count(*) FROM outbox").fetchone()[0]
        self._may_have_unsent = True

    def confirm_sent(self, readings: Sequence[Reading]) -> None:
        self._confirmed.update(int(reading.start.timestamp()) for reading in readings)
        if len(self._confirmed) >= _CONFIRMATIONS_WORTH_A_COMMIT:
            self.add_records([], to_outbox=False)

    def dropped_readings(self) -> int:
        return int(self.recall("dropped_readings") or 0)

    def keep(self, key: str, value: bytes) -> None:
        """Keeping the same value again writes nothing."""
        self.database.execute(
            """INSERT INTO kept VALUES (:key, :value)
               ON CONFLICT (key) DO UPDATE SET value = :value WHERE value != :value""",
            {"key": key, "value": value},
        )

    def recall(self, key: str) -> bytes | None:
        return _recall(self.database, key)

    def _open(self) -> None:
        try:
            self.database, self._is_exclusive = self._open_file(), False
        except StorageError:
            self.database, self._is_exclusive = self._open_file(exclusive=True), True

    def _reopen(self) -> None:
        """Once the disk has room again, so that other commands can read the store."""
        self.database.close()
        try:
            self._open()
        except InputError as error:
            log.error("%s", error)
            self._is_lost = True

    def _update_outbox(self, records: Sequence[IntervalRecord]) -> int:
        """Returns how many rows it then has."""
        sql, rows = self.database.conn, self._outbox_rows
        if self._confirmed:
            rows -= sql.executemany("DELETE FROM outbox WHERE start = ?", zip(self._confirmed)).rowcount
        if records:
            # What a clock that ran ahead dated into this time must make way for what was really measured in it.
            rows -= sql.executemany(
                f'DELETE FROM outbox WHERE start > ?1 - {SLOT_SECONDS} AND start < ?2 AND "end" > ?1',
                [(record.start, record.end) for record in records],
            ).rowcount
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
