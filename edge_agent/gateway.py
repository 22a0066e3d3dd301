"""The cycle: read, decide, write. Time is an argument, so the daemon and the simulator run the same code."""

import logging
import sqlite3
from collections.abc import Mapping, Sequence
from datetime import datetime

from edge_agent.devices.pv import Pv
from edge_agent.drivers.base import Driver
from edge_agent.guard import Permit, guard
from edge_agent.memories import Memories
from edge_agent.outlook import Forecaster, Outside
from edge_agent.pilot import Pilot
from edge_agent.recorder import Record, Recorder
from edge_agent.settings import HomeSettings
from edge_agent.snapshot import GRID, OUTDOOR, Measurement, Snapshot
from edge_agent.store import Store
from edge_agent.uplink import Uplink
from edge_agent.writer import Writer
from protocol.link import Link, LinkFactory
from protocol.messages import Schedule
from protocol.slots import SLOT_SECONDS, slot_of

log = logging.getLogger(__name__)

_MOST_UNSAVED_RECORDS = 10_000


class Gateway:
    """Use it from one thread at a time."""

    def __init__(
        self,
        home: HomeSettings,
        driver: Driver,
        outside: Outside,
        store: Store,
        now: datetime,
        make_link: LinkFactory = Link,
        start_delay_s: float = 0.0,
    ) -> None:
        self._home, self._driver, self._store = home, driver, store
        self.forecaster = Forecaster(home, store, outside)
        self.pilot = Pilot(home, self.forecaster, start_delay_s)
        self.uplink = Uplink(home.aggregator, store, self.forecaster.load, make_link) if home.aggregator else None
        self.snapshot: Snapshot | None = None
        self.permits: dict[str, Permit] = {}
        self.schedule: Schedule | None = None
        timing = home.timing
        this_slot = store.records_since(slot_of(now) * SLOT_SECONDS)
        self._recorder = Recorder(timing.report_seconds, timing.cycle_seconds, this_slot)
        self._memories = Memories(home, store)
        steered = [name for name, device in home.devices.items() if not isinstance(device, Pv) or device.curtailable]
        self._writer = Writer(driver, steered, timing.cycle_seconds)
        self._unsaved: list[Record] = []

    def start(self) -> None:
        if self.uplink:
            self.uplink.link.start()

    def stop(self, now: datetime) -> None:
        """Hand every device back to its normal mode, and save the last readings."""
        self._writer.write({}, now)
        self._recorder.add(snapshot := self._read(now.replace(microsecond=0)))
        self._recorder.close()
        self.save(self._recorder.take_finished())
        if self.uplink:
            self.pilot.withdraw(snapshot, self.uplink.schedule(now), "the gateway has stopped")
            self._send(now)
            self.uplink.link.stop()

    def cycle(self, now: datetime) -> None:
        now = now.replace(microsecond=0)
        self.snapshot = snapshot = self._read(now)
        self._recorder.add(snapshot)
        self.save(self._recorder.take_finished())
        self.schedule = self.uplink.schedule(now) if self.uplink else None
        try:
            aggregator_online = self.uplink is not None and self.uplink.aggregator_online
            wishes_kw = self.pilot.decide(snapshot, self._recorder.progress(snapshot), self.schedule, aggregator_online)
        except Exception:
            log.exception("the decision failed; devices are left in their normal mode")
            self.pilot.withdraw(snapshot, self.schedule, "the home has no plan")
            wishes_kw = {}
        self.permits = guard(self._home, snapshot, wishes_kw)
        self._writer.write(self.permits, now)
        self._send(now)

    def exchange(self, now: datetime) -> None:
        """Handle what the aggregator has sent. A new signal does not wait for the next cycle."""
        if not self.uplink:
            return
        self.uplink.receive(now)
        if offer_wanted := self.uplink.take_offer_request():
            self.pilot.offer_again()
        if offer_wanted or self.uplink.schedule(now) is not self.schedule:
            self.cycle(now)
        else:
            self._send(now)

    def save(self, records: Sequence[Record]) -> None:
        """While the store cannot be written, records wait in memory and the home is still controlled."""
        if not records:
            return
        self._unsaved.extend(records)
        try:
            self._store.add_records(self._unsaved, to_outbox=self.uplink is not None)
            self._unsaved.clear()
        except sqlite3.Error as error:
            log.error("cannot save %d readings: %s", len(self._unsaved), error)
            del self._unsaved[:-_MOST_UNSAVED_RECORDS]

    def _read(self, now: datetime) -> Snapshot:
        measurements: Mapping[str, Measurement]
        try:
            measurements = self._driver.read(now)
        except Exception as error:
            log.warning("could not read the home: %s", error)
            measurements = {}
        read = {
            name: measurements.get(name, Measurement()).plausible() for name in (GRID, OUTDOOR, *self._home.devices)
        }
        return Snapshot(now, read[GRID], self._memories.update(read, self.permits, now.timestamp()), read[OUTDOOR])

    def _send(self, now: datetime) -> None:
        if self.uplink:
            self.uplink.send(self.pilot.take_outgoing(), self.pilot.warnings, now)
