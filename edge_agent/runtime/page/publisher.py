"""The page's side of the control loop: applies what was asked for, publishes views, and raises nothing."""

import logging
from collections.abc import Callable
from datetime import datetime

from edge_agent.cycle.gateway import Gateway
from edge_agent.home.controls import ControlsInMemory
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.runtime.page.agenda import Spell, agenda
from edge_agent.runtime.page.exchange import Change, PageExchange, View
from edge_agent.runtime.status import Status
from edge_agent.runtime.wishes.request import WishRequest
from edge_agent.snapshot import Snapshot

log = logging.getLogger(__name__)


class Publisher:
    def __init__(self, exchange: PageExchange, home: HomeSettings) -> None:
        self._exchange, self._home = exchange, home
        self._shown: Snapshot | None = None
        self._agenda: tuple[Plan | None, tuple[Spell, ...]] = None, ()
        self._has_failed = False

    @property
    def warnings(self) -> list[str]:
        works = self._exchange.url and not self._has_failed
        return [] if works else ["the resident's page: it does not work, and the log says why"]

    def wants_restart(self) -> bool:
        return self._exchange.note_step()

    def apply_requests(self, switches: ControlsInMemory, grant: Callable[[WishRequest], None], now: datetime) -> None:
        def apply(change: Change | WishRequest) -> None:
            if isinstance(change, WishRequest):
                grant(change)
            else:
                switches.change(lambda controls: change(controls, now))

        self._exchange.apply_changes(apply)

    def show(
        self, gateway: Gateway, switches: ControlsInMemory, status: Callable[[], Status], has_cycled: bool
    ) -> None:
        self._exchange.answer_queries(gateway)
        is_owed = self._exchange.owes_a_view and not self._has_failed
        if not self._exchange.url or not (has_cycled or is_owed or gateway.snapshot is not self._shown):
            return
        self._shown = gateway.snapshot
        try:
            self._exchange.publish(self._view(gateway, switches, status()))
            self._has_failed = False
        except Exception:
            if not self._has_failed:
                log.exception("the page cannot be brought up to date; the home is steered as before")
            self._has_failed = True

    def _view(self, gateway: Gateway, switches: ControlsInMemory, status: Status) -> View:
        snapshot, plan, home = gateway.snapshot, gateway.decider.plan, gateway.home
        if plan is not self._agenda[0]:
            hurried = [name for name, state in snapshot.devices.items() if state.is_hurried] if snapshot else []
            self._agenda = plan, agenda(home, plan, hurried) if plan else ()
        return View(
            self._home,
            status,
            snapshot.time.astimezone(home.zone) if snapshot else None,
            snapshot.load_kw if snapshot else None,
            switches.read(),
            self._agenda[1],
        )
