"""The events that were heard of, the requests made for them, and their reports. Times are epoch seconds."""

from typing import Literal, NamedTuple

from aggregator.store.sql import Tables, upsert

ReportState = Literal["waiting", "sent", "failed"]


class EventRow(NamedTuple):
    id: str
    seen: int
    issued: float
    gone: int | None
    body: str


class MadeRequest(NamedTuple):
    id: int
    event: str
    version: str
    payload: str
    body: str
    ends: int
    cancelled: int | None
    """By the operator. One that the VTN or a release ends is forgotten."""


class ReportRow(NamedTuple):
    name: str
    event: str
    payload: str
    starts: int
    ends: int
    state: ReportState = "waiting"
    tries: int = 0
    next_try: int = 0
    error: str | None = None
    body: str = ""


class OpenAdrTables(Tables):
    def events(self) -> list[EventRow]:
        return [EventRow(*row) for row in self._sql.execute("SELECT * FROM openadr_events ORDER BY seen, id")]

    def save_event(self, row: EventRow) -> None:
        self._sql.execute(
            """INSERT INTO openadr_events VALUES (?, ?, ?, ?, ?) ON CONFLICT (id) DO UPDATE SET
               issued = excluded.issued, gone = excluded.gone, body = excluded.body""",
            row,
        )

    def forget_event(self, event_id: str) -> None:
        self._sql.execute("DELETE FROM openadr_events WHERE id = ?", (event_id,))

    def forget_before(self, time: int) -> None:
        for table in "openadr_requests", "openadr_reports":
            self._sql.execute(f"DELETE FROM {table} WHERE ends < ?", (time,))

    def requests(self, ending_after: float) -> list[MadeRequest]:
        query = """SELECT request, event, version, payload, body, ends, cancelled FROM openadr_requests
                   JOIN requests ON id = request WHERE ends > ? ORDER BY request"""
        return [MadeRequest(*row) for row in self._sql.execute(query, (int(ending_after),))]

    def save_request(self, request_id: int, event_id: str, version: str, payload: str, ends: int) -> None:
        row = request_id, event_id, version, payload, ends
        self._sql.execute(upsert("openadr_requests", "request", "event, version, payload, ends"), row)

    def forget_request(self, request_id: int) -> None:
        self._sql.execute("DELETE FROM openadr_requests WHERE request = ?", (request_id,))

    def has_report(self, name: str) -> bool:
        return bool(self._sql.execute("SELECT 1 FROM openadr_reports WHERE name = ?", (name,)).fetchall())

    def waiting_reports(self) -> int:
        return int(self._sql.execute("SELECT count(*) FROM openadr_reports WHERE state = 'waiting'").fetchall()[0][0])

    def save_report(self, row: ReportRow) -> None:
        self._sql.execute(upsert("openadr_reports", "name", ", ".join(ReportRow._fields[1:])), row)

    def next_report(self, now: int, longest_wait: int) -> ReportRow | None:
        """A try that is further off than `longest_wait` was set by a wrong clock."""
        query = """SELECT * FROM openadr_reports WHERE state = 'waiting' AND next_try NOT BETWEEN ? AND ?
                   ORDER BY next_try, ends, name LIMIT 1"""
        return next((ReportRow(*row) for row in self._sql.execute(query, (now + 1, now + longest_wait))), None)

    def latest_reports(self, event_id: str, count: int) -> list[ReportRow]:
        """The oldest first, without their bodies."""
        query = """SELECT name, event, payload, starts, ends, state, tries, next_try, error FROM openadr_reports
                   WHERE event = ? ORDER BY ends DESC, name DESC LIMIT ?"""
        return [ReportRow(*row) for row in self._sql.execute(query, (event_id, count))][::-1]
