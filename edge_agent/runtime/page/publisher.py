"""The page's side of the control loop: applies what was asked for, publishes views, and raises nothing."""

import logging
from collections.abc import Callable
from datetime import datetime

from edge_agent.cycle.gateway import Gateway
from edge_agent.devices.capabilities import Charging
from edge_agent.home.controls import ControlsInMemory
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.runtime.page.agenda import Spell, agenda
from edge_agent.runtime.page.exchange import Car, PageExchange, View
from edge_agent.runtime.status import Status
from edge_agent.snapshot import DeviceState, Snapshot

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

    def apply_requests(self, switches: ControlsInMemory, now: datetime) -> None:
        self._exchange.apply_changes(lambda change: switches.change(lambda controls: change(controls, now)))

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
        chargers = home.having(lambda device: device.charging)
        cars = {name: _car(car, snapshot.devices[name]) for name, car in chargers.items()} if snapshot else {}
        if plan is not self._agenda[0]:
            hurried = [name for name, car in cars.items() if car is Car.HURRIED]
            self._agenda = plan, agenda(home, plan, hurried) if plan else ()
        return View(
            self._home,
            status,
            snapshot.time.astimezone(home.zone) if snapshot else None,
            snapshot.load_kw if snapshot else None,
            switches.read(),
            cars,
            self._agenda[1],
        )


def _car(car: Charging, state: DeviceState) -> Car:
    if not state.memory.ready:
        return Car.AWAY
    if state.is_left_alone:
        return Car.LEFT_ALONE
    return Car.HURRIED if state.is_hurried else Car.PLANNED if car.needs_charge(state.memory) else Car.CHARGED
