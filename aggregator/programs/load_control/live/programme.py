"""Takes requests to shed, starts each in time, and sends the homes their switching."""

import logging
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, Future
from datetime import datetime, timedelta

import numpy as np

from aggregator.compute.workers import IN_PROCESS
from aggregator.fleet.homes import Fleet
from aggregator.fleet.signals import Signals
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.forecast import Forecast
from aggregator.programs.load_control.live.members import Key, Member, members_of, physics_of, state_of
from aggregator.programs.load_control.live.records import Shares, ShedRecord, past_effort_hours
from aggregator.programs.load_control.live.requests import Window, minute_of
from aggregator.programs.load_control.live.steering import Steering
from aggregator.programs.load_control.physics import holding_kw
from aggregator.settlement.days import Span
from aggregator.settlement.price_caps import PriceCaps
from aggregator.store import Store
from aggregator.store.books import Claim
from hearth_runtime.errors import InputError
from hearth_runtime.slots import from_epoch
from protocol.messages.load_control import Switching

log = logging.getLogger(__name__)

NAME = "load_control"
WAIT_FOR_REPORTS = timedelta(seconds=15)
WAIT_AFTER_START = timedelta(seconds=75)
"""Homes that join an event are those that can be heard when it begins, and each reports once a minute."""
SWITCHING_LIFE = timedelta(minutes=4)
"""Short, so that a home that has fallen silent is soon back on its thermostat, whether it has hung or is cut off."""
KEPT_FOR = timedelta(days=7)


class LoadControl:
    def __init__(
        self,
        fleet: Fleet,
        store: Store,
        signals: Signals,
        workers: Executor,
        now: datetime,
        cluster: Executor = IN_PROCESS,
    ) -> None:
        self._fleet, self._store, self._signals, self._workers = fleet, store, signals, workers
        self._caps = PriceCaps(fleet, store.books)
        self.cluster = cluster
        """For forecasts, which wait for it in another thread. The minute's step never does."""
        stored = store.events_ending_after(now - KEPT_FOR)
        self.records = {request_id: ShedRecord.model_validate_json(body) for request_id, body in stored.items()}
        self._running: tuple[int, Steering] | None = None
        self._planning: Future[Forecast] | None = None
        self._switched: set[str] = set()
        self._started, self._stepped_at = now, 0
        self.is_waiting = False
        """For this minute's reports."""
        self.check_incentives: Callable[[Span, datetime], None] = lambda *_: None

    def available(self, now: datetime) -> list[Member]:
        return [member for member in members_of(self._fleet, now) if member.is_steerable]

    def check_free(self, window: Window, now: datetime) -> None:
        self._store.requests.check_not_held()
        self.check_sheds(span := Span(60 * window.steered_minutes.start, 60 * window.steered_minutes.stop), now)
        self.check_incentives(span, now)

    def check_sheds(self, span: Span, now: datetime) -> None:
        for request_id, record in self.records.items():
            taken = record.request.steered_minutes
            if record.phase(now) != "over" and span.overlaps(Span(60 * taken.start, 60 * taken.stop)):
                times = " to ".join(from_epoch(60 * minute).isoformat() for minute in (taken.start, taken.stop))
                raise InputError(f"request {request_id} steers the homes from {times}, with its recovery")

    def submit(self, record: ShedRecord, now: datetime) -> int:
        self.check_free(record.request, now)
        with self._store.transaction():
            request_id = self._store.add_request(NAME, record.request.model_dump_json(), now)
            self._save(request_id, record)
        self.records[request_id] = record
        return request_id

    def cancel(self, request_id: int, now: datetime, ends_recovery: bool | None = None) -> None:
        """A shed that is under way still gets its recovery. By default, cancelling again ends that too."""
        record, listed = self.records[request_id], self._store.requests.find(request_id)
        is_over = record.phase(now) == "recovering" or bool(listed and listed.cancelled)
        if is_over and ends_recovery is False:
            return
        if ends_recovery or is_over or record.phase(now) != "shedding":
            record.is_cancelled = True
        if minute_of(now) in record.request.shed_minutes:
            record.request = record.request.ending_at(minute_of(now) + 1)
            count = len(record.request.slot_kw)
            record.promised_kw, record.baseline_kw = record.promised_kw[:count], record.baseline_kw[:count]

        def save() -> None:
            self._save(request_id, record)
            homes = {claim.home for claim in self._store.books.claims_in(NAME, str(request_id))}
            self._claim(request_id, record, homes, now)

        self._store.cancel_request(request_id, now, save, "end" if record.is_cancelled else "cancel")

    def step(self, now: datetime) -> None:
        self.is_waiting, minute = False, minute_of(now)
        due = next((i for i, record in self.records.items() if record.phase(now) not in ("waiting", "over")), None)
        if self._running and self._running[0] != due:
            self._finish(self._running[0], now)
        if due is None or minute == self._stepped_at:
            return
        if not self._has_reports(now) or (self._running is None and not self._begin(due, now)):
            self.is_waiting = True
            return
        # Set first, so that a fault costs one minute and not every step in it.
        self._stepped_at = minute
        if self._running is not None:
            self._steer(*self._running, now)

    def _has_reports(self, now: datetime) -> bool:
        minute = minute_of(now)
        reports = (report for home in self._fleet if home.connected for report in home.unit_reports.values())
        is_awaited = any(minute_of(reported) == minute - 1 for reported, _ in reports)
        return not is_awaited or now - from_epoch(60 * minute) >= WAIT_FOR_REPORTS

    def _begin(self, request_id: int, now: datetime) -> bool:
        record, shares = self.records[request_id], Shares.load(self._store, request_id)
        if shares is None:
            if timedelta() <= now - self._started < WAIT_AFTER_START:
                return False
            if not (members := self.available(now)):
                record.expect(forecast.delivery([], record.request, minute_of(now)))
                self._save(request_id, record)
                log.warning("request %d: %s", request_id, forecast.NO_HOMES)
                return True
            physics = physics_of(members, record.request.steered_minutes)
            baseline_kw = holding_kw(physics, state_of(members).wall_c)
            shares = Shares([member.key for member in members], baseline_kw, *np.zeros((3, len(members))))
            self._planning = self._workers.submit(forecast.plan, members, record.request, minute_of(now), self.cluster)
            with self._store.transaction():
                self._claim(request_id, record, {home for home, _ in shares.keys}, now)
        log.info("request %d: steering %d units", request_id, len(shares.keys))
        self._running = (
            request_id,
            Steering(record, shares, past_effort_hours(self._store, shares.keys, request_id, now)),
        )
        return True

    def _steer(self, request_id: int, steering: Steering, now: datetime) -> None:
        if (planning := self._planning) is not None and planning.done():
            self._planning = None
            steering.adopt(planning.result())
            if short_kw := float(np.max(steering.record.request.slot_kw - steering.record.promised_kw).round(1)):
                log.warning("request %d: the homes will fall short by up to %g kW", request_id, short_kw)
        self._send(steering.step(members_of(self._fleet, now), minute_of(now)), now, request_id)
        self._save_progress(request_id, steering, now)

    def _finish(self, request_id: int, now: datetime) -> None:
        self._running = self._planning = None
        self._send({}, now, request_id)
        self.records = {
            kept_id: record
            for kept_id, record in self.records.items()
            if record.request.steered_minutes.stop > minute_of(now - KEPT_FOR)
        }
        log.info("request %d is over, and thermostats run the homes again", request_id)

    def _send(self, switching: Mapping[Key, str], now: datetime, request_id: int) -> None:
        """A home that had switching and gets none now is released."""
        by_home: dict[str, dict[str, str]] = defaultdict(dict, {home: {} for home in sorted(self._switched)})
        for (home, unit), minutes in switching.items():
            by_home[home][unit] = minutes
        self._switched, start = {home for home, _ in switching}, from_epoch(60 * minute_of(now))
        signals = {}
        for home, units in by_home.items():
            (signal_id, sequence), expires = self._signals.new_identity(now), start + SWITCHING_LIFE
            signals[home] = Switching(id=signal_id, sequence=sequence, start=start, expires=expires, units=units)
        self._signals.send_switching(signals, now, request_id)

    def _claim(self, request_id: int, record: ShedRecord, homes: set[str], now: datetime) -> None:
        shed, due = record.request.shed_minutes, record.request.steered_minutes.stop
        due = min(due, minute_of(now) + 1) if record.is_cancelled else due
        end = max(min(shed.stop, due), shed.start)
        for home in sorted(homes):
            self._caps.claim(Claim(NAME, str(request_id), home, 60 * shed.start, 60 * end, 60 * due), now)

    def _save_progress(self, request_id: int, steering: Steering, now: datetime) -> None:
        try:
            with self._store.transaction():
                self._save(request_id, steering.record)
                self._store.save_shares(request_id, steering.shares.rows(), now)
        except sqlite3.Error as error:
            log.error("cannot save the progress of request %d, which goes on: %s", request_id, error)

    def _save(self, request_id: int, record: ShedRecord) -> None:
        self._store.save_event(
            request_id, from_epoch(60 * record.request.steered_minutes.stop), record.model_dump_json()
        )
