"""The times at which the home took part in an event. They say nothing of its usual load."""

import json
import logging
import sqlite3
from zoneinfo import ZoneInfo

from edge_agent.forecast.load import NEEDED_SLOTS
from edge_agent.store import Store
from hearth_runtime.slots import Floats
from protocol.models.load_forecast import without_events

log = logging.getLogger(__name__)

_KEY = "event_slots"


class EventDays:
    def __init__(self, store: Store, zone: ZoneInfo) -> None:
        self._store, self._zone = store, zone
        try:
            self._slots = [int(slot) for slot in json.loads(store.recall(_KEY) or b"[]")]
        except (TypeError, ValueError):
            self._slots = []

    def note(self, slot: int) -> None:
        if slot not in self._slots:
            self._slots = [*(past for past in self._slots if past >= slot - NEEDED_SLOTS), slot]
            try:
                self._store.keep(_KEY, json.dumps(self._slots).encode())
            except sqlite3.Error as error:
                log.error("cannot save that the home is in an event: %s", error)

    def left_out(self, history_kw: Floats, slot: int) -> Floats:
        """`history_kw` ends before `slot`."""
        return without_events(history_kw, slot - len(history_kw), self._slots, self._zone)
