"""After damage or a restore: notes the loss, and has the gateways send their readings again."""

import secrets
from collections.abc import Sequence, Set
from datetime import datetime, timedelta
from typing import NamedTuple

from sqlite_utils import Database

from aggregator.store.audit import ACTOR
from aggregator.store.precautions import take_precautions
from aggregator.store.sql import Schema
from hearth_runtime.slots import from_epoch
from hearth_runtime.sqlite.rescue import Loss
from protocol.messages import Refill

ASKED_FOR = timedelta(days=30)
"""So that a home that is offline for a while hears of it too."""
_EVER, _LEAST_LEAP = 946684800, 1000


class Recovery(NamedTuple):
    id: str
    time: int
    since: int
    """From when readings are asked for again."""
    words: str
    """A line for each warning."""
    lost: str
    """The tables that may lack rows."""
    whole_until: int
    """Those tables lack no rows from before then."""


def note_recovery(
    database: Schema,
    now: datetime,
    since: float,
    action: str,
    words: str,
    lost: Set[str] = frozenset(),
    checks: Sequence[str] = (),
    whole_until: float = 0,
) -> None:
    epoch, lines = int(now.timestamp()), "\n".join([words, *(f"store: {check}" for check in checks)])

    def floor(table: str, column: str, a_second: int) -> int:
        """Above any number that a lost row can have had, since the clock counts faster than the table."""
        if not lost & {table, "recoveries"}:
            return 0
        (highest,) = database.execute(f"SELECT coalesce(max({column}), 0) FROM {table}").fetchone()
        return int(max(highest + _LEAST_LEAP, epoch * a_second))

    row = Recovery(secrets.token_hex(8), epoch, max(int(since), _EVER), lines, " ".join(sorted(lost)), int(whole_until))
    # New requests and ledger entries are numbered above these.
    floors = floor("requests", "id", 1), floor("ledger", "number", 1000)
    database.execute("INSERT INTO recoveries VALUES (?, ?, ?, ?, ?, ?, ?, ?)", (*row, *floors))
    # A restore tells by the audit log's numbers whether two stores have one history.
    named, number = ("number, ", f"{above}, ") if (above := floor("audit", "number", 1000)) else ("", "")
    database.execute(
        f"INSERT INTO audit ({named}time, actor, action, detail) VALUES ({number}?, ?, ?, ?)",
        (epoch, ACTOR.get(), action, words),
    )


def note_loss(database: Database, loss: Loss) -> None:
    # The last commits can be gone without a trace, if the damage was in the write-ahead log.
    since, lost = 0 if "readings" in loss.tables else loss.time.timestamp() - 86400, set(loss.tables)
    note = database, loss.time, since, "set the store aside", f"store: {loss}", lost
    note_recovery(*note, take_precautions(database, lost, loss.set_aside_as.parent, loss.time))


class Recoveries:
    def __init__(self, database: Schema) -> None:
        rows = database.execute(f"SELECT {', '.join(Recovery._fields)} FROM recoveries ORDER BY time, id")
        self.all = [Recovery(*row) for row in rows]

    def refill(self, now: datetime) -> Refill | None:
        if not (recent := self._recent(now)):
            return None
        return Refill(id=recent[-1].id, since=from_epoch(min(each.since for each in recent)))

    def warnings(self, now: datetime) -> list[str]:
        return list(dict.fromkeys(line for each in self._recent(now) for line in each.words.splitlines()))

    def losses_of(self, table: str, now: datetime) -> list[Recovery]:
        """The recent ones."""
        return [each for each in self._recent(now) if table in each.lost.split()]

    def _recent(self, now: datetime) -> list[Recovery]:
        return [each for each in self.all if now.timestamp() - each.time < ASKED_FOR.total_seconds()]
