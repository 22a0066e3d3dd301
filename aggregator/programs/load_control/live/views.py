"""What a shed would deliver, cost and do to comfort, and how one is going."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from aggregator.programs.base import Context
from aggregator.programs.export_room import ExportRoom
from aggregator.programs.fleet_forecast import FleetPower
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.members import Member
from aggregator.programs.load_control.live.outcomes import outcomes
from aggregator.programs.load_control.live.records import ShedRecord
from aggregator.programs.load_control.live.requests import ShedRequest, minute_of
from aggregator.programs.views import Preview, Progress, likely_range
from hearth_runtime.errors import InputError
from hearth_runtime.slots import from_epoch

_LATE_MINUTES, _DELIVERY_DOUBT, _COST_DOUBT = 0.8, 0.015, 0.05


def preview_of(
    request: ShedRequest,
    members: Sequence[Member],
    room: ExportRoom,
    power: FleetPower,
    now: datetime,
    context: Context,
) -> Preview:
    minute, rate = minute_of(now), context.settlement.rules.load_control_rate
    promise = forecast.delivery(members, request, minute, context.cluster).within(room)
    if why_void := promise.why_void:
        raise InputError(why_void)
    found = outcomes(members, request, promise, minute, rate, context.cluster)
    power.lower(60 * request.steered_minutes.start, 60, found.delivered_kw)
    mean_kw, cost = float(np.nanmean(request.by_minute(promise.shed_kw))), float(found.cost.mean())
    shortfall_kw = float(np.max(request.slot_kw - promise.shed_kw).clip(0).round(2))
    notes = [f"limited by: {'; '.join(promise.limited_by)}"] if promise.limited_by and shortfall_kw else []
    if not rate:
        notes.append("no rate is set for a shed: see load_control_rate in [settlement]")
    comfort = (
        f"Rooms move up to {found.drift_k.mean():.1f} K from their setpoints on average, and the furthest "
        f"{found.drift_k.max():.1f} K. Each gateway keeps its room within the resident's band."
    )
    # A unit that answers late, or not at all, is a large part of a short shed by a few.
    late_kw = _LATE_MINUTES * float(np.linalg.norm([member.model.rated_kw for member in members])) / request.minutes
    doubt_kw = float(np.hypot(late_kw, _DELIVERY_DOUBT * mean_kw))
    return Preview(
        title=request.title,
        start=from_epoch(60 * request.shed_minutes.start),
        end=from_epoch(60 * request.shed_minutes.stop),
        homes=len({member.key[0] for member in members}),
        power=power,
        reduction_kw=round(mean_kw, 3),
        reduction_range_kw=likely_range(found.reduction_kw, doubt_kw),
        shortfall_kw=shortfall_kw,
        cost=round(cost, 4),
        cost_range=likely_range(found.cost, _COST_DOUBT * cost, least=0),
        comfort=comfort,
        notes=notes,
    )


def add_progress(progress: Progress, record: ShedRecord) -> None:
    request = record.request
    delivered_kw = record.delivered_by_minute()[request.lead_minutes :][: request.minutes]
    progress.asked_kw, progress.promised_kw = (
        round(float(np.nanmean(request.by_minute(np.array(kw)))), 3) for kw in (request.slot_kw, record.promised_kw)
    )
    progress.delivered_kw = round(float(np.nanmean(delivered_kw)), 3) if np.isfinite(delivered_kw).any() else None
    progress.answers = {"taking part": record.units - record.dropped_out, "dropped out": record.dropped_out}
    progress.answered_by = "unit"
    if record.limited_by and progress.promised_kw < progress.asked_kw:
        progress.notes = [f"limited by: {'; '.join(record.limited_by)}"]
