"""Settles overlapping events, and cuts what is left into dispatch requests."""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, product
from typing import NamedTuple

import numpy as np

from aggregator.openadr.events import Event
from aggregator.openadr.payloads import REQUEST_FIELDS
from aggregator.programs.dispatch.requests import DispatchRequest
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_of, start_of

_AHEAD_SLOTS = 2 * SLOTS_A_DAY
_SLOTS = _AHEAD_SLOTS + SLOTS_A_DAY
"""A request lasts a day at most, so one that begins within `_AHEAD_SLOTS` is seen whole."""


class WantedRequest(NamedTuple):
    event: str
    payload: str
    request: DispatchRequest

    def from_slot(self, slot: int) -> "WantedRequest":
        """What is left of it."""
        passed = max(0, slot - slot_of(self.request.start or start_of(slot)))
        rest = {name: values[passed:] for name in ("target_kw", "price") if (values := getattr(self.request, name))}
        update = rest | {"start": start_of(slot)} if passed else {}
        return self._replace(request=self.request.model_copy(update=update))


def wanted_requests(
    events: Sequence[Event], declined: Iterable[WantedRequest], slot: int
) -> tuple[list[WantedRequest], set[str]]:
    """The requests that should stand from `slot`, and the ids of the events that give way to another somewhere."""
    found, outranked, declined = list[WantedRequest](), set[str](), list(declined)
    events = sorted(events, key=lambda event: (_rank(event), -event.issued, event.id))
    for group, kind in product(sorted({group for event in events for group in event.groups}), REQUEST_FIELDS):
        rivals = [event for event in events if kind in event.steps and group in event.groups]
        values, owners, ranks = np.full(_SLOTS, np.nan), np.full(_SLOTS, -1), np.full(_SLOTS, np.nan)
        asked = [event.steps[kind].by_slot(event.timing, slot, _SLOTS) for event in rivals if event.timing]
        for number, (event, own) in enumerate(zip(rivals, asked, strict=True)):
            wins = np.isnan(values) & ~np.isnan(own)
            if event.steps[kind].is_limit:
                wins |= (ranks == _rank(event)) & (own < values)
            values[wins], owners[wins], ranks[wins] = own[wins], number, _rank(event)
        for number, (event, own) in enumerate(zip(rivals, asked, strict=True)):
            if (np.isfinite(own) & (owners != number)).any():
                outranked.add(event.id)
            if (owners == number).any():
                won = np.where(owners == number, values, np.nan)
                for event_id, payload, request in declined:
                    if (event_id, payload, request.group) == (event.id, kind, group) and request.start and request.end:
                        won[max(0, slot_of(request.start) - slot) : max(0, slot_of(request.end) - slot)] = np.nan
                found += (
                    WantedRequest(event.id, kind, request) for request in _requests(event, kind, group, won, slot)
                )
    return found, outranked


def _rank(event: Event) -> float:
    return math.inf if event.priority is None else event.priority


def _requests(event: Event, kind: str, group: str, values: Floats, slot: int) -> Iterator[DispatchRequest]:
    """Cut at whole days from the event's start, so that the cuts stay where they are as time passes."""
    origin = int(event.timing.start // SLOT_SECONDS) if event.timing else slot
    is_limit = event.steps[kind].is_limit

    def run_of(at: int) -> tuple[int, float] | None:
        day = (slot + at - origin) // SLOTS_A_DAY
        return (day, values[at] if is_limit else 0) if math.isfinite(values[at]) else None

    for run, members in groupby(range(len(values)), run_of):
        places = list(members)
        if run is not None and places[0] < _AHEAD_SLOTS:
            asked = values[places[0]].item() if is_limit else values[places].tolist()
            span = {"start": start_of(slot + places[0]), "end": start_of(slot + places[-1] + 1)}
            yield DispatchRequest.model_validate({REQUEST_FIELDS[kind]: asked, "group": group, **span})
