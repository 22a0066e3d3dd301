"""After damage or a restore: notes the loss, and has the gateways send their readings again."""

import secrets
from datetime import datetime, timedelta

from sqlite_utils import Database

from aggregator import timeline
from aggregator.sql import Schema
from aggregator.upkeep.audit import Audit
from protocol.messages import Refill
from protocol.rescue import Loss
from protocol.slots import from_epoch

ASKED_FOR = timedelta(days=30)
"""So that a home that is offline for a while hears of it too."""
_EVER = 946684800


def create_tables(database: Database) -> None:
    database.execute("CREATE TABLE recoveries (id TEXT PRIMARY KEY, time INTEGER, since INTEGER, words TEXT)")


def note_recovery(database: Schema, now: datetime, since: float, action: str, words: str) -> None:
    row = secrets.token_hex(8), int(now.timestamp()), max(int(since), _EVER), words
    database.execute("INSERT INTO recoveries VALUES (?, ?, ?, ?)", row)
    Audit(database).note(now, action, detail=words)


def note_loss(database: Database, loss: Loss) -> None:
    # The last commits can be gone without a trace, if the damage was in the write-ahead log.
    since = 0 if "readings" in loss.tables else loss.time.timestamp() - 86400
    note_recovery(database, loss.time, since, "set the store aside", f"store: {loss}")
    if {"readings", "fleet_slots"} & set(loss.tables):
        timeline.add_up_again(database)
    if "ledger" in loss.tables:
        database.execute("UPDATE claims SET is_stale = 1")


class Recoveries:
    def __init__(self, database: Schema) -> None:
        self._rows = database.execute("SELECT id, time, since, words FROM recoveries ORDER BY time, id").fetchall()

    def refill(self, now: datetime) -> Refill | None:
        if not (recent := self._recent(now)):
            return None
        return Refill(id=recent[-1][0], since=from_epoch(min(since for _, _, since, _ in recent)))

    def warnings(self, now: datetime) -> list[str]:
        return [words for *_, words in self._recent(now)]

    def _recent(self, now: datetime) -> list[tuple[str, int, int, str]]:
        return [row for row in self._rows if now.timestamp() - row[1] < ASKED_FOR.total_seconds()]
