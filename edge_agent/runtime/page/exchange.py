"""Where the control loop and the page's thread meet. Neither waits for a lock that the other holds."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime

from edge_agent.home.controls import Controls
from edge_agent.runtime.page.view import View

Change = Callable[[Controls, datetime], Controls]
"""A pure function of the resident's switches and the loop's time."""
_MOST_WAITING = 32


@dataclass
class Ticket:
    change: Change
    is_shown: bool = False
    """The view holds its effect."""


class PageExchange:
    def __init__(self, steady: Callable[[], float] = time.monotonic) -> None:
        self._steady, self._published_at = steady, steady()
        self._waiting: deque[Ticket] = deque()
        self._taken: list[Ticket] = []
        self.view: View | None = None

    @property
    def age_seconds(self) -> float:
        return self._steady() - self._published_at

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
        self.view, self._published_at = view, self._steady()
        while self._taken:
            self._taken.pop().is_shown = True
