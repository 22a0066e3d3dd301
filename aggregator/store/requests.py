"""Every programme's requests as one list, the keys that make a repeated one harmless, and the hold on new ones."""

from datetime import datetime
from typing import NamedTuple

from pydantic import BaseModel

from aggregator.store.deferred_writes import DeferredWrites
from aggregator.store.schema import RECORDS
from aggregator.store.sql import Sql, upsert
from hearth_runtime.errors import InputError
from hearth_runtime.slots import from_epoch


class Hold(BaseModel):
    """Every home has been released, and no request is taken until an operator resumes."""

    since: datetime
    by: str


class Listed(NamedTuple):
    id: int
    programme: str
    made: int
    cancelled: int | None
    body: str
    """The programme's record of it, or else the request."""

    def end_of(self, start: datetime, end: datetime | None) -> datetime | None:
        """An event that was cancelled after its start ended then."""
        if self.cancelled is None or (cancelled := from_epoch(self.cancelled)) <= start:
            return end
        return min(end or cancelled, cancelled)


class RequestTables:
    def __init__(self, sql: Sql, deferred: DeferredWrites) -> None:
        self._sql, self._deferred = sql, deferred

    def newest(self, before: int, count: int) -> list[Listed]:
        return self._listed("id < ? ORDER BY id DESC LIMIT ?", before, count)

    def find(self, request_id: int) -> Listed | None:
        return next(iter(self._listed("id = ?", request_id)), None)

    def body(self, request_id: int) -> str:
        return self._listed("id = ?", request_id)[0].body

    def save_record(self, programme: str, request_id: int, end: float, body: str) -> None:
        self._sql.execute(upsert(RECORDS[programme][0], "request", '"end", body'), [request_id, int(end), body])

    def records_ending_after(self, programme: str, epoch: float) -> dict[int, str]:
        query = f'SELECT request, body FROM {RECORDS[programme][0]} WHERE "end" > ? ORDER BY request'
        return dict(self._sql.execute(query, [int(epoch)]).fetchall())

    def made_with(self, key: str) -> tuple[int, str] | None:
        """The request, and the digest of what was asked."""
        row = self._sql.execute("SELECT request, digest FROM request_keys WHERE key = ?", [key]).fetchone()
        return None if row is None else (row[0], row[1])

    def note_key(self, key: str, digest: str, request_id: int) -> None:
        self._sql.execute("INSERT INTO request_keys VALUES (?, ?, ?)", (key, digest, request_id))

    def hold(self) -> Hold | None:
        if order := self._deferred.unsaved("release"):
            return Hold(since=order.time, by=order.actor)
        row = self._sql.execute("SELECT since, actor FROM holds").fetchone()
        return None if row is None else Hold(since=from_epoch(row[0]), by=row[1])

    def set_hold(self, hold: Hold | None) -> None:
        self._sql.execute("DELETE FROM holds")
        if hold is not None:
            self._sql.execute("INSERT INTO holds VALUES (?, ?)", (int(hold.since.timestamp()), hold.by))

    def check_not_held(self) -> None:
        if self.hold() is not None:
            raise InputError("every home has been released, and no request is taken until an operator resumes")

    def _listed(self, condition: str, *values: int) -> list[Listed]:
        records = "".join(f"(SELECT body FROM {table} WHERE request = id), " for table, _ in RECORDS.values())
        query = f"SELECT id, programme, made, cancelled, coalesce({records}body) FROM requests WHERE {condition}"
        return [self._with_unsaved(Listed(*row)) for row in self._sql.execute(query, values)]

    def _with_unsaved(self, listed: Listed) -> Listed:
        order = self._deferred.unsaved("end", listed.id) or self._deferred.unsaved("cancel", listed.id)
        return listed._replace(cancelled=int(order.time.timestamp())) if order else listed
