"""Where the control loop and the page's thread meet. Neither waits for a lock that the other holds."""

import time
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto

from edge_agent.home.controls import Controls
from edge_agent.runtime.page.agenda import Spell
from edge_agent.runtime.status import Status
from edge_agent.savings.book import Savings
from protocol.messages.statement import Statement

Change = Callable[[Controls, datetime], Controls]
"""A pure function of the resident's switches and the loop's time."""
SAVINGS_DAYS = 7
_MOST_WAITING = 32


class Car(Enum):
    AWAY, LEFT_ALONE, CHARGED, HURRIED, PLANNED = (auto() for _ in range(5))


@dataclass(frozen=True)
class View:
    """All that the page is told of the home. Nothing in a view changes once it is published."""

    status: Status
    read_at: datetime | None
    load_kw: float | None
    controls: Controls
    """As they are stored, so `opted_out` is the opt-out that does not end."""
    cars: Mapping[str, Car]
    agenda: tuple[Spell, ...]
    savings: Savings | None
    statement: Statement | None


@dataclass
class Ticket:
    change: Change
    is_shown: bool = False
    """The view holds its effect."""


class PageExchange:
    def __init__(
        self,
    ) -> None:
        self._published_at = time.monotonic()
        self._waiting: deque[Ticket] = deque()
        self._taken: list[Ticket] = []
        self.view: View | None = None

    @property
    def age_seconds(self) -> float:
        return time.monotonic() - self._published_at

    @property
    def is_busy(self) -> bool:
        return bool(self._waiting or self._taken)

    @property
    def owes_a_view(self) -> bool:
        return bool(self._taken)

    def hand_in(self, change: Change) -> Ticket | None:
        """None if the loop has long stopped taking them."""
        if len(self._waiting) >= _MOST_WAITING:
            return None
        self._waiting.append(ticket := Ticket(change))
        return ticket

    def take(self) -> list[Change]:
        tickets = [self._waiting.popleft() for _ in range(len(self._waiting))]
        self._taken += tickets
        return [ticket.change for ticket in tickets]

    def publish(self, view: View) -> None:
        self.view, self._published_at = view, time.monotonic()
        while self._taken:
            self._taken.pop().is_shown = True
