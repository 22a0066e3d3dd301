"""The plan by which a home follows one schedule, and the reply that states it and counters its profiles."""

from collections.abc import Mapping
from datetime import timedelta

import numpy as np

from edge_agent.devices.kind import REST_SECONDS
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import GridBounds, Plan
from edge_agent.programs.dispatch.description import Description
from edge_agent.programs.program import BoundedPlan, OwnPlan, slot_means_kw
from edge_agent.snapshot import Snapshot
from hearth_runtime.slots import SLOT_HOURS, Floats, slot_of, start_of, to_wire, window
from protocol.messages import Reply, Schedule

TOLERANCE_KW = 0.05
"""A plan this close to a schedule's bounds keeps them."""
REVISE_BEYOND_KW = 0.2
_FIRM_SLOTS = 4
_LEAST_DIFFERENCE_KW, _LEAST_SHARE_OF_RATING = 0.1, 0.1


class Following:
    def __init__(self, home: HomeSettings, schedule: Schedule, own: OwnPlan, description: Description) -> None:
        self._home, self.schedule, self._own = home, schedule, own
        outlook, plan = own.outlook, own.plan
        self._asked = _slot_bounds(schedule, outlook.slot, len(plan.grid_kw))
        self._proposed_kw = proposed_kw(schedule, description, outlook.slot)
        bounds = outlook.for_the_rest(by_slot := self._asked.within(own.bounds))
        # Messages are rounded to watts.
        own_fits = np.all((bounds.min_kw - 1e-3 <= plan.grid_kw) & (plan.grid_kw <= bounds.max_kw + 1e-3))
        if not own_fits or counter_offer(home, self._proposed_kw, plan, outlook.snapshot):
            profiles = {name: description.devices[name].screened(kw) for name, kw in self._proposed_kw.items()}
            plan = own.planner.plan(bounds, profiles)
        self.planned, self._expected_kw = BoundedPlan(plan, by_slot), slot_means_kw(plan, outlook)

    def countered_kw(self, snapshot: Snapshot) -> dict[str, Floats]:
        return counter_offer(self._home, self._proposed_kw, self.planned.plan, snapshot)

    def is_missed_by(self, slot_mean_kw: float) -> bool:
        """Against the schedule if that was promised, and else against what the aggregator was told instead."""
        low_kw, high_kw, promised_kw = self._asked.min_kw[0], self._asked.max_kw[0], self._expected_kw[0]
        if not low_kw - TOLERANCE_KW <= promised_kw <= high_kw + TOLERANCE_KW:
            low_kw = high_kw = promised_kw
        return not low_kw - REVISE_BEYOND_KW <= slot_mean_kw <= high_kw + REVISE_BEYOND_KW

    def reply(self, revision: int) -> Reply:
        """Only the slots before the schedule expires decide whether it is accepted."""
        own, outlook, expected_kw = self._own.plan, self._own.outlook, self._expected_kw
        missed_kw = np.abs(expected_kw - np.clip(expected_kw, self._asked.min_kw, self._asked.max_kw))
        missed_kw = missed_kw[: max(slot_of(self.schedule.expires - timedelta(seconds=1)) + 1 - outlook.slot, 1)]
        kept = missed_kw.max() <= TOLERANCE_KW
        reason = f"the home's limits leave {missed_kw.sum() * SLOT_HOURS:.2f} kWh outside the bounds"
        if any(state.memory.yields_until is not None for state in outlook.snapshot.devices.values()):
            reason += "; the resident has set a device by hand"
        return Reply(
            signal_id=self.schedule.id,
            revision=revision,
            status="accepted" if kept else "partial",
            start=start_of(outlook.slot),
            expected_kw=to_wire(expected_kw),
            cost=round(max(self.planned.plan.cost - own.cost, 0), 4),
            slot_cost=round(self._cost_of_this_slot(), 5),
            own_kw=to_wire(slot_means_kw(own, outlook))[0],
            reason="" if kept else reason,
            counter_offer={name: to_wire(kw) for name, kw in self.countered_kw(outlook.snapshot).items()},
        )

    def _cost_of_this_slot(self) -> float:
        """Of following until the slot ends, and then being free again."""
        own, following = self._own, self.planned.plan
        if abs(following.grid_kw[0] - own.plan.grid_kw[0]) < 1e-3:
            return 0.0
        room_kw = np.append(0, np.full(len(following.grid_kw) - 1, np.inf))
        held = GridBounds(following.grid_kw - room_kw, following.grid_kw + room_kw)
        cost = own.planner.plan(held.within(own.bounds and own.outlook.for_the_rest(own.bounds))).cost
        return min(cost, following.cost) - own.plan.cost


def _slot_bounds(schedule: Schedule, first_slot: int, count: int) -> GridBounds:
    def side(bounds: tuple[float | None, ...], unbounded: float) -> Floats:
        values = np.array([unbounded if bound is None else bound for bound in bounds])
        return window(values, slot_of(schedule.start), first_slot, count, unbounded)

    return GridBounds(side(schedule.min_kw, -np.inf), side(schedule.max_kw, np.inf))


def proposed_kw(schedule: Schedule, description: Description, slot: int) -> dict[str, Floats]:
    """From `slot`. Where a profile says nothing, the plan stands. One for a device that was not offered is ignored."""
    proposed = {}
    for name, described in description.devices.items():
        if name in schedule.profiles:
            given_kw = window(
                np.array(schedule.profiles[name]), slot_of(schedule.start), slot, len(described.planned_kw)
            )
            proposed[name] = np.where(np.isnan(given_kw), described.planned_kw, given_kw)
    return proposed


def counter_offer(
    home: HomeSettings, proposed: Mapping[str, Floats], plan: Plan, snapshot: Snapshot
) -> dict[str, Floats]:
    """What each device will do that does not keep to its profile in the next hour, with the guard's word on now."""
    # A relay that is only resting for a moment will still keep to its profile.
    moment, countered = home.moment_at(snapshot.time + timedelta(seconds=REST_SECONDS)), {}
    for name, profile_kw in proposed.items():
        device, power_kw = home.devices[name], plan.devices[name].power_kw.copy()
        if (safe := device.safe_range(snapshot.devices[name], moment)) is None:
            power_kw[0] = snapshot.devices[name].measured.power_kw or 0.0
        else:
            power_kw[0] = np.clip(power_kw[0], safe.nearest(-np.inf), safe.nearest(np.inf))
        allowed_kw = max(_LEAST_DIFFERENCE_KW, _LEAST_SHARE_OF_RATING * device.running_kw[1])
        if np.abs(power_kw - profile_kw)[:_FIRM_SLOTS].max() > allowed_kw:
            countered[name] = power_kw
    return countered
