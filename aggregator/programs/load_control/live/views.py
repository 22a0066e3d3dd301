"""What a shed would deliver, cost and do to comfort, how one is going, and a home's part in it."""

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
from aggregator.programs.views import Delivery, Device, Event, Following, Preview, Progress, likely_range, mean_of
from aggregator.store.sql import Sql
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats, from_epoch

_LATE_MINUTES, _DELIVERY_DOUBT, _COST_DOUBT = 0.8, 0.015, 0.05
_LABELS = {"preparing": "Preparing for a shed", "shedding": "Being shed", "recovering": "Recovering from a shed"}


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


def delivery_of(record: ShedRecord) -> Delivery:
    """Once minutes are reported, the promise too is that of those, so that the two compare."""
    request = record.request
    delivered_kw = record.delivered_by_minute()[request.lead_minutes :][: request.minutes]
    promised_kw = _by_shed_minute(record, record.promised_kw)
    is_reported = np.isfinite(delivered_kw)
    return Delivery(
        promised_kw=mean_of(promised_kw[is_reported] if is_reported.any() else promised_kw),
        delivered_kw=mean_of(delivered_kw),
        source="the units' reports",
    )


def following(record: ShedRecord, now: datetime) -> Following | None:
    if (label := _LABELS.get(record.phase(now))) is None:
        return None
    return Following(label=label, detail=f"its units are switched for a shed from {record.request.shed_span}")


def device_of(member: Member) -> Device:
    model, report = member.model, member.report
    state = (
        f"it is {'on' if report.on else 'off'}, with the room at {report.air_c:.1f} °C, set to {model.setpoint_c:.1f}"
    )
    state += f". It is left to its thermostat: {report.declined}" if report.declined else ""
    state += "" if member.is_heard else f". That was at {from_epoch(int(member.reported.timestamp())).isoformat()}"
    kind = f"{'Heats' if model.mode == 'heat' else 'Cools'}, with {model.rated_kw:.1f} kW, and can be switched"
    return Device(name=member.key[1], kind=kind, state=state)


def part_in(sql: Sql, home: str, event: Event) -> str:
    query = "SELECT unit, shed_kwh FROM shares WHERE request = ? AND home = ? ORDER BY unit"
    units = [f"{kwh:.2f} kWh with {unit}" for unit, kwh in sql.execute(query, [event.id, home])]
    return f"by its own reports, it has shed {' and '.join(units)}" if units else ""


def add_progress(progress: Progress, record: ShedRecord) -> None:
    asked_kw, promised_kw = (
        mean_of(_by_shed_minute(record, kw)) or 0.0 for kw in (record.request.slot_kw, record.promised_kw)
    )
    progress.asked_kw = asked_kw
    progress.answers = {"taking part": record.units - record.dropped_out, "dropped out": record.dropped_out}
    progress.answered_by = "unit"
    if record.limited_by and promised_kw < asked_kw:
        progress.notes = [f"limited by: {'; '.join(record.limited_by)}"]


def _by_shed_minute(record: ShedRecord, slots_kw: Sequence[float] | Floats) -> Floats:
    """A record that was rebuilt after damage to the store has no promise."""
    request = record.request
    known_kw = np.array(slots_kw) if len(slots_kw) else np.full(len(request.slot_kw), np.nan)
    return request.by_minute(known_kw)[request.lead_minutes :][: request.minutes]
