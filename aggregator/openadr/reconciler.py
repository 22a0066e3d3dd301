"""Keeps dispatch's requests in step with the events."""

from collections.abc import Mapping
from datetime import datetime

from aggregator.openadr.events import Event
from aggregator.openadr.wishes import Wish, wishes
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import Request
from aggregator.store import Store
from protocol.errors import InputError
from protocol.slots import slot_of


class Reconciler:
    def __init__(self, dispatch: Dispatch, store: Store, now: datetime) -> None:
        self._dispatch, self._store, self._tables = dispatch, store, store.openadr
        self.outranked: set[str] = set()
        self.held: dict[str, str] = {}
        """For each event whose requests were not taken, the cause."""
        dispatch.unshared = {made.id for made in self._tables.requests(now.timestamp())}

    def reconcile(self, events: Mapping[str, Event], now: datetime) -> None:
        """`events` are all that are live. Either every change is made or none."""
        before = dict(self._dispatch.requests)
        try:
            with self._store.transaction():
                own = self._reconcile(events, now)
        except BaseException:
            self._dispatch.requests = before
            raise
        self._dispatch.unshared = own

    def _reconcile(self, events: Mapping[str, Event], now: datetime) -> set[int]:
        slot, standing, declined = slot_of(now), [], []
        for made in self._tables.requests(now.timestamp()):
            wish = Wish(made.event, made.payload, Request.model_validate_json(made.body)).from_slot(slot)
            if made.cancelled is None:
                standing.append((made, wish))
            elif made.event in events and events[made.event].version != made.version:
                self._tables.forget_request(made.id)
            else:
                declined.append(wish)
        wanted, self.outranked = wishes(list(events.values()), declined, slot)
        lacking, own, self.held = dict.fromkeys(wanted), set(), {}
        for made, wish in standing:
            if wish in lacking:
                del lacking[wish]
                own.add(made.id)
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
                own.add(request_id)
                self._note(request_id, events[wish.event], wish)
                self._store.audit.note(now, "followed an event", request=request_id, detail=f"event {wish.event}")
        return own

    def _note(self, request_id: int, event: Event, wish: Wish) -> None:
        assert wish.request.end is not None
        self._tables.save_request(request_id, event.id, event.version, wish.payload, int(wish.request.end.timestamp()))
