"""Where the control loop and the page's thread meet. Neither waits for a lock that the other holds."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

from edge_agent.cycle.gateway import Gateway
from edge_agent.home.controls import Controls
from edge_agent.home.settings import HomeSettings
from edge_agent.runtime.page.agenda import Spell
from edge_agent.runtime.status import Status
from edge_agent.runtime.wishes.request import WishRequest

Change = Callable[[Controls, datetime], Controls]
"""A pure function of the resident's switches and the loop's time."""
Result = TypeVar("Result")
_MOST_WAITING = 32


@dataclass(frozen=True)
class View:
    """What every page is told of the home. Nothing in a view changes once it is published."""

    home: HomeSettings
    """As its file has it. `aggregator` is that of the fleet which it has joined."""
    status: Status
    read_at: datetime | None
    load_kw: float | None
    controls: Controls
    """As they are stored, so `opted_out` is the opt-out that does not end."""
    agenda: tuple[Spell, ...]


class PageExchange:
    def __init__(self) -> None:
        self.url: str | None = None
        """None if the page could not be served."""
        self.view: View | None = None
        """None while no gateway is running."""
        self.fault = ""
        """Why none could be started."""
        self._published_at = self._stepped_at = time.monotonic()
        self._changes: deque[tuple[Change | WishRequest, Future[None]]] = deque()
        self._applied: list[Future[None]] = []
        self._queries: deque[tuple[Callable[[Gateway], Any], Future[Any]]] = deque()
        self._restarts: deque[tuple[Callable[[], Any], Future[Any]]] = deque()

    @property
    def age_seconds(self) -> float:
        return time.monotonic() - self._published_at

    @property
    def silent_seconds(self) -> float:
        """Since the loop last came by, with a gateway or without."""
        return time.monotonic() - self._stepped_at

    @property
    def is_busy(self) -> bool:
        return bool(self._changes or self._applied)

    @property
    def owes_a_view(self) -> bool:
        return bool(self._applied)

    def hand_in(self, change: Change | WishRequest) -> Future[None] | None:
        """Done once the view holds its effect. Here and below, None means that the loop has long stopped."""
        return _queued(self._changes, change)

    def query(self, read: Callable[[Gateway], Result]) -> Future[Result] | None:
        return _queued(self._queries, read)

    def restart(self, meanwhile: Callable[[], Result]) -> Future[Result] | None:
        """Stops any gateway, calls `meanwhile`, and starts one from the settings file as it then is."""
        return _queued(self._restarts, meanwhile)

    def note_step(self) -> bool:
        """True if a restart is wanted."""
        self._stepped_at = time.monotonic()
        return bool(self._restarts)

    def apply_changes(self, apply: Callable[[Change | WishRequest], None]) -> None:
        for _ in range(len(self._changes)):
            change, future = self._changes.popleft()
            try:
                apply(change)
                self._applied.append(future)
            except Exception as error:
                future.set_exception(error)

    def answer_queries(self, gateway: Gateway) -> None:
        _work_off(self._queries, gateway)

    def publish(self, view: View) -> None:
        self.view, self.fault, self._published_at = view, "", time.monotonic()
        while self._applied:
            self._applied.pop().set_result(None)

    def prepare_start(self) -> None:
        """Call it while no gateway is running."""
        self.view, self.fault = None, ""
        _work_off(self._restarts)


def _queued(queue: deque[tuple[Any, Future[Result]]], work: object) -> Future[Result] | None:
    if len(queue) >= _MOST_WAITING:
        return None
    queue.append((work, future := Future[Result]()))
    return future


def _work_off(queue: deque[tuple[Any, Future[Any]]], *arguments: Any) -> None:
    for _ in range(len(queue)):
        work, future = queue.popleft()
        try:
            future.set_result(work(*arguments))
        except Exception as error:
            future.set_exception(error)
