"""Decides: when to plan, which plan to follow, and what to tell the aggregator. It sends and commands nothing."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from edge_agent.cycle.controller import Decision, follow_plan
from edge_agent.cycle.hedging import hedged
from edge_agent.devices.battery import Battery
from edge_agent.forecast.outlook import CannotPlan, Forecaster, Outlook
from edge_agent.home.controls import STEERING
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import GridBounds, Plan
from edge_agent.planning.planner import HomePlanner
from edge_agent.programs.dispatch.flexibility.counter_offers import counter_offer, proposed_kw
from edge_agent.programs.dispatch.flexibility.description import Description, describe
from edge_agent.programs.dispatch.offers import (
    TOLERANCE_KW,
    cost_of_this_slot,
    make_decline,
    make_offer,
    make_reply,
    make_rigid_offer,
    slot_bounds,
    slot_means_kw,
)
from edge_agent.programs.dispatch.private_offers import private_offer, private_rigid_offer
from edge_agent.programs.incentives.responder import IncentiveResponder
from edge_agent.snapshot import Snapshot
from edge_agent.store.recorder import SlotProgress
from hearth_runtime.slots import SLOT_HOURS, Floats, slot_of, start_of
from protocol.messages import Offer, Reply, Schedule
from protocol.models.devices.model import DeviceModel
from protocol.models.onnx_runner import ModelError
from sparse_lp.solver import SolverError

log = logging.getLogger(__name__)

FRESH_FOR = timedelta(seconds=45)
"""A schedule that arrives this soon after the offer is weighed against the same forecast."""
WAIT_FOR_SCHEDULE = timedelta(seconds=30)
"""At a slot's start, devices go on as they were for at most this long. A start cannot always be taken back."""
REVISE_AT_MOST_EVERY = timedelta(seconds=150)
REVISE_BEYOND_KW = 0.2
SWITCHED_SLOTS = 24
NO_DECISION = Decision({}, 0.0)


@dataclass(frozen=True)
class _Following:
    signal_id: str
    plan: Plan
    bounds: GridBounds
    bounds_kw: tuple[float, float]
    """The schedule's bounds on this slot's mean."""
    promised_kw: float
    proposed_kw: Mapping[str, Floats]
    """The schedule's profiles."""

    def is_broken_by(self, slot_mean_kw: float) -> bool:
        """Against the schedule if that was promised, and else against what the aggregator was told instead."""
        low_kw, high_kw = self.bounds_kw
        if not low_kw - TOLERANCE_KW <= self.promised_kw <= high_kw + TOLERANCE_KW:
            low_kw = high_kw = self.promised_kw
        return not low_kw - REVISE_BEYOND_KW <= slot_mean_kw <= high_kw + REVISE_BEYOND_KW


@dataclass
class _Plans:
    outlook: Outlook
    planner: HomePlanner
    own: Plan
    description: Description
    pledged: GridBounds | None
    """On each slot's mean. `own` keeps them."""
    following: _Following | None = None
    in_use: Plan | None = None
    """`following` or `own`, hedged."""

    def is_outdated_by(self, snapshot: Snapshot) -> bool:
        """By a car or an appliance that has come or gone, or a change in whether a device is steered or hurried."""
        before = self.outlook.snapshot.devices
        return any(
            (state.memory.ready, state.is_left_alone) != (before[name].memory.ready, before[name].is_left_alone)
            or state.is_hurried != before[name].is_hurried
            for name, state in snapshot.devices.items()
        )

    @property
    def pledged_for_the_rest(self) -> GridBounds | None:
        return self.pledged and self.outlook.for_the_rest(self.pledged)

    def age(self, now: datetime) -> timedelta:
        return now - self.outlook.snapshot.time


class Decider:
    def __init__(
        self,
        home: HomeSettings,
        forecaster: Forecaster,
        start_delay_s: float,
        responder: IncentiveResponder | None = None,
    ) -> None:
        self._responder = responder
        self._home, self._forecaster, self._start_delay_s = home, forecaster, start_delay_s
        self.controls = STEERING
        self._plans: _Plans | None = None
        self._failed_at: datetime | None = None
        self._offer_wanted = False
        self._decision = NO_DECISION
        self._reply: Reply | None = None
        self._outgoing: list[Offer | Reply] = []
        self.warnings: tuple[str, ...] = ()

    @property
    def plan(self) -> Plan | None:
        return (self._plans.in_use or self._plans.own) if self._plans else None

    @property
    def outlook(self) -> Outlook | None:
        return self._plans.outlook if self._plans else None

    @property
    def offered_models(self) -> dict[str, DeviceModel]:
        return {each.model.id: each.model for each in self._plans.description.devices.values()} if self._plans else {}

    @property
    def _refusal(self) -> str:
        """Why no schedule is followed, if none is."""
        if not self.controls.steers:
            return "the home is not being steered"
        follows = self._home.aggregator is not None and self._home.aggregator.follow_schedules
        return "" if follows and not self.controls.opted_out else "the resident follows no schedules"

    def adopt(self, home: HomeSettings) -> None:
        """The same devices, with other comfort settings."""
        self._home, self._offer_wanted = home, True

    def offer_again(self) -> None:
        self._offer_wanted = True

    def take_outgoing(self) -> list[Offer | Reply]:
        outgoing, self._outgoing = self._outgoing, []
        return outgoing

    def decide(
        self, snapshot: Snapshot, progress: SlotProgress, schedule: Schedule | None, aggregator_online: bool
    ) -> Decision:
        """A wish for each device that is to be steered. With no plan there is none."""
        if self._failed_at is None or not timedelta() <= snapshot.time - self._failed_at < FRESH_FOR:
            try:
                self._decision = self._plan_and_follow(snapshot, progress, schedule, aggregator_online)
                return self._decision
            except (CannotPlan, ModelError, SolverError) as error:
                self._failed_at = snapshot.time
                self._warn(f"{error}; devices are told to return to their normal mode")
        self.withdraw(snapshot, schedule, "the home has no plan")
        return NO_DECISION

    def withdraw(self, snapshot: Snapshot, schedule: Schedule | None, reason: str) -> None:
        """Take back the offer and any promise, since the devices are no longer steered."""
        slot, expected_kw = slot_of(snapshot.time), np.array([snapshot.meter.power_kw or 0.0])
        plans, self._plans = self._plans, None
        if self._responder is not None:
            self._responder.withdraw(snapshot.time)
        if plans is not None and self._home.aggregator is not None:
            offer = self._rigid_offer(plans, snapshot)
            self._outgoing.append(offer)
            slot, expected_kw = plans.outlook.slot, np.array(offer.planned_kw)
        if schedule is not None and (self._is_unanswered(schedule) or not self._has_declined):
            self._answer(make_decline(schedule, self._revision(snapshot), expected_kw, slot, reason))

    def _plan_and_follow(
        self, snapshot: Snapshot, progress: SlotProgress, schedule: Schedule | None, aggregator_online: bool
    ) -> Decision:
        plans = self._plans
        if snapshot.meter.power_kw is None:
            raise CannotPlan("no power reading from the meter")
        disturbed = plans is None or self._offer_wanted
        if plans is not None and plans.outlook.slot == slot_of(snapshot.time):
            disturbed = disturbed or plans.is_outdated_by(snapshot)
        unanswered = schedule is not None and (disturbed or self._is_unanswered(schedule))
        stale = plans is not None and unanswered and plans.age(snapshot.time) > FRESH_FOR
        if plans is None or disturbed or stale or plans.outlook.slot != slot_of(snapshot.time):
            plans = self._plan_own(snapshot, progress)

        if schedule is not None and (reason := self._refusal or "; ".join(plans.description.misfits)[:300]):
            if unanswered or not self._has_declined:
                expected_kw = slot_means_kw(plans.own, plans.outlook)
                if not self.controls.steers:
                    expected_kw = np.array(self._rigid_offer(plans, snapshot).planned_kw)
                self._answer(make_decline(schedule, self._revision(snapshot), expected_kw, plans.outlook.slot, reason))
            schedule = None
        if schedule is None:
            if plans.following is not None:
                plans.following = plans.in_use = None
        elif plans.following is None or plans.following.signal_id != schedule.id:
            slot_start = start_of(plans.outlook.slot)
            is_due = (
                aggregator_online and schedule.start < slot_start and snapshot.time < slot_start + WAIT_FOR_SCHEDULE
            )
            if is_due and not unanswered:
                return self._decision
            self._plan_following(plans, schedule, reply=unanswered)

        decision = self._follow(plans, snapshot, progress)
        if schedule and self._needs_revising(plans, snapshot, progress.slot_mean_kw(decision.grid_kw)):
            plans = self._plan_own(snapshot, progress)
            if plans.description.misfits:
                return self._plan_and_follow(snapshot, progress, schedule, aggregator_online)
            self._plan_following(plans, schedule, reply=True)
            decision = self._follow(plans, snapshot, progress)
        return decision

    def _needs_revising(self, plans: _Plans, snapshot: Snapshot, slot_mean_kw: float) -> bool:
        """The reply no longer holds: for the slot's mean, or for a device that the guard keeps from its profile."""
        if (following := plans.following) is None or plans.age(snapshot.time) < REVISE_AT_MOST_EVERY:
            return False
        if following.is_broken_by(slot_mean_kw):
            return True
        countered = counter_offer(self._home, following.proposed_kw, following.plan, snapshot)
        return bool(self._reply and countered.keys() - self._reply.counter_offer.keys())

    def _plan_own(self, snapshot: Snapshot, progress: SlotProgress) -> _Plans:
        home, outlook = self._home, self._forecaster.outlook(snapshot, progress)
        # No search: it would hold up the guard, and the rounded plan is seldom improved on.
        planner = HomePlanner(
            outlook.horizon,
            home.devices,
            snapshot.devices,
            home.grid.limits_kw,
            home.tariff.peak,
            switched_slots=SWITCHED_SLOTS,
        )
        own, pledged = (
            self._responder.plan(planner, outlook, self.controls) if self._responder else (planner.plan(), None)
        )
        description = Description() if self._refusal else describe(home, own, outlook)
        self._plans = _Plans(outlook, planner, own, description, pledged)
        self._failed_at, self._offer_wanted = None, False
        if home.aggregator is not None and self.controls.steers:
            rng = np.random.default_rng(outlook.slot)
            learned = {name: described.offered(rng) for name, described in description.devices.items()}
            offer = make_offer(own, outlook, not (self._refusal or description.misfits), learned)
            first_share = float(outlook.horizon.hours[0]) / SLOT_HOURS
            self._outgoing.append(offer if home.aggregator.share_load else private_offer(offer, first_share))
        elif home.aggregator is not None:
            self._outgoing.append(self._rigid_offer(self._plans, snapshot))
        silent = [name for name, state in snapshot.devices.items() if state.measured.power_kw is None]
        unread = (f"{name}: no power reading, so it is not steered" for name in silent)
        self._warn(*unread, *description.misfits, *own.warnings)
        return self._plans

    def _rigid_offer(self, plans: _Plans, snapshot: Snapshot) -> Offer:
        offer, joined = make_rigid_offer(plans.own, plans.outlook, snapshot.time), self._home.aggregator
        return offer if joined and joined.share_load else private_rigid_offer(offer, snapshot.meter.power_kw)

    def _plan_following(self, plans: _Plans, schedule: Schedule, reply: bool) -> None:
        by_slot = slot_bounds(schedule, plans.outlook.slot, len(plans.own.grid_kw))
        bounds = plans.outlook.for_the_rest(by_slot.within(plans.pledged))
        # Messages are rounded to watts.
        own_fits = np.all((bounds.min_kw - 1e-3 <= plans.own.grid_kw) & (plans.own.grid_kw <= bounds.max_kw + 1e-3))
        described, snapshot = plans.description.devices, plans.outlook.snapshot
        proposed = proposed_kw(schedule, plans.description, plans.outlook.slot)
        if own_fits and not counter_offer(self._home, proposed, plans.own, snapshot):
            plan = plans.own
        else:
            plan = plans.planner.plan(bounds, {name: described[name].screened(kw) for name, kw in proposed.items()})
        promised_kw = plans.outlook.progress.slot_mean_kw(plan.grid_kw[0])
        bounds_kw = float(by_slot.min_kw[0]), float(by_slot.max_kw[0])
        plans.following, plans.in_use = _Following(schedule.id, plan, bounds, bounds_kw, promised_kw, proposed), None
        if reply:
            countered = counter_offer(self._home, proposed, plan, snapshot)
            cost = cost_of_this_slot(plans.planner, plan, plans.own, plans.pledged_for_the_rest)
            self._answer(
                make_reply(schedule, self._revision(snapshot), plan, plans.own, plans.outlook, countered, cost)
            )

    def _follow(self, plans: _Plans, snapshot: Snapshot, progress: SlotProgress) -> Decision:
        home, following = self._home, plans.following
        if plans.in_use is None:
            plan, bounds = (following.plan, following.bounds) if following else (plans.own, plans.pledged_for_the_rest)
            plans.in_use = hedged(plan, home.of_kind(Battery), home.grid.limits_kw, bounds)
        low_kw, high_kw = following.bounds_kw if following else (-math.inf, math.inf)
        if plans.pledged is not None:
            low_kw, high_kw = (min(kw, float(plans.pledged.max_kw[0])) for kw in (low_kw, high_kw))
        peak_kw = plans.outlook.progress.slot_mean_kw(float(plans.in_use.peak_room_kw[0]))
        remaining_kw = progress.remaining_kw(low_kw), progress.remaining_kw(min(high_kw, max(peak_kw, low_kw)))
        # A schedule that asks for a minimum wants it on time.
        return follow_plan(home, plans.in_use, snapshot, remaining_kw, self._start_delay_s * math.isinf(low_kw))

    def _is_unanswered(self, schedule: Schedule) -> bool:
        return self._reply is None or self._reply.signal_id != schedule.id

    @property
    def _has_declined(self) -> bool:
        return self._reply is not None and self._reply.status == "declined"

    def _revision(self, snapshot: Snapshot) -> int:
        """Counting from the clock keeps it rising across a restart."""
        return max(int(snapshot.time.timestamp()), self._reply.revision + 1 if self._reply else 0)

    def _answer(self, reply: Reply) -> None:
        self._reply = reply
        self._outgoing.append(reply)

    def _warn(self, *warnings: str) -> None:
        """A warning is logged when its subject is new, not each time that its figures change."""
        subjects = {warning.partition(":")[0] for warning in self.warnings}
        for warning in warnings:
            if warning.partition(":")[0] not in subjects:
                log.warning(warning)
        self.warnings = warnings
