"""Chooses what a poll keeps of a VTN's list. Some servers ignore `active`, and list every event that they ever had."""

import heapq
import json
from collections.abc import Collection
from typing import Any, NamedTuple

from aggregator.openadr.events import id_of, read_event
from aggregator.openadr.known import KEPT_SECONDS
from aggregator.openadr.settings import OpenAdrSettings
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT_SECONDS

MOST_EVENTS, MOST_IDLE_EVENTS, MOST_CHARACTERS = 1000, 500, 16 * 2**20
_MOST_REMEMBERED = 200_000


class Summary(NamedTuple):
    ends: float
    is_usable: bool


class Selection:
    """Every event that still asks something, and the latest of the idle ones: ended, cancelled or refused."""

    def __init__(
        self, settings: OpenAdrSettings, followed: Collection[str], now: float, summaries: dict[int, Summary]
    ) -> None:
        """`summaries` is kept between polls, so that a history is parsed once."""
        self._settings, self._followed, self._now, self._summaries = settings, set(followed), now, summaries
        self.documents: dict[str, Any] = {}
        self._idle: list[tuple[float, str, int]] = []
        """A heap of each one's end, id and characters."""
        self._characters = self._idle_characters = 0

    @property
    def live_count(self) -> int:
        return len(self.documents) - len(self._idle)

    def add(self, document: Any) -> None:
        if (event_id := id_of(document)) in self.documents:
            return
        ends, is_usable = self._summary(document, text := json.dumps(document, separators=(",", ":")))
        if event_id in self._followed or (is_usable and self._now < ends + SLOT_SECONDS):
            self.documents[event_id] = document
            self._characters += len(text)
            if self.live_count > MOST_EVENTS or self._characters > MOST_CHARACTERS:
                raise InputError(
                    f"the VTN's running and coming events are more than the limit of {MOST_EVENTS:,} events "
                    f"or {MOST_CHARACTERS // 2**20} MiB. Set programmes"
                )
        elif ends > self._now - KEPT_SECONDS:
            self.documents[event_id] = document
            self._idle_characters += len(text)
            heapq.heappush(self._idle, (ends, event_id, len(text)))
            while len(self._idle) > MOST_IDLE_EVENTS or self._idle_characters > MOST_CHARACTERS:
                _, earliest, characters = heapq.heappop(self._idle)
                self._idle_characters -= characters
                del self.documents[earliest]

    def _summary(self, document: Any, text: str) -> Summary:
        if (key := hash(text)) in self._summaries:
            return self._summaries[key]
        event = read_event(document, self._settings, self._now)
        summary = Summary(event.ends, event.timing is not None)
        if len(self._summaries) >= _MOST_REMEMBERED:
            self._summaries.clear()
        self._summaries[key] = summary
        return summary
