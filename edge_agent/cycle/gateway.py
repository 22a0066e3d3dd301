"""The cycle: read, decide, write. Time is an argument, so the daemon and the simulator run the same code."""

import logging
import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import TypeVar

from edge_agent.cycle.decider import NO_DECISION, Decider, planner_of
from edge_agent.cycle.device_settings import DeviceSettings
from edge_agent.cycle.guard import Permit, guard
from edge_agent.cycle.savings_account import SavingsAccount
from edge_agent.cycle.state_tracker import StateTracker
from edge_agent.cycle.writer import Writer
from edge_agent.forecast.outlook import Forecaster, Outside
from edge_agent.home.comfort_settings import with_comfort
from edge_agent.home.controls import AT_ONCE, STEERING, Controls, TimedWish
from edge_agent.home.settings import HomeSettings
from edge_agent.home.wishes import devices_of, with_wishes
from edge_agent.planning.planner import HomePlanner
from edge_agent.programs.freshness import SignalClock
from edge_agent.programs.program import Cycle, HomeProgram, MemberHome
from edge_agent.programs.registry import joined_programs
from edge_agent.programs.uplink import Uplink
from edge_agent.snapshot import GRID, OUTDOOR, DeviceState, Driver, IntervalRecord, Measurement, Snapshot
from edge_agent.store import Store
from edge_agent.store.recorder import Recorder
from hearth_runtime.slots import SLOT_SECONDS, slot_of
from protocol.transport.link import Link, LinkFactory

log = logging.getLogger(__name__)

_MOST_UNSAVED_RECORDS = 10_000
_UNREAD = Measurement()
P = TypeVar("P", bound=HomeProgram)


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
        self._as_written, self._driver, self.store = home, driver, store
        self.home = self._comfortable = home
        """`home` has the resident's comfort settings and wishes."""
        self.controls, self.started_at = STEERING, now
        member = MemberHome(home, home.aggregator, store, SignalClock()) if home.aggregator else None
        self.programs = joined_programs(member) if member else []
        for program in reversed(self.programs):
            outside = replace(outside, prices=program.plan_prices(outside.prices))
        self.forecaster = Forecaster(home, store, outside)
        self.decider = Decider(self.forecaster, self.programs, start_delay_s)
        self.savings = SavingsAccount(home, store, self.forecaster, outside.prices)
        # The book counts by the quarter-hour, which a replay of longer rows does not show.
        self._keeps_savings = outside.slots_a_step == 1
        self.uplink = Uplink(member, self.programs, self.forecaster.load, make_link, now) if member else None
        self.snapshot: Snapshot | None = None
        self.permits: dict[str, Permit] = {}
        """While the gateway only watches, they say what it would have done."""
        self.troubles: tuple[str, ...] = ()
        """Of the drivers and feeds, to be passed on with the gateway's own warnings."""
        timing = home.timing
        this_slot = store.records_since(slot_of(now) * SLOT_SECONDS)
        self._recorder = Recorder(timing.report_seconds, timing.cycle_seconds, this_slot)
        self.tracker = StateTracker(home, store)
        steered = [name for name, device in home.devices.items() if device.is_steerable]
        self._writer = Writer(driver, steered, timing.cycle_seconds)
        self._unsaved: list[IntervalRecord] = []

    def program(self, kind: type[P]) -> P:
        """One that the home has joined, for those who watch a gateway."""
        [found] = (program for program in self.programs if isinstance(program, kind))
        return found

    def start(self) -> None:
        if self.uplink:
            self.uplink.link.start()

    def set_controls(self, controls: Controls) -> None:
        """The controls take effect at the next cycle."""
        before, self.controls = self.controls, controls
        if controls.comfort != before.comfort:
            self._comfortable = with_comfort(self._as_written, controls.comfort)
        if (controls.comfort, controls.wishes) != (before.comfort, before.wishes):
            self.home = self.tracker.home = with_wishes(self._comfortable, controls.wishes)
        self.decider.plan_again()

    def fulfilled_wishes(self) -> list[TimedWish]:
        """Those for work at once, of which the last readings show none to be left."""
        states = self.snapshot.devices if self.snapshot else {}
        return [
            wish
            for wish in self.controls.wishes
            if wish.kind in AT_ONCE and wish.device in states and not states[wish.device].is_hurried
        ]

    def trial_planner(self, wishes: Sequence[TimedWish]) -> HomePlanner | None:
        """For the home's own plan as it would be with these wishes. Nothing follows it."""
        if (outlook := self.decider.outlook) is None:
            return None
        home, snapshot = with_wishes(self._comfortable, wishes), outlook.snapshot
        return planner_of(home, replace(snapshot, devices=_hurried(home, snapshot.devices, wishes)), outlook)

    @property
    def warnings(self) -> tuple[str, ...]:
        losses = self.store.recent_losses(self.snapshot.time) if self.snapshot else ()
        return (
            *self.troubles,
            *losses,
            *self.changes_by_hand,
            *self.backed_off,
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

    @property
    def backed_off(self) -> list[str]:
        """Why devices are left in their normal mode though they could be steered."""
        states = self.snapshot.devices if self.snapshot else {}
        spent = [name for name, state in states.items() if state.measured.access.writes_left <= 0]
        words = "it has used its writes_a_day, so it is left in its normal mode for some hours, unless a limit needs it"
        return [*self.savings.judgement.warnings, *(f"{name}: {words}" for name in spent)]

    def let_go(self, now: datetime, reason: str) -> None:
        """Hand every device back to its normal mode and take back the offer, until the next cycle."""
        self.permits = {}
        self._writer.write({}, now)
        if self.snapshot is not None:
            self.decider.withdraw(self.snapshot, reason)

    def stop(self, now: datetime) -> None:
        """Let go, and save the last readings."""
        self._writer.write({}, now)
        self.snapshot = self._read(now.replace(microsecond=0))
        for program in self.programs:
            program.start_cycle(now)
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
        for name, learner in self.forecaster.thermostats.items():
            learner.log.note(snapshot.devices[name].measured, name in self._commanded, now.timestamp())
        for program in self.programs:
            program.start_cycle(now)
        try:
            online = self.uplink is not None and self.uplink.aggregator_online
            decision = self.decider.decide(
                Cycle(self.home, self.controls, snapshot, self._recorder.progress(snapshot), online)
            )
        except Exception:
            log.exception("the decision failed; devices are told to return to their normal mode")
            self.decider.withdraw(snapshot, "the home has no plan")
            decision = NO_DECISION
        permits = guard(self.home, snapshot, decision.wishes_kw, decision.sun_room_kw)
        settings = DeviceSettings(
            self.home, snapshot, self.decider.plan, decision, self._commanded, self.forecaster.rested
        )
        self.permits = settings.of(permits)
        self._writer.write(self._commanded, now, self.next_expiry(now))
        if is_in_event := any(program.is_in_event(now) for program in self.programs):
            self.forecaster.event_days.note(slot_of(now))
        if self._keeps_savings:
            try:
                is_asked = is_in_event or bool(self.controls.wishes)
                self.savings.follow(self.home, self.decider.plan, snapshot, self.controls.steers, is_asked)
            except Exception:
                log.exception("the savings cannot be counted; the home is steered as before")
        self._send(now)

    def next_expiry(self, now: datetime) -> datetime | None:
        return min([at for program in self.programs for at in program.expiries(now) if at > now], default=None)

    def exchange(self, now: datetime) -> None:
        """Handle what the aggregator has sent. A new signal does not wait for the next cycle."""
        if not self.uplink:
            return
        self.uplink.receive(now)
        if wants_plan := self.uplink.take_plan_request():
            self.decider.plan_again()
        if wants_plan or any(program.needs_cycle(now) for program in self.programs):
            self.cycle(now)
        else:
            self._send(now)

    def ask_the_time(self, now: datetime) -> None:
        """In place of `exchange`, while the clock is in doubt. The operator hears the warnings that way too."""
        if self.uplink:
            self.uplink.receive(now)
            self.uplink.send(lambda: self.warnings, now, self.controls, asks_the_time=True)

    def save(self, records: Sequence[IntervalRecord]) -> None:
        """While the store cannot be written, records wait in memory and the home is still controlled."""
        if not records:
            return
        self._unsaved.extend(records)
        try:
            self.store.add_records(self._unsaved, to_outbox=self.uplink is not None)
            self._unsaved.clear()
        except sqlite3.Error as error:
            log.error("cannot save %d readings: %s", len(self._unsaved), error)
            del self._unsaved[:-_MOST_UNSAVED_RECORDS]

    @property
    def _commanded(self) -> Mapping[str, Permit]:
        return self.permits if self.controls.steers else {}

    def _read(self, now: datetime) -> Snapshot:
        measurements: Mapping[str, Measurement]
        try:
            measurements = self._driver.read(now)
        except Exception as error:
            log.warning("could not read the home: %s", error)
            measurements = {}
        read = {name: measurements.get(name, _UNREAD).plausible() for name in (GRID, OUTDOOR, *self.home.devices)}
        self._follow_modes(read, now)
        states = _hurried(self.home, self.tracker.update(read, self._commanded, now), self.controls.wishes)
        channels = (channel for limit in self.home.limits for channel in limit.channels)
        signalled_kw = {name: kw for name in channels if (kw := measurements.get(name, _UNREAD).power_kw) is not None}
        return Snapshot(now, read[GRID], states, read[OUTDOOR], signalled_kw)

    def _follow_modes(self, read: Mapping[str, Measurement], now: datetime) -> None:
        """A unit that both heats and cools is planned by the mode that it is in."""
        for name, device in self._as_written.devices.items():
            if read[name].cools is None or (unit := (present := device.in_mode(read[name].cools)).room) is None:
                continue
            self.forecaster.note_mode(name, unit, slot_of(now), present is not device)
            if present is not device:
                devices = self._as_written.devices | {name: present}
                self._as_written = self._as_written.model_copy(update={"devices": devices})
                self._comfortable = with_comfort(self._as_written, self.controls.comfort)
                self.home = self.tracker.home = with_wishes(self._comfortable, self.controls.wishes)
                self.decider.plan_again()

    def _send(self, now: datetime) -> None:
        if self.uplink:
            self.uplink.send(lambda: self.warnings, now, self.controls)


def _hurried(
    home: HomeSettings, states: Mapping[str, DeviceState], wishes: Sequence[TimedWish]
) -> dict[str, DeviceState]:
    names = [
        name
        for wish in wishes
        if wish.kind in AT_ONCE
        for name in devices_of(home, wish)
        if home.devices[name].can_hurry(states[name], wish.asked_at.timestamp())
    ]
    return {
        name: state if state.is_hurried == (name in names) else replace(state, is_hurried=name in names)
        for name, state in states.items()
    }
