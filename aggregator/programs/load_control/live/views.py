"""What a shed would deliver, cost and do to comfort, and how one is going."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from aggregator.programs.base import Context
from aggregator.programs.fleet_forecast import FleetPower
from aggregator.programs.load_control.live import forecast
from aggregator.programs.load_control.live.members import Member
from aggregator.programs.load_control.live.records import ShedRecord
from aggregator.programs.load_control.live.requests import ShedRequest, minute_of
from aggregator.programs.views import Preview, Progress
from hearth_runtime.slots import from_epoch


def preview_of(
    request: ShedRequest, members: Sequence[Member], power: FleetPower, now: datetime, context: Context
) -> Preview:
    found, effect = forecast.effect(members, request, minute_of(now), context.cluster)
    power.lower(60 * request.steered_minutes.start, 60, effect.delivered_kw)
    mean_kw, rate = float(np.nanmean(request.by_minute(found.shed_kw))), context.settlement.rules.load_control_rate
    shortfall_kw = float(np.max(request.slot_kw - found.shed_kw).clip(0).round(2))
    notes = [f"limited by: {'; '.join(found.limited_by)}"] if found.limited_by and shortfall_kw else []
    if not rate:
        notes.append("no rate is set for a shed: see load_control_rate in [settlement]")
    comfort = (
        f"Rooms move up to {effect.drift_k.mean():.1f} K from their setpoints on average, and the furthest "
        f"{effect.drift_k.max():.1f} K. Each gateway keeps its room within the resident's band."
    )
    return Preview(
        title=request.title,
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
