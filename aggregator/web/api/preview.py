"""What a request would deliver, cost and do to comfort. It sends nothing, and holds the lock only to gather."""

from datetime import datetime

import numpy as np
from pydantic import BaseModel, Field

from aggregator.programs.dispatch import effects
from aggregator.programs.dispatch.learned.search import rough_split
from aggregator.programs.dispatch.outlook import HORIZON_SLOTS
from aggregator.programs.dispatch.programme import TOLERANCE_KW
from aggregator.programs.dispatch.requests import fleet_bounds
from aggregator.programs.events import AnyRequest, DispatchRequest, IncentiveRequest, ShedRequest
from aggregator.programs.incentives.live import outlook as incentive_outlook
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.requests import minute_of
from aggregator.service import Aggregator
from aggregator.web.api.power import FleetPower, fleet_power
from hearth_runtime.slots import (
    SLOT_HOURS,
    SLOT_SECONDS,
    Clock,
    Floats,
    from_epoch,
    slot_of,
    start_of,
    to_wire_with_gaps,
    window,
)

_BEYOND = "it begins more than 24 hours from now, and homes plan no further, so there is nothing to preview yet"


class Preview(BaseModel):
    start: datetime
    end: datetime | None
    homes: int = Field(description="That would be asked.")
    power: FleetPower = Field(description="For the next 24 hours. `expected_kw` is with this request.")
    reduction_kw: float | None = Field(description="The mean below the baseline while it lasts.")
    shortfall_kw: float | None = Field(description="The most by which a quarter-hour misses what is asked.")
    cost: float | None = Field(description="What the homes would be paid, in their currency.")
    comfort: str
    notes: list[str]


def preview(aggregator: Aggregator, request: AnyRequest, clock: Clock) -> Preview:
    if isinstance(request, ShedRequest):
        return _shed(aggregator, request, clock)
    if isinstance(request, IncentiveRequest):
        return _incentive(aggregator, request, clock)
    return _dispatch(aggregator, request, clock)


def _dispatch(aggregator: Aggregator, request: DispatchRequest, clock: Clock) -> Preview:
    with aggregator.lock:
        request, slot = request.placed(now := clock()), slot_of(now)
        others = [each for each in aggregator.dispatch.requests.values() if each != request]
        problem = aggregator.dispatch.problem([*others, request], now)
        power = fleet_power(aggregator, slot, HORIZON_SLOTS, now)
    homes, found = rough_split(problem.homes, problem.groups, problem.ask, aggregator.dispatch.cluster)
    expected_kw, (min_kw, max_kw) = (
        found.grid_kw.sum(axis=0) + problem.fixed_kw,
        fleet_bounds([*others, request], slot, HORIZON_SLOTS),
    )
    power.expected_kw, power.min_kw, power.max_kw = (to_wire_with_gaps(kw, 2) for kw in (expected_kw, min_kw, max_kw))
    start, lasts = request.start or now, np.isfinite(request.by_slot(slot, HORIZON_SLOTS))
    misses_kw = np.abs(expected_kw - np.clip(expected_kw, min_kw, max_kw)) * lasts
    missed_kw = float(misses_kw.max())
    notes = {
        _BEYOND if start > now else "it asks for nothing in the next 24 hours": not lasts.any(),
        "the shortfall is only in this quarter-hour, part of which is over": (
            missed_kw > TOLERANCE_KW >= misses_kw[1:].max() and lasts[1]
        ),
        "no home that can be moved is online": not homes,
        "the cost and the comfort are those of the next 24 hours": (
            lasts.any() and not request.is_over(start_of(slot + HORIZON_SLOTS - 1))
        ),
        "the cost and the comfort include the other requests that stand": bool(others),
        "devices with learned models are estimated by their ranges": bool(problem.groups),
    }
    used = effects.warmth_used(homes, found)
    comfort = "Every device stays within its resident's limits."
    if len(moved := used[used > 0.01]):
        comfort += f" In {len(moved)} of the homes, rooms or hot water move {moved.mean():.0%} of the way to a limit."
    moved_kw = sum((window(h.planned_kw, 0, 0, HORIZON_SLOTS, h.planned_kw[-1]) for h in homes), 0 * expected_kw)
    moved_kw = moved_kw - found.grid_kw.sum(axis=0)
    return Preview(
        start=start,
        end=request.end,
        homes=len(homes),
        power=power,
        reduction_kw=round(float(moved_kw[lasts].mean()), 3) if lasts.any() else None,
        shortfall_kw=round(missed_kw, 3) * (missed_kw > TOLERANCE_KW) if lasts.any() and not request.price else None,
        cost=round(max(effects.added_cost(homes, found), 0), 4) if lasts.any() else None,
        comfort=comfort,
        notes=[note for note, applies in notes.items() if applies],
    )


def _shed(aggregator: Aggregator, request: ShedRequest, clock: Clock) -> Preview:
    with aggregator.lock:
        request, members = request.placed(now := clock()), aggregator.load_control.available(now)
        aggregator.load_control.check_free(request, now)
        power = fleet_power(aggregator, slot_of(now), HORIZON_SLOTS, now)
    found, effect = forecast.effect(members, request, minute_of(now), aggregator.load_control.cluster)
    _lower(power, 60 * request.steered_minutes.start, 60, effect.delivered_kw)
    mean_kw, rate = float(np.nanmean(request.by_minute(found.shed_kw))), aggregator.settlement.rules.load_control_rate
    shortfall_kw = float(np.max(request.slot_kw - found.shed_kw).clip(0).round(2))
    notes = [f"limited by: {'; '.join(found.limited_by)}"] * bool(found.limited_by and shortfall_kw)
    notes += ["no rate is set for a shed: see load_control_rate in [settlement]"] * (not rate)
    comfort = (
        f"Rooms move up to {effect.drift_k.mean():.1f} K from their setpoints on average, and the furthest "
        f"{effect.drift_k.max():.1f} K. Each gateway keeps its room within the resident's band."
    )
    return Preview(
        start=from_epoch(60 * request.shed_minutes.start),
        end=from_epoch(60 * request.shed_minutes.stop),
        homes=len({member.key[0] for member in members}),
        power=power,
        reduction_kw=round(mean_kw, 3),
        shortfall_kw=shortfall_kw,
        cost=round(float(rate * effect.shed_kwh.clip(0).sum() + effect.added_cost.clip(0).sum()), 4),
        comfort=comfort if members else "No room is affected.",
        notes=[*notes, "the cost is a rough estimate: what the shed adds to homes' bills can make it much higher"],
    )


def _incentive(aggregator: Aggregator, request: IncentiveRequest, clock: Clock) -> Preview:
    with aggregator.lock:
        request = aggregator.incentives.placed(request, now := clock())
        power = fleet_power(aggregator, slot_of(now), HORIZON_SLOTS, now)
        sample = incentive_outlook.sample(aggregator.incentives.desk, request, now)
    found = incentive_outlook.expect(sample, request)
    start, end = request.span
    if found.reduction_kw is not None:
        _lower(power, start, SLOT_SECONDS, np.full(round(request.span.hours / SLOT_HOURS), found.reduction_kw))
    return Preview(
        start=from_epoch(start),
        end=from_epoch(end),
        homes=found.homes,
        power=power,
        reduction_kw=found.reduction_kw,
        shortfall_kw=None if found.reduction_kw is None else round(max(request.target_kw - found.reduction_kw, 0), 2),
        cost=found.cost,
        comfort="Each home decides for itself, and keeps every device within its resident's limits.",
        notes=found.notes,
    )


def _lower(power: FleetPower, start: float, step_seconds: int, reduction_kw: Floats) -> None:
    """Takes a series that begins at `start` off the expected power."""
    slots = (start - power.start.timestamp() + step_seconds * np.arange(len(reduction_kw))) // SLOT_SECONDS
    means_kw = np.bincount(slots.astype(int), reduction_kw * step_seconds / SLOT_SECONDS, HORIZON_SLOTS)
    power.expected_kw = to_wire_with_gaps(np.array(power.expected_kw, float) - means_kw[:HORIZON_SLOTS], 2)
