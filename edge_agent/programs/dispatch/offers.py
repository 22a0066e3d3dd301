"""Makes offers of plans, and declines schedules.

A home with `share_load = false` makes a private offer in place of its whole one.
The sum at the meter, less the devices' plans, is the household's load. A device's range gives its plan away too,
being its rating less that plan. So the plan is left out, and the range tells only which wide step it lies in.
"""

import math
from collections.abc import Mapping
from datetime import datetime

import numpy as np

from edge_agent.forecast.outlook import Outlook
from edge_agent.planning.plan import Plan, StorageRange
from edge_agent.programs.program import slot_means_kw
from hearth_runtime.slots import SLOT_HOURS, Floats, start_of, to_wire
from protocol.messages import LearnedDevice, Offer, Reply, Schedule, Storage

LEAST_STEP_KW, STEP_KWH = 1.0, 1.0
_STEPS_IN_A_RANGE = 5
_UNCERTAINTY_STEP_KW, _MOST_UNCERTAINTY_KW = 0.25, 1.0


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


def private_offer(offer: Offer, first_share: float) -> Offer:
    """`first_share` is the part of the first slot that the offer's ranges are for."""
    shares = np.append(first_share, np.ones(len(offer.planned_kw) - 1))
    storages = [_coarse(storage, shares) for storage in offer.storages]
    # Where the home's own range is the narrower, it is set by the connection, which says nothing of the load.
    ranges = {
        side: to_wire(np.minimum(getattr(offer, side), sum(np.array(getattr(each, side)) for each in storages)))
        for side in ("down_kw", "up_kw")
    }
    return offer.model_copy(
        update=ranges | {"storages": tuple(storages), "learned": {}, "uncertainty_kw": _level(offer.uncertainty_kw)}
    )


def private_rigid_offer(offer: Offer, grid_kw: float | None) -> Offer:
    """The offer's shape would be the load forecast's, so this gives the meter's reading, and then the mean."""
    planned_kw = np.full(len(offer.planned_kw), np.mean(offer.planned_kw))
    if grid_kw is not None:
        planned_kw[0] = grid_kw
    return offer.model_copy(update={"planned_kw": to_wire(planned_kw), "uncertainty_kw": _level(offer.uncertainty_kw)})


def _coarse(storage: Storage, shares: Floats) -> Storage:
    """The ranges hold for every plan within the step, so they promise nothing that the whole offer does not."""
    planned_kw, down_kw, up_kw = np.array([storage.planned_kw, storage.down_kw, storage.up_kw]) / shares
    step_kw = max(LEAST_STEP_KW, round(float((down_kw + up_kw).max()) / _STEPS_IN_A_RANGE))
    above_middle_kw = planned_kw - step_kw * np.round(planned_kw / step_kw)

    def room(kw: Floats) -> tuple[float, ...]:
        return to_wire(np.maximum(kw - step_kw / 2, 0).round(2) * shares)

    def energy(kwh: tuple[float, ...]) -> tuple[float, ...]:
        return to_wire(STEP_KWH * np.floor(np.array(kwh) / STEP_KWH))

    return storage.model_copy(
        update={
            "planned_kw": to_wire(np.zeros(len(shares))),
            "down_kw": room(down_kw - above_middle_kw),
            "up_kw": room(up_kw + above_middle_kw),
            "below_kwh": energy(storage.below_kwh),
            "above_kwh": energy(storage.above_kwh),
        }
    )


def _level(uncertainty_kw: tuple[float, ...]) -> tuple[float, ...]:
    """By the slot it shows when the household is active, and with no history it is the present load."""
    steps = math.ceil(float(np.sqrt(np.mean(np.square(uncertainty_kw)))) / _UNCERTAINTY_STEP_KW)
    return (min(steps * _UNCERTAINTY_STEP_KW, _MOST_UNCERTAINTY_KW),) * len(uncertainty_kw)
