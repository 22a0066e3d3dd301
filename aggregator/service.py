"""The aggregator's loop. Time is an argument, so the daemon and the simulator run the same code."""

import logging
import threading
from datetime import datetime
from pathlib import Path

from aggregator.fleet import Fleet
from aggregator.intake import Intake
from aggregator.market import Market
from aggregator.models import Models
from aggregator.programs import Programme
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.settings import AggregatorSettings
from aggregator.signals import Signals
from aggregator.store import Store
from protocol.broker_url import BrokerAddress
from protocol.link import Link, LinkFactory
from protocol.topics import Topics

log = logging.getLogger(__name__)


class Aggregator:
    """Another thread holds `lock` while it uses any part."""

    def __init__(
        self,
        store: Store,
        broker: BrokerAddress,
        fleet_name: str,
        now: datetime,
        make_link: LinkFactory = Link,
        market: Market | None = None,
    ) -> None:
        topics = Topics(fleet_name)
        self.lock = threading.Lock()
        self.market = market or Market(AggregatorSettings(), Path(), None)
        self.link = make_link(
            broker, f"hearthgrid.{fleet_name}.aggregator", topics.everyone("presence"), [topics.up("+", "+")]
        )
        self.fleet = Fleet(store, now)
        self.models = Models(self.fleet, store, self.link, topics)
        self._signals = Signals(self.fleet, store, self.link, topics)
        self.dispatch = Dispatch(self.fleet, store, self._signals, now)
        self._intake = Intake(self.fleet, store, self.link, topics)
        self._programmes: list[Programme] = [self.dispatch]

    def start(self) -> None:
        self.link.start()

    def stop(self) -> None:
        """Schedules stay in force, so that a restart does not disturb the fleet. They expire by themselves."""
        self.models.stop()
        self.link.stop()

    def step(self, now: datetime) -> None:
        with self.lock:
            self._intake.step(now)
            if self.link.ready.is_set():
                for part in self.models, *self._programmes, self._signals:
                    try:
                        part.step(now)
                    except Exception:
                        log.exception("%s failed; the rest goes on", type(part).__name__)
