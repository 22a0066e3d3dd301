"""Keeps dispatch's requests in step with the events."""

from collections.abc import Mapping
from datetime import datetime
from functools import partial

from aggregator.openadr.events import Event
from aggregator.openadr.wanted import WantedRequest, wanted_requests
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.store import Store
from hearth_runtime.errors import InputError
from hearth_runtime.slots import slot_of


class Reconciler:
    def __init__(self, dispatch: Dispatch, store: Store) -> None:
        self._dispatch, self._store, self._tables = dispatch, store, store.openadr
        self.outranked: set[str] = set()
        self.held: dict[str, str] = {}
        """For each event whose requests were not taken, the cause."""

    def reconcile(self, events: Mapping[str, Event], now: datetime) -> None:
        """`events` are all that are live. Every change is made or none, except that an event that is gone ends."""
        for made in self._tables.requests(now.timestamp()):
            if made.event not in events and made.id in self._dispatch.requests:
                self._dispatch.cancel(made.id, now)
                self._store.deferred.write(partial(self._tables.forget_request, made.id))
        before = dict(self._dispatch.requests)
        try:
            with self._store.deferred.flushed_transaction():
                self._reconcile(events, now)
        except BaseException:
            self._dispatch.requests = before
            raise

    def _reconcile(self, events: Mapping[str, Event], now: datetime) -> None:
        slot, standing, declined = slot_of(now), [], []
        for made in self._tables.requests(now.timestamp()):
            wish = WantedRequest(made.event, made.payload, DispatchRequest.model_validate_json(made.body)).from_slot(
                slot
            )
            if made.cancelled is None:
                standing.append((made, wish))
            elif made.event in events and events[made.event].version != made.version:
                self._tables.forget_request(made.id)
            else:
                declined.append(wish)
        wanted, self.outranked = wanted_requests(list(events.values()), declined, slot)
        lacking, self.held = dict.fromkeys(wanted), {}
        for made, wish in standing:
            if wish in lacking:
                del lacking[wish]
                if made.version != events[made.event].version:
                    self._note(made.id, events[made.event], wish)
            else:
                # Dispatch has dropped it already if the clock had jumped past its end.
                is_known = made.id in self._dispatch.requests
                (self._dispatch.cancel if is_known else self._store.cancel_request)(made.id, now)
                self._tables.forget_request(made.id)
        for wish in lacking:
            try:
                request_id = self._dispatch.add(wish.request, now)
            except InputError as error:
                self.held[wish.event] = str(error)
            else:
                self._note(request_id, events[wish.event], wish)
                self._store.audit.note(now, "followed an event", request=request_id, detail=f"event {wish.event}")

    def _note(self, request_id: int, event: Event, wish: WantedRequest) -> None:
        assert wish.request.end is not None
        self._tables.save_request(request_id, event.id, event.version, wish.payload, int(wish.request.end.timestamp()))
