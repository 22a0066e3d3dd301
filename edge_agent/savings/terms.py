"""What the readings do not say of the last week's steered quarter-hours."""

from typing import NamedTuple

from pydantic import TypeAdapter

from edge_agent.store import Store
from edge_agent.store.kept import Kept
from hearth_runtime.slots import SLOTS_A_DAY

_DAYS = 7


class Terms(NamedTuple):
    import_price: float
    export_price: float
    ready: tuple[str, ...]
    """The cars that were plugged in, and the appliances that were loaded."""
    expected: dict[str, float] | None = None
    """Each device's saving in the next 24 hours. None while a fleet's signal had a say in the plan."""


_TERMS = TypeAdapter(dict[int, Terms])


class RecentTerms:
    def __init__(self, store: Store) -> None:
        self._store = store
        self.by_slot = {
            slot: terms for day in range(_DAYS + 1) for slot, terms in (_kept(day).read(store) or {}).items()
        }

    def note(self, slot: int, terms: Terms) -> None:
        """Only the slot's own day is written, which spares the flash."""
        self.by_slot = {at: each for at, each in self.by_slot.items() if at >= slot - _DAYS * SLOTS_A_DAY} | {
            slot: terms
        }
        day = slot // SLOTS_A_DAY
        _kept(day).save(self._store, {at: each for at, each in self.by_slot.items() if at // SLOTS_A_DAY == day})


def _kept(day: int) -> Kept[dict[int, Terms]]:
    return Kept(f"savings/{day % (_DAYS + 1)}", _TERMS)
