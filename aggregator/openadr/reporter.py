"""Writes each report when it is due, and sends one at a time until the VTN has it."""

import json
import logging
from collections.abc import Iterable
from concurrent.futures import Executor, Future

from aggregator.openadr.known import KEPT_SECONDS, Known
from aggregator.openadr.reports import Series, check_length, is_whole, slots_of, write_report
from aggregator.openadr.vtn import Vtn
from aggregator.programs.fleet_forecast import past_of
from aggregator.store import Store
from aggregator.store.openadr import ReportRow, ReportState
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT_SECONDS

log = logging.getLogger(__name__)

_WAIT_FOR_READINGS_SECONDS = 900
_LOOK_SECONDS, _MOST_AT_ONE_LOOK, _MOST_WAITING = 20, 20, 500
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 60, 3600


class Reporter:
    def __init__(self, vtn: Vtn, ven_name: str, store: Store, workers: Executor) -> None:
        self._vtn, self._ven_name, self._store, self._workers = vtn, ven_name, store, workers
        self._sending: tuple[ReportRow, Future[tuple[ReportState, str | None]]] | None = None
        self._looked_at, self._running_since, self._may_have_more = 0, 0, False
        self._written: dict[tuple[str, str, float, int], int] = {}
        """How many reports of each series need no further look."""

    def step(self, events: Iterable[Known], now: int) -> None:
        if not 0 <= now - self._looked_at < _LOOK_SECONDS:
            if not 0 <= now - self._looked_at <= _WAIT_FOR_READINGS_SECONDS:
                self._running_since = now
            self._looked_at, self._may_have_more = now, True
            self._write_due(events, now)
        if self._sending is None and self._may_have_more:
            self._send_next(now)
        if self._sending is not None and self._sending[1].done():
            (row, job), self._sending = self._sending, None
            state, error = job.result()
            if state == "waiting" and now - row.ends > KEPT_SECONDS:
                state = "failed"
            if error is not None:
                log.warning("OpenADR report %s of event %s is not sent: %s", row.name, row.event, error)
            row = row._replace(state=state, error=error, body=row.body if state == "waiting" else "")
            with self._store.transaction():
                self._store.openadr.save_report(row)

    def _write_due(self, events: Iterable[Known], now: int) -> None:
        written, room = {}, min(_MOST_AT_ONE_LOOK, _MOST_WAITING - self._store.openadr.waiting_reports())
        for event, seen, gone in events:
            for place, series in enumerate(event.reports if gone is None else ()):
                if (number := self._written.get(key := (event.id, event.version, event.issued, place))) is None:
                    # Of those that were due before the event was heard of, only the last is sent.
                    number = max(series.ended_before(seen) - 1, series.ended_before(now - KEPT_SECONDS))
                while room > 0 and number < series.count and series.end(number) <= now:
                    if not self._write(event.id, series, number, now):
                        break
                    number, room = number + 1, room - 1
                written[key] = number
        self._written = written

    def _write(self, event_id: str, series: Series, number: int, now: int) -> bool:
        """False if it has to wait."""
        spans = series.spans(number)
        slots, name = slots_of(spans), series.name(event_id, spans)
        if self._store.openadr.has_report(name):
            return True
        if (waited := now - slots.stop * SLOT_SECONDS) < 0:
            return False
        row = ReportRow(name, event_id, series.kind, int(spans[0].start), int(series.end(number)))
        try:
            check_length(series.kind, spans)
        except InputError as error:
            row = row._replace(state="failed", error=str(error))
        else:
            past = past_of(self._store, series.group, slots.start, len(slots))
            # After a pause of the aggregator's own, the homes need their time from when it is back.
            waited = min(waited, now - self._running_since)
            if waited < _WAIT_FOR_READINGS_SECONDS and not is_whole(past):
                return False
            row = row._replace(body=json.dumps(write_report(series, event_id, spans, past, self._ven_name)))
        with self._store.transaction():
            self._store.openadr.save_report(row)
        return True

    def _send_next(self, now: int) -> None:
        self._may_have_more = False
        if row := self._store.openadr.next_report(now, _LONGEST_PAUSE_SECONDS):
            pause = min(_FIRST_PAUSE_SECONDS * 2**row.tries, _LONGEST_PAUSE_SECONDS)
            # Noted first, so that after a crash the VTN is asked whether it arrived.
            with self._store.transaction():
                self._store.openadr.save_report(row := row._replace(tries=row.tries + 1, next_try=now + pause))
            self._sending, self._may_have_more = (row, self._workers.submit(self._send, row, now)), True

    def _send(self, row: ReportRow, now: int) -> tuple[ReportState, str | None]:
        try:
            refusal = self._vtn.report(json.loads(row.body), row.tries > 1, now)
        except ValueError as error:
            return "waiting", str(error)
        return "sent" if refusal is None else "failed", refusal
