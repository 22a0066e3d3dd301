"""Makes offers of plans, and declines schedules."""

from collections.abc import Mapping
from datetime import datetime

import numpy as np

from edge_agent.forecast.outlook import Outlook
from edge_agent.planning.plan import Plan, StorageRange
from edge_agent.programs.program import slot_means_kw
from hearth_runtime.slots import SLOT_HOURS, Floats, start_of, to_wire
from protocol.messages import LearnedDevice, Offer, Reply, Schedule, Storage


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
