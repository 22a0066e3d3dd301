"""Keeps the store's readings bounded: as recorded for a week, then one a slot for two years, then not at all.

Age is counted in slots that hold readings, and never read from the clock. However far a wrong clock jumps, each slot
recorded under it pushes out one other, as it would have under the right one.
"""

from collections.abc import Sequence
from sqlite3 import Connection

from edge_agent.snapshot import IntervalRecord
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY

FINE_SLOTS, ALL_SLOTS = 7 * SLOTS_A_DAY, 731 * SLOTS_A_DAY
BATCH_SLOTS = 16
"""Slots go this many at a time: enough to share the pages written, and too few to hold up a cycle."""
# A level is the slot's first, and a power its mean. Both answer the store's queries as the fine rows did.
_ROLLED_UP = """
    SELECT min(start), channel, sum(seconds), CASE WHEN channel LIKE '%/level' THEN value
                                                   ELSE sum(value * seconds) / sum(seconds) END
    FROM readings WHERE start >= ? AND start < ? GROUP BY channel"""


def add_readings(sql: Connection, records: Sequence[IntervalRecord]) -> None:
    """Call it within a transaction."""
    slots = [(record.start // SLOT_SECONDS,) for record in records]
    # Writing first takes the lock, for which SQLite waits. After a read it would fail at once if another process wrote.
    new_slots = sql.executemany("INSERT OR IGNORE INTO slots (slot) VALUES (?)", slots).rowcount
    # A rolled-up slot can no longer tell a new part from one that it holds already.
    records = [record for record in records if not (_is_fine(record) and _is_rolled_up(sql, record))]
    sql.executemany(
        "INSERT OR IGNORE INTO readings VALUES (?, ?, ?, ?)",
        [
            (record.start, channel, record.end - record.start, value)
            for record in records
            for channel, value in (*record.power_kw.items(), *record.levels.items())
        ],
    )
    fine = [(record.start // SLOT_SECONDS,) for record in records if _is_fine(record)]
    if fine and sql.executemany("INSERT OR IGNORE INTO fine_slots (slot) VALUES (?)", fine).rowcount:
        _roll_up_earliest(sql)
    if new_slots > 0:
        _delete_oldest(sql)


def _is_fine(record: IntervalRecord) -> bool:
    return record.end - record.start < SLOT_SECONDS


def _is_rolled_up(sql: Connection, record: IntervalRecord) -> bool:
    return bool(
        sql.execute("SELECT is_rolled_up FROM slots WHERE slot = ?", [record.start // SLOT_SECONDS]).fetchone()[0]
    )


def _roll_up_earliest(sql: Connection) -> None:
    """In the order of their arrival, so that slots dated in the future cannot crowd out the present."""
    excess = sql.execute("SELECT count(*) FROM fine_slots").fetchone()[0] - FINE_SLOTS
    if excess < BATCH_SLOTS:
        return
    for (slot,) in sql.execute("SELECT slot FROM fine_slots ORDER BY arrival LIMIT ?", [excess]).fetchall():
        span = slot * SLOT_SECONDS, (slot + 1) * SLOT_SECONDS
        rows = sql.execute(_ROLLED_UP, span).fetchall()
        first = min((row[0] for row in rows), default=None)
        sql.execute("DELETE FROM readings WHERE start >= ? AND start < ?", span)
        sql.executemany("INSERT INTO readings VALUES (?, ?, ?, ?)", [(first, *row[1:]) for row in rows])
        sql.execute("UPDATE slots SET is_rolled_up = 1 WHERE slot = ?", [slot])
        sql.execute("DELETE FROM fine_slots WHERE slot = ?", [slot])


def _delete_oldest(sql: Connection) -> None:
    excess = sql.execute("SELECT count(*) FROM slots").fetchone()[0] - ALL_SLOTS
    if excess < BATCH_SLOTS:
        return
    (first_kept,) = sql.execute("SELECT slot FROM slots ORDER BY slot LIMIT 1 OFFSET ?", [excess]).fetchone()
    sql.execute("DELETE FROM readings WHERE start < ?", [first_kept * SLOT_SECONDS])
    sql.execute("DELETE FROM slots WHERE slot < ?", [first_kept])
    sql.execute("DELETE FROM fine_slots WHERE slot < ?", [first_kept])
