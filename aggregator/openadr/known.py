"""The events that the VTN has told of, in memory and in the store."""

import json
import logging
from collections.abc import Collection, Mapping
from contextlib import suppress
from itertools import accumulate
from typing import NamedTuple

from aggregator.openadr.events import Event, read_event
from aggregator.openadr.settings import OpenAdrSettings
from aggregator.store import Store
from aggregator.store.openadr import EventRow

log = logging.getLogger(__name__)

KEPT_SECONDS = 7 * 86400
_MOST_PAST_EVENTS, _MOST_PAST_CHARACTERS = 500, 16 * 2**20


class Known(NamedTuple):
    event: Event
    seen: int
    gone: int | None = None

    @property
    def closed(self) -> float:
        """When it ended or will end. One that is refused or cancelled lasts while the VTN lists it."""
        return self.gone or (self.event.timing.end if self.event.timing else float("inf"))


class KnownEvents:
    def __init__(self, settings: OpenAdrSettings, store: Store) -> None:
        self._store, self.by_id = store, dict[str, Known]()
        for row in store.openadr.events():
            # A damaged one is replaced at the next poll.
            with suppress(ValueError):
                self.by_id[row.id] = Known(read_event(json.loads(row.body), settings, row.issued), row.seen, row.gone)

    def live(self, now: float) -> dict[str, Event]:
        return {key: event for key, (event, _, gone) in self.by_id.items() if gone is None and event.is_live(now)}

    def take(self, listed: Mapping[str, Event], gone: Collection[str], now: int) -> None:
        after = dict(self.by_id)
        for key, known in self.by_id.items():
            if key not in listed and known.gone is None and (key in gone or known.event.timing is None):
                after[key] = known._replace(gone=now)
        for key, event in listed.items():
            after[key] = Known(event, after[key].seen if key in after else now)
        past = [key for key, each in after.items() if each.closed <= now and key not in listed]
        past.sort(key=lambda key: -after[key].closed)
        sizes = accumulate(len(after[key].event.text) for key in past)
        dropped = {key for key, size in zip(past, sizes, strict=True) if size > _MOST_PAST_CHARACTERS}
        dropped.update(past[_MOST_PAST_EVENTS:])
        after = {key: each for key, each in after.items() if key not in dropped and each.closed > now - KEPT_SECONDS}
        changed = [each for key, each in after.items() if not _is_same(each, self.by_id.get(key))]
        forgotten, self.by_id = self.by_id.keys() - after.keys(), after

        def write() -> None:
            for key in forgotten:
                self._store.openadr.forget_event(key)
            for event, seen, went in changed:
                self._store.openadr.save_event(EventRow(event.id, seen, event.issued, went, event.text))
            # Later than any report could be made again.
            self._store.openadr.forget_before(now - 2 * KEPT_SECONDS)

        # Deferred, so that a utility's cancellation frees the homes on a full disk too.
        if changed or forgotten or not self._store.deferred.fault:
            self._store.deferred.write(write)
        for event, _, went in changed:
            if event.refusal and went is None:
                log.warning("OpenADR event %s %r is refused: %s", event.id, event.name, event.refusal)


def _is_same(known: Known, before: Known | None) -> bool:
    return before is not None and known.event is before.event and known.gone == before.gone
