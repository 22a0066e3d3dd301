"""Decides when to plan and which plan to follow, with the programmes' say. Nothing is sent or commanded here."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from enum import Enum, auto

from edge_agent.cycle.coming_limits import coming_limits, differ
from edge_agent.cycle.controller import Decision, follow_plan
from edge_agent.cycle.hedging import hedged
from edge_agent.forecast.outlook import CannotPlan, Forecaster, Outlook
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import GridBounds, Plan
from edge_agent.planning.planner import HomePlanner
from edge_agent.programs.program import BoundedPlan, Cycle, HomeProgram, OwnPlan
from edge_agent.snapshot import Snapshot
from hearth_runtime.slots import slot_of
from protocol.models.onnx_runner import ModelError
from sparse_lp.solver import SolverError

log = logging.getLogger(__name__)

RETRY_AFTER = timedelta(seconds=45)
REVISE_AT_MOST_EVERY = timedelta(seconds=150)
"""For a broken promise. A plan made in this cycle is younger, so a cycle revises once at most."""
SWITCHED_SLOTS = 24
_NEW_LIMIT_SHARE, _HELD_WITHIN_KW = 0.25, 0.15
NO_DECISION = Decision({}, 0.0)


class _State(Enum):
    """NEW_SLOT and CHANGED lead to PLANNED. That leads to DECIDED, or for a broken promise back to CHANGED."""

    NEW_SLOT, CHANGED, PLANNED, DECIDED = (auto() for _ in range(4))


class Decider:
    def __init__(self, forecaster: Forecaster, programs: Sequence[HomeProgram], start_delay_s: float) -> None:
        self._forecaster, self._programs, self._start_delay_s = forecaster, programs, start_delay_s
        self._own: OwnPlan | None = None
        self._followed: BoundedPlan | None = None
        self._slot_bounds_kw = -math.inf, math.inf
        self.plan: Plan | None = None
        """The one that is followed, hedged."""
        self._failed_at: datetime | None = None
        self._is_plan_wanted = False
        self._decision = NO_DECISION
        self.warnings: tuple[str, ...] = ()

    @property
    def outlook(self) -> Outlook | None:
        return self._own.outlook if self._own else None

    def plan_again(self) -> None:
        self._is_plan_wanted = True

    def decide(self, cycle: Cycle) -> Decision:
        """A wish for each device that is to be steered, by the plan or by a programme."""
        decision = self._by_plan(cycle)
        for program in reversed(self._programs):
            if wishes_kw := program.wishes_kw(cycle, self.outlook):
                decision = replace(
                    decision, wishes_kw=decision.wishes_kw | wishes_kw, asked=decision.asked | wishes_kw.keys()
                )
        return decision

    def withdraw(self, snapshot: Snapshot, reason: str) -> None:
        """Drops the plan and every promise that rests on it, since the devices are no longer steered."""
        self._own = self.plan = None
        for program in self._programs:
            program.withdraw(snapshot, reason)

    def _by_plan(self, cycle: Cycle) -> Decision:
        now = cycle.snapshot.time
        if self._failed_at is None or not timedelta() <= now - self._failed_at < RETRY_AFTER:
            try:
                state = self._first_state(cycle)
                while state is not _State.DECIDED:
                    state = self._follow(cycle) if state is _State.PLANNED else self._plan(cycle, state)
                return self._decision
            except (CannotPlan, ModelError, SolverError) as error:
                self._failed_at = now
                self._warn(f"{error}; devices are told to return to their normal mode")
        self.withdraw(cycle.snapshot, "the home has no plan")
        return NO_DECISION

    def _first_state(self, cycle: Cycle) -> _State:
        if cycle.snapshot.meter.power_kw is None:
            raise CannotPlan("no power reading from the meter")
        if self._own is None or self._is_plan_wanted or any(each.needs_plan(cycle) for each in self._programs):
            return _State.CHANGED
        if self._forecaster.has_new_prices(cycle.snapshot.time):
            return _State.CHANGED
        if self._own.outlook.slot != slot_of(cycle.snapshot.time):
            return _State.NEW_SLOT
        before, now = self._own.outlook.snapshot, cycle.snapshot
        has_new_limit = differ(before.signalled_kw, now.signalled_kw, _NEW_LIMIT_SHARE)
        has_new_limit = has_new_limit and self._own.age(now.time) >= RETRY_AFTER
        return _State.CHANGED if has_new_limit or _devices_changed(before, now) else _State.PLANNED

    def _plan(self, cycle: Cycle, state: _State) -> _State:
        home, snapshot = cycle.home, cycle.snapshot
        outlook = self._forecaster.outlook(snapshot, cycle.progress)
        planner = planner_of(home, snapshot, outlook)
        bounds: GridBounds | None = None
        for program in self._programs:
            if more := program.bounds(cycle, planner, outlook):
                bounds = more.within(bounds)
        self.plan = plan = planner.plan(bounds and outlook.for_the_rest(bounds))
        self._own, self._failed_at, self._is_plan_wanted = OwnPlan(plan, bounds, outlook, planner), None, False
        if self._forecaster.battery_rebate:
            self._forecaster.battery_rebate.note(plan)
        for program in self._programs:
            program.note_plan(cycle, self._own, state is _State.CHANGED)
        silent = [name for name, device in snapshot.devices.items() if device.measured.power_kw is None]
        unread = (f"{name}: no power reading, so it is not steered" for name in silent)
        self._warn(*unread, *(warning for each in self._programs for warning in each.warnings), *plan.pressing_warnings)
        return _State.PLANNED

    def _follow(self, cycle: Cycle) -> _State:
        own = self._own
        assert own is not None
        if any(program.awaits_signal(cycle) for program in self._programs):
            return _State.DECIDED
        home, progress, snapshot = cycle.home, cycle.progress, cycle.snapshot
        if withheld := next(filter(None, [program.withheld(cycle) for program in self._programs]), None):
            progress = replace(progress, metered_kwh=progress.metered_kwh + withheld.slot_kwh)
            meter = replace(snapshot.meter, power_kw=(snapshot.meter.power_kw or 0.0) + withheld.kw)
            snapshot = replace(snapshot, meter=meter)
        followed = next(filter(None, [program.alternative(cycle) for program in self._programs]), own)
        if self.plan is None or followed is not self._followed:
            self.plan = self._take_up(followed, own.outlook, home)
        low_kw, high_kw = self._slot_bounds_kw
        remaining_kw = progress.remaining_kw(low_kw), progress.remaining_kw(high_kw)
        # A signal that asks for a minimum wants it on time.
        delay_s = self._start_delay_s if math.isinf(low_kw) else 0.0
        self._decision = decision = follow_plan(home, self.plan, snapshot, remaining_kw, delay_s)
        if withheld and withheld.kw:
            # A battery that is left to follow the real meter would take the power up by itself.
            held_kw = decision.grid_kw - withheld.kw
            held = follow_plan(home, self.plan, cycle.snapshot, (held_kw, held_kw), delay_s)
            self._decision = replace(held, bounds_kw=(held_kw - _HELD_WITHIN_KW, held_kw + _HELD_WITHIN_KW))
        if own.age(cycle.snapshot.time) < REVISE_AT_MOST_EVERY:
            return _State.DECIDED
        mean_kw = progress.slot_mean_kw(decision.grid_kw)
        return _State.CHANGED if any(each.is_broken_by(cycle, mean_kw) for each in self._programs) else _State.DECIDED

    def _take_up(self, followed: BoundedPlan, outlook: Outlook, home: HomeSettings) -> Plan:
        """Gives the plan hedged, and notes the bounds on this slot's mean, a peak charge's included."""
        bounds, batteries = followed.bounds, home.having(lambda device: device.storage)
        low_kw, high_kw = (float(bounds.min_kw[0]), float(bounds.max_kw[0])) if bounds else (-math.inf, math.inf)
        peak_kw = outlook.progress.slot_mean_kw(float(followed.plan.peak_room_kw[0]))
        self._followed, self._slot_bounds_kw = followed, (low_kw, min(high_kw, max(peak_kw, low_kw)))
        return hedged(followed.plan, batteries, bounds and outlook.for_the_rest(bounds))

    def _warn(self, *warnings: str) -> None:
        """A warning is logged when its subject is new, not each time that its figures change."""
        subjects = {warning.partition(":")[0] for warning in self.warnings}
        for warning in warnings:
            if warning.partition(":")[0] not in subjects:
                log.warning(warning)
        self.warnings = warnings


def planner_of(home: HomeSettings, snapshot: Snapshot, outlook: Outlook) -> HomePlanner:
    limits_kw, circuits = coming_limits(home, outlook.whole_horizon.edges, snapshot.signalled_kw)
    # No search: it would hold up the guard, and the rounded plan is seldom improved on.
    return HomePlanner(
        outlook.whole_horizon,
        home.devices,
        snapshot.devices,
        limits_kw,
        home.tariff.peak and home.tariff.peak.above_cap,
        switched_slots=SWITCHED_SLOTS,
        circuits=circuits,
    )


def _devices_changed(before: Snapshot, now: Snapshot) -> bool:
    """A car or an appliance has come or gone, or a device is newly steered, left alone or hurried."""
    for name, new in now.devices.items():
        old = before.devices[name]
        if old.memory.ready != new.memory.ready or old.is_left_alone != new.is_left_alone:
            return True
        if old.is_hurried != new.is_hurried:
            return True
    return False
