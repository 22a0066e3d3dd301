"""Makes, lists and cancels the requests of every programme, and releases every home."""

import hashlib
import logging
from datetime import datetime, timedelta
from functools import partial
from typing import Literal

from pydantic import BaseModel, Field

from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.incentives.live.records import IncentiveRecord, IncentiveRequest
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.records import ShedRecord
from aggregator.programs.load_control.live.requests import ShedRequest, minute_of
from aggregator.service import Aggregator
from aggregator.store.audit import ACTOR
from aggregator.store.deferred_writes import Order
from aggregator.store.requests import Hold, Listed
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Clock, from_epoch

__all__ = [
    "NO_ID",
    "AnyRequest",
    "DispatchRequest",
    "Event",
    "Events",
    "IncentiveRequest",
    "ShedRequest",
    "UnknownEvent",
]

log = logging.getLogger(__name__)

AnyRequest = DispatchRequest | ShedRequest | IncentiveRequest
Kind = Literal["limit", "target", "prices", "shed", "incentive"]
Phase = Literal["planned", "running", "recovering", "over", "cancelled"]
NO_ID = 2**62


class Event(BaseModel):
    id: int
    kind: Kind
    phase: Phase
    start: datetime
    end: datetime | None = Field(description="As it was asked, or when it was cancelled.")
    request: AnyRequest
    made: datetime
    made_by: str
    cancelled: datetime | None = Field(None, description="A shed stays open after that, for its recovery.")

    @property
    def is_open(self) -> bool:
        return self.phase not in ("over", "cancelled")


class UnknownEvent(InputError):
    pass


class Events:
    """`submit` takes the aggregator's lock itself. For all else, the caller holds it."""

    def __init__(self, aggregator: Aggregator, clock: Clock) -> None:
        self._aggregator, self._store, self._clock = aggregator, aggregator.store, clock

    def newest(self, before: int = NO_ID, count: int = 50) -> list[Event]:
        return [self._event(listed) for listed in self._store.requests.newest(before, count)]

    def find(self, event_id: int) -> Event:
        if not 0 < event_id < NO_ID or (listed := self._store.requests.find(event_id)) is None:
            raise UnknownEvent(f"no event has the id {event_id}")
        return self._event(listed)

    def open_ids(self) -> list[int]:
        service, now = self._aggregator, self._clock()
        return sorted(
            [i for i, request in service.dispatch.requests.items() if not request.is_over(now)]
            + [i for i, record in service.load_control.records.items() if record.phase(now) != "over"]
            + [i for i, event in service.incentives.events.items() if event.record.phase(now) != "over"]
        )

    def made_with(self, key: str) -> int | None:
        earlier = self._store.requests.made_with(_of_caller(key)) if key else None
        return earlier[0] if earlier else None

    def submit(self, request: AnyRequest, key: str | None = None) -> int:
        """With a key that this caller has used before, it makes nothing, and returns the earlier id."""
        service, key = self._aggregator, key and _of_caller(key)
        digest = hashlib.sha256(request.model_dump_json().encode()).hexdigest()
        with service.lock:
            if earlier := self._made_before(key, digest):
                return earlier
        try:
            asked = self.forecast_shed(request) if isinstance(request, ShedRequest) else request
        except InputError:
            # A double click: the first may have been made meanwhile.
            with service.lock:
                if earlier := self._made_before(key, digest):
                    return earlier
            raise
        with service.lock:
            if earlier := self._made_before(key, digest):
                return earlier
            if isinstance(asked, ShedRecord):
                event_id = service.load_control.submit(asked, self._clock())
            elif isinstance(asked, IncentiveRequest):
                event_id = service.incentives.submit(asked, self._clock())
            else:
                event_id = service.dispatch.submit(asked, self._clock())
            if key:
                self._store.deferred.write(partial(self._store.requests.note_key, key, digest, event_id))
            return event_id

    def forecast_shed(self, request: ShedRequest) -> ShedRecord:
        sheds = self._aggregator.load_control
        with self._aggregator.lock:
            record, members = ShedRecord(request=request.placed(now := self._clock())), sheds.available(now)
            sheds.check_free(record.request, now)
        record.expect(forecast.delivery(members, record.request, minute_of(now), sheds.cluster))
        return record

    def cancel(self, event_id: int, ends_recovery: bool | None = None) -> None:
        """An event that is over stays as it is. By default, only a shed's second cancellation ends its recovery."""
        service, now = self._aggregator, self._clock()
        if not (event := self.find(event_id)).is_open:
            return
        if event.kind == "shed":
            service.load_control.cancel(event_id, now, ends_recovery)
        elif event.kind == "incentive":
            service.incentives.events[event_id].cancel(now)
        else:
            service.dispatch.cancel(event_id, now)

    def release_all(self) -> list[int]:
        """Ends every event at once, a shed without its recovery, and holds off new ones. Returns their ids."""
        store, ended, order = self._store, self.open_ids(), Order.given(self._clock(), "release")
        is_held = store.requests.hold() is not None

        def write() -> None:
            if not is_held:
                store.requests.set_hold(Hold(since=order.time, by=order.actor))
                store.audit.note(order.time, "released every home")
            # A utility's request that is found cancelled counts as declined, and would not be made again on resuming.
            for event_id in ended:
                store.openadr.forget_request(event_id)

        for event_id in ended:
            self.cancel(event_id, ends_recovery=True)
        store.deferred.write(write, None if is_held else order)
        log.warning("%s has released every home", order.actor)
        return ended

    def resume(self) -> None:
        self._store.deferred.flush()
        if self._store.requests.hold() is not None:
            with self._store.transaction():
                self._store.requests.set_hold(None)
                self._store.audit.note(self._clock(), "resumed")

    def _made_before(self, key: str | None, digest: str) -> int | None:
        if key:
            self._store.deferred.flush()
        if not key or (earlier := self._store.requests.made_with(key)) is None:
            self._store.requests.check_not_held()
            return None
        if earlier[1] != digest:
            raise InputError(f"this Idempotency-Key has made request {earlier[0]}, which asked for something else")
        return earlier[0]

    def _event(self, listed: Listed) -> Event:
        now, cancelled = self._clock(), from_epoch(listed.cancelled) if listed.cancelled else None
        kind: Kind
        request: AnyRequest
        end: datetime | None
        is_recovering = False
        if listed.programme == "load_control":
            record = self._aggregator.load_control.records.get(listed.id) or ShedRecord.model_validate_json(listed.body)
            kind, request, is_recovering = "shed", record.request, record.phase(now) == "recovering"
            start, end = (from_epoch(60 * at) for at in (request.shed_minutes.start, request.shed_minutes.stop))
            is_open = record.phase(now) != "over"
        elif listed.programme == "incentives":
            kind, request = "incentive", IncentiveRecord.model_validate_json(listed.body).request
            start, end = map(from_epoch, request.span)
            is_open = not cancelled and now < end
        else:
            request = DispatchRequest.model_validate_json(listed.body)
            kind = "target" if request.target_kw else "prices" if request.price else "limit"
            start, end = request.start or from_epoch(listed.made), request.end
            is_open = not cancelled and not request.is_over(now)
        phase: Phase = "cancelled" if cancelled else "over"
        if is_open:
            phase = "recovering" if is_recovering else "planned" if now < start else "running"
        elif cancelled and cancelled > start:
            end = min(end or cancelled, cancelled + timedelta(minutes=kind == "shed"))
        made, made_by = from_epoch(listed.made), self._store.audit.maker_of(listed.id)
        return Event(
            id=listed.id, kind=kind, phase=phase, start=start, end=end, request=request, made=made, made_by=made_by,
            cancelled=cancelled,
        )  # fmt: skip


def _of_caller(key: str) -> str:
    return f"{ACTOR.get()}\n{key}"
