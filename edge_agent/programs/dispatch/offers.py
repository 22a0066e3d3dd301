"""Translates between plans and messages. A message speaks of whole slots; a plan starts part-way through one."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from edge_agent.forecast.outlook import Outlook
from edge_agent.planning.plan import GridBounds, Plan, StorageRange
from edge_agent.planning.planner import HomePlanner
from hearth_runtime.slots import SLOT_HOURS, Floats, slot_of, start_of, to_wire, window
from protocol.messages import LearnedDevice, Offer, Reply, Schedule, Storage

TOLERANCE_KW = 0.05
"""A plan this close to a schedule's bounds keeps them."""


def slot_bounds(schedule: Schedule, first_slot: int, count: int) -> GridBounds:
    def side(bounds: tuple[float | None, ...], unbounded: float) -> Floats:
        values = np.array([unbounded if bound is None else bound for bound in bounds])
        return window(values, slot_of(schedule.start), first_slot, count, unbounded)

    return GridBounds(side(schedule.min_kw, -np.inf), side(schedule.max_kw, np.inf))


def slot_means_kw(plan: Plan, outlook: Outlook) -> Floats:
    return np.append(outlook.progress.slot_mean_kw(plan.grid_kw[0]), plan.grid_kw[1:])


def make_offer(plan: Plan, outlook: Outlook, flexible: bool, learned: Mapping[str, LearnedDevice] = {}) -> Offer:
    """A device in `learned` is offered by its models, in place of its range."""
    share_of_slot = outlook.horizon.hours / SLOT_HOURS

    def room(kw: Floats) -> tuple[float, ...]:
        return to_wire(np.maximum(kw, 0) * share_of_slot * flexible)

    def storage(power_kw: Floats, limits: StorageRange) -> Storage:
        return Storage(
            planned_kw=to_wire(power_kw * share_of_slot),
            down_kw=room(power_kw - limits.min_kw),
            up_kw=room(limits.max_kw - power_kw),
            below_kwh=to_wire(np.maximum(limits.below_kwh, 0)),
            above_kwh=to_wire(np.maximum(limits.above_kwh, 0)),
            charge_efficiency=limits.charge_efficiency,
            discharge_efficiency=limits.discharge_efficiency,
            final_value=limits.final_value,
            loss_per_hour=round(limits.loss_per_hour, 4),
            wear_cost=limits.wear_cost,
        )

    return Offer(
        sent=outlook.snapshot.time,
        start=start_of(outlook.slot),
        planned_kw=to_wire(slot_means_kw(plan, outlook)),
        down_kw=room(plan.grid_kw - plan.reach.min_kw),
        up_kw=room(plan.reach.max_kw - plan.grid_kw),
        uncertainty_kw=to_wire(outlook.uncertainty_kw * share_of_slot),
        import_price=to_wire(outlook.horizon.import_price, 5),
        export_price=to_wire(outlook.horizon.export_price, 5),
        storages=tuple(
            storage(planned.power_kw, planned.storage)
            for name, planned in plan.devices.items()
            if planned.storage and flexible and name not in learned
        ),
        learned=dict(learned),
    )


def make_rigid_offer(plan: Plan, outlook: Outlook, now: datetime) -> Offer:
    """A home that is not steered. When its devices will run is unknown, so each counts at its mean."""
    horizon = outlook.horizon
    needed_kw = float((plan.grid_kw - horizon.unmanaged_kw).mean())
    none = to_wire(np.zeros(len(horizon.hours)))
    return Offer(
        sent=now,
        start=start_of(outlook.slot),
        planned_kw=to_wire(horizon.unmanaged_kw + needed_kw),
        down_kw=none,
        up_kw=none,
        uncertainty_kw=to_wire(outlook.uncertainty_kw),
        import_price=to_wire(horizon.import_price, 5),
        export_price=to_wire(horizon.export_price, 5),
    )


def make_reply(
    schedule: Schedule,
    revision: int,
    following: Plan,
    own: Plan,
    outlook: Outlook,
    countered_kw: Mapping[str, Floats] = {},
    slot_cost: float = 0.0,
) -> Reply:
    """Only the slots before the schedule expires decide whether it is accepted."""
    expected_kw = slot_means_kw(following, outlook)
    bounds = slot_bounds(schedule, outlook.slot, len(expected_kw))
    missed_kw = np.abs(expected_kw - np.clip(expected_kw, bounds.min_kw, bounds.max_kw))
    missed_kw = missed_kw[: max(slot_of(schedule.expires - timedelta(seconds=1)) + 1 - outlook.slot, 1)]
    kept = missed_kw.max() <= TOLERANCE_KW
    reason = f"the home's limits leave {missed_kw.sum() * SLOT_HOURS:.2f} kWh outside the bounds"
    if any(state.memory.yields_until is not None for state in outlook.snapshot.devices.values()):
        reason += "; the resident has set a device by hand"
    return Reply(
        signal_id=schedule.id,
        revision=revision,
        status="accepted" if kept else "partial",
        start=start_of(outlook.slot),
        expected_kw=to_wire(expected_kw),
        cost=round(max(following.cost - own.cost, 0), 4),
        slot_cost=round(slot_cost, 5),
        own_kw=to_wire(slot_means_kw(own, outlook))[0],
        reason="" if kept else reason,
        counter_offer={name: to_wire(power_kw) for name, power_kw in countered_kw.items()},
    )


def make_decline(schedule: Schedule, revision: int, expected_kw: Floats, slot: int, reason: str) -> Reply:
    return Reply(
        signal_id=schedule.id,
        revision=revision,
        status="declined",
        start=start_of(slot),
        expected_kw=to_wire(expected_kw),
        cost=0,
        reason=reason,
    )


def cost_of_this_slot(planner: HomePlanner, following: Plan, own: Plan, pledged: GridBounds | None) -> float:
    """Of drawing what `following` does until the slot ends, and then being free again."""
    if abs(following.grid_kw[0] - own.grid_kw[0]) < 1e-3:
        return 0.0
    room_kw = np.append(0, np.full(len(own.grid_kw) - 1, np.inf))
    held = planner.plan(GridBounds(following.grid_kw - room_kw, following.grid_kw + room_kw).within(pledged))
    return min(held.cost, following.cost) - own.cost
