"""The cycle: read, decide, write. Time is an argument, so the daemon and the simulator run the same code."""

import logging
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime

from edge_agent.cycle.decider import NO_DECISION, Decider
from edge_agent.cycle.device_settings import with_device_settings
from edge_agent.cycle.guard import Permit, guard
from edge_agent.cycle.state_tracker import StateTracker
from edge_agent.cycle.writer import Writer
from edge_agent.devices.ev import Ev
from edge_agent.devices.pv import Pv
from edge_agent.drivers.base import Driver
from edge_agent.forecast.outlook import Forecaster, Outside
from edge_agent.home.comfort_settings import with_comfort
from edge_agent.home.controls import Controls
from edge_agent.home.settings import HomeSettings
from edge_agent.programs.incentives.responder import IncentiveResponder
from edge_agent.programs.load_control.participant import Participant
from edge_agent.programs.pricing.published import MemberPrices, PublishedPrices
from edge_agent.programs.uplink import Uplink
from edge_agent.snapshot import GRID, OUTDOOR, IntervalRecord, Measurement, Snapshot
from edge_agent.store import Store
from edge_agent.store.recorder import Recorder
from hearth_runtime.slots import SLOT_SECONDS, slot_of
from protocol.messages import Schedule
from protocol.transport.link import Link, LinkFactory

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
        self._as_written, self._driver, self._store = home, driver, store
        self.home = home
        """With the resident's comfort settings."""
        self.published = PublishedPrices(store) if home.aggregator and home.aggregator.dynamic_prices else None
        if self.published is not None:
            outside = replace(outside, prices=MemberPrices(self.published, outside.prices, home.tariff, home.zone))
        self.forecaster = Forecaster(home, store, outside)
        joined = home.aggregator
        self.responder = IncentiveResponder(store, joined.asking_price) if joined and joined.incentives else None
        self.decider = Decider(home, self.forecaster, start_delay_s, self.responder)
        self.participant = Participant(home)
        self.uplink: Uplink | None = None
        if home.aggregator is not None:
            self.uplink = Uplink(
                home.aggregator, store, self.forecaster.load, self.published, self.responder, make_link, now
            )
        self.snapshot: Snapshot | None = None
        self.permits: dict[str, Permit] = {}
        """While the gateway only watches, they say what it would have done."""
        self.troubles: tuple[str, ...] = ()
        """Of the drivers and feeds, to be passed on with the gateway's own warnings."""
        self.schedule: Schedule | None = None
        timing = home.timing
        this_slot = store.records_since(slot_of(now) * SLOT_SECONDS)
        self._recorder = Recorder(timing.report_seconds, timing.cycle_seconds, this_slot)
        self._tracker = StateTracker(home, store)
        steered = [name for name, device in home.devices.items() if not isinstance(device, Pv) or device.curtailable]
        self._writer = Writer(driver, steered, timing.cycle_seconds)
        self._unsaved: list[IntervalRecord] = []

    def start(self) -> None:
        if self.uplink:
            self.uplink.link.start()

    def set_controls(self, controls: Controls) -> None:
        """They take effect at the next cycle."""
        if controls.comfort != self.decider.controls.comfort:
            self.home = with_comfort(self._as_written, controls.comfort)
            for part in self.decider, self.participant, self._tracker:
                part.adopt(self.home)
        self.decider.controls = controls
        self.decider.offer_again()

    def take_back_devices(self) -> None:
        self._tracker.take_back()

    @property
    def is_store_damaged(self) -> bool:
        return self._store.is_damaged

    @property
    def warnings(self) -> tuple[str, ...]:
        losses = self._store.recent_losses(self.snapshot.time) if self.snapshot else ()
        return (
            *self.troubles,
            *losses,
            *self.changes_by_hand,
            *self.forecaster.black_boxes.warnings,
            *self.decider.warnings,
        )

    @property
    def changes_by_hand(self) -> list[str]:
        return [
            f"{name}: set by hand, and left alone until {datetime.fromtimestamp(until, self.home.zone):%a %H:%M}"
            for name, state in (self.snapshot.devices.items() if self.snapshot else ())
            if (until := state.memory.yields_until) is not None
        ]

    def let_go(self, now: datetime, reason: str) -> None:
        """Hand every device back to its normal mode and take back the offer, until the next cycle."""
        self.permits = {}
        self._writer.write({}, now)
        if self.snapshot is not None:
            self.decider.withdraw(self.snapshot, self.schedule, reason)

    def stop(self, now: datetime) -> None:
        """Let go, and save the last readings."""
        self._writer.write({}, now)
        self.snapshot = self._read(now.replace(microsecond=0))
        self.schedule = self.uplink.schedule(now) if self.uplink else None
        self.let_go(now, "the gateway has stopped")
        self._recorder.add(self.snapshot)
        self._recorder.close()
        self.save(self._recorder.take_finished())
        if self.uplink:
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
            decision = self.decider.decide(
                snapshot, self._recorder.progress(snapshot), self.schedule, aggregator_online
            )
            switching = self.uplink.switching(now) if self.uplink else None
            switched_kw = self.participant.decide(snapshot, self.decider.outlook, switching, self.decider.controls)
            decision = replace(decision, wishes_kw=decision.wishes_kw | switched_kw)
        except Exception:
            log.exception("the decision failed; devices are told to return to their normal mode")
            self.decider.withdraw(snapshot, self.schedule, "the home has no plan")
            decision = NO_DECISION
        permits = guard(self.home, snapshot, decision.wishes_kw)
        self.permits = with_device_settings(self.home, permits, snapshot, self.decider.plan, decision)
        self._writer.write(self._commanded, now, self.uplink.next_expiry(now) if self.uplink else None)
        if self.participant.switched or (self.responder and self.responder.is_in_event(now)):
            self.forecaster.event_days.note(slot_of(now))
        self._send(now)

    def exchange(self, now: datetime) -> None:
        """Handle what the aggregator has sent. A new signal does not wait for the next cycle."""
        if not self.uplink:
            return
        self.uplink.receive(now)
        self.uplink.send_bundles(self.decider.offered_models)
        news = [part.take_news() for part in (self.published, self.responder) if part is not None]
        if offer_wanted := self.uplink.take_offer_request() or any(news):
            self.decider.offer_again()
        if offer_wanted or self.uplink.schedule(now) is not self.schedule:
            self.cycle(now)
        else:
            self._send(now)

    def ask_the_time(self, now: datetime) -> None:
        """In place of `exchange`, while the clock is in doubt. The operator hears the warnings that way too."""
        if self.uplink:
            self.uplink.receive(now)
            self.uplink.send((), lambda: self.warnings, now, self.decider.controls, asks_the_time=True)

    def save(self, records: Sequence[IntervalRecord]) -> None:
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

    @property
    def _commanded(self) -> Mapping[str, Permit]:
        return self.permits if self.decider.controls.steers else {}

    def _read(self, now: datetime) -> Snapshot:
        measurements: Mapping[str, Measurement]
        try:
            measurements = self._driver.read(now)
        except Exception as error:
            log.warning("could not read the home: %s", error)
            measurements = {}
        read = {name: measurements.get(name, Measurement()).plausible() for name in (GRID, OUTDOOR, *self.home.devices)}
        states = self._tracker.update(read, self._commanded, now)
        for name, asked in self.decider.controls.charge_now.items():
            car = self.home.devices.get(name)
            if isinstance(car, Ev) and car.is_hurried(states[name].memory, asked.timestamp(), now.timestamp()):
                states[name] = replace(states[name], is_hurried=True)
        return Snapshot(now, read[GRID], states, read[OUTDOOR])

    def _send(self, now: datetime) -> None:
        if self.uplink:
            answers = [each for part in (self.published, self.responder) if part for each in part.take_outgoing(now)]
            messages = [*self.decider.take_outgoing(), *self.participant.take_outgoing(), *answers]
            self.uplink.send(messages, lambda: self.warnings, now, self.decider.controls)
