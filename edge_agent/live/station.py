"""A gateway with all that surrounds it in real time: the resident's switches, the clock, and what it shows."""

import logging
import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from edge_agent.controls import ControlsFile
from edge_agent.drivers.real.home import RealHome
from edge_agent.feeds import HomeFeeds
from edge_agent.gateway import Gateway
from edge_agent.live.clock_watch import ClockWatch
from edge_agent.live.panel import Panel
from edge_agent.live.renewer import Renewer
from edge_agent.live.status import Status, StatusMaker
from edge_agent.live.status_file import give_status, is_status_wanted
from edge_agent.page.publisher import Publisher
from edge_agent.settings import HomeSettings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Surroundings:
    """A simulated home has no `devices` and no `clock`."""

    data_dir: Path
    feeds: HomeFeeds
    panel: Panel | None = None
    devices: RealHome | None = None
    clock: ClockWatch | None = None
    renewer: Renewer | None = None
    page: Publisher | None = None


class Station:
    def __init__(self, home: HomeSettings, gateway: Gateway, around: Surroundings) -> None:
        self._gateway, self._around, self._cycle_seconds = gateway, around, home.timing.cycle_seconds
        self._controls_file = ControlsFile(around.data_dir)
        self._controls = self._controls_file.read()
        self._pass_on_controls()
        self._status = StatusMaker(gateway)
        self._cycle_number: int | None = None
        self._logged: set[str] = set()
        self._doubt = ""

    def step(self, now: datetime) -> None:
        """Call it often. Counting from the epoch puts a cycle on the start of every slot."""
        around, number = self._around, int(now.timestamp() // self._cycle_seconds)
        if is_due := self._read_controls(now) or number != self._cycle_number:
            self._cycle_number = number
            self._cycle(now)
        (self._gateway.ask_the_time if self._doubt else self._gateway.exchange)(now)
        if around.clock and self._gateway.uplink and self._gateway.uplink.take_clock_agreement():
            around.clock.vouch(now)
        if around.panel and (is_due or around.panel.is_outdated):
            around.panel.show(self.status(now), self._controls)
        if around.page:
            around.page.show(self._gateway, self._controls_file, lambda: self.status(now), is_due)
        if is_status_wanted(around.data_dir):
            give_status(around.data_dir, self.status(now))

    @property
    def is_store_damaged(self) -> bool:
        return self._gateway.is_store_damaged

    def status(self, now: datetime) -> Status:
        return self._status.make(now, self._around.feeds.currency)

    def fresh_status(self, now: datetime) -> Status:
        """With what the last commands have done."""
        self._cycle(now)
        return self.status(now)

    def _cycle(self, now: datetime) -> None:
        around, gateway = self._around, self._gateway
        self._doubt = around.clock.doubt(now) if around.clock else ""
        troubles = [self._doubt] if self._doubt else list(around.feeds.warnings(now))
        if around.devices:
            around.devices.guards_fuse = self._controls.control
            troubles += around.devices.warnings()
        parts = around.panel, around.renewer, around.page
        gateway.troubles = (*troubles, *(warning for part in parts if part for warning in part.warnings))
        if self._doubt:
            gateway.let_go(now, "the home's clock is wrong")
        else:
            gateway.cycle(now)
        self._log_news([*gateway.troubles, *gateway.changes_by_hand])

    def _read_controls(self, now: datetime) -> bool:
        """True if they have changed."""
        for switch, on in self._around.panel.take_switched() if self._around.panel else ():
            try:
                self._controls_file.switch(switch, on, now)
            except OSError as error:
                log.error("cannot save the switch %s, so it holds only until a restart: %s", switch, error.strerror)
        if self._around.page:
            self._around.page.apply_requests(self._controls_file, now)
        before, self._controls = self._controls, self._controls_file.read().at(now)
        if self._controls == before:
            return False
        log.info("%s%s", self._controls.mode, ", and opted out of schedules" * self._controls.opted_out)
        self._pass_on_controls()
        if self._controls.turned_on_at != before.turned_on_at:
            self._gateway.take_back_devices()
            if self._around.clock and self._doubt:
                self._around.clock.vouch(now)
        return True

    def _pass_on_controls(self) -> None:
        self._gateway.set_controls(self._controls)
        if self._around.devices:
            self._around.devices.adopt(self._gateway.home)

    def _log_news(self, warnings: list[str]) -> None:
        """A warning is logged when it is new, not each time that a figure in it changes."""
        gists = {re.sub(r"[-+]?\d[\d.]*", "", warning): warning for warning in warnings}
        for gist in gists.keys() - self._logged:
            log.warning(gists[gist])
        subjects = {gist.partition(":")[0] for gist in gists}
        for subject in {gist.partition(":")[0] for gist in self._logged} - subjects:
            log.info("%s: in order again", subject)
        self._logged = set(gists)
