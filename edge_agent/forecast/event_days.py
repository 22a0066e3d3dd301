"""The times at which the home took part in an event. They say nothing of its usual load."""

from zoneinfo import ZoneInfo

from pydantic import TypeAdapter

from edge_agent.forecast.load import NEEDED_SLOTS
from edge_agent.store import Store
from edge_agent.store.kept import Kept
from hearth_runtime.slots import Floats
from protocol.models.load_forecast import without_events

_SLOTS = Kept("event_slots", TypeAdapter(list[int]))


class EventDays:
    def __init__(self, store: Store, zone: ZoneInfo) -> None:
        self._store, self._zone = store, zone
        self._slots = _SLOTS.read(store) or []

    def note(self, slot: int) -> None:
        if slot not in self._slots:
            self._slots = [*(past for past in self._slots if past >= slot - NEEDED_SLOTS), slot]
            _SLOTS.save(self._store, self._slots)

    def left_out(self, history_kw: Floats, slot: int) -> Floats:
        """`history_kw` ends before `slot`."""
        return without_events(history_kw, slot - len(history_kw), self._slots, self._zone)
