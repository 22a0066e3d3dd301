"""All that the page's book has stated since the first line."""

from edge_agent.cycle.gateway import Gateway
from edge_agent.runtime.page.savings import DAYS, SavingsBook
from hearth_runtime.slots import SLOTS_A_DAY

_WEEK_SLOTS = DAYS * SLOTS_A_DAY


class TotalSaving:
    """The book keeps one week, so each week's figure is carried forward when that week ends."""

    def __init__(self, book: SavingsBook, first_slot: int) -> None:
        self._book, self._week_start, self._slot = book, first_slot, first_slot
        self._carried: float | None = None
        self.saved: float | None = None

    def follow(self, gateway: Gateway, slot: int) -> None:
        if not self._book.states_savings:
            return
        if slot != self._slot:
            self._slot, count = slot, min(slot - self._week_start, _WEEK_SLOTS)
            if (week := self._book.of_slots(self._week_start, count)) and week.saved is not None:
                self.saved = (self._carried or 0.0) + week.saved
            if count == _WEEK_SLOTS:
                self._carried, self._week_start = self.saved, slot
        # Last, since noting a slot makes the book forget what is a week older.
        self._book.follow(gateway)
