"""What a request has delivered at the meters, and what the console shows of a home under schedules."""

import math
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from aggregator.fleet.homes import Home
from aggregator.programs.dispatch.repayment import followed
from aggregator.programs.dispatch.requests import DispatchRequest, Sale
from aggregator.programs.fleet_forecast import LEAST_COVERAGE, FleetPower, past_of
from aggregator.programs.preview_log import kept_preview
from aggregator.programs.views import Delivery, Device, Event, Following, HomeBounds, mean_of
from aggregator.span import Span
from aggregator.store import Store
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, Floats, slot_of, to_wire_with_gaps, window
from hearth_runtime.web.pages import count_of, number

_METERS = "the meters"
_ANSWERS = {"accepted": "the home has accepted it", "partial": "the home has accepted a part of it"}


def delivery_of(store: Store, request: DispatchRequest, event: Event, now: datetime) -> Delivery:
    """Once a quarter-hour is metered, the promise too is that of the metered ones, so that the two compare."""
    first = slot_of(max(event.start, event.made))
    count = max(slot_of(min(event.end or now, event.cancelled or now, now)) - first, 0)
    asked, past = request.by_slot(first, count), past_of(store, request.group, first, count)
    metered_kw = np.where(np.isfinite(asked) & (past.coverage >= LEAST_COVERAGE), past.power_kw, np.nan)
    is_metered = np.isfinite(metered_kw)

    def laid_out(values: object, start: datetime) -> Floats:
        return window(np.array(values, float), slot_of(start), first, count)

    def promise(values: object, start: datetime) -> float | None:
        return mean_of(laid_out(values, start)[is_metered] if is_metered.any() else np.array(values, float))

    if sale := request.sale:
        sold_kw = promise([kw or None for kw in sale.shed_kw], event.start)
        below_kw = laid_out(sale.baseline_kw, event.start) - metered_kw
        source = "the meters, with any shed of the same tender"
        return Delivery(promised_kw=sold_kw, delivered_kw=mean_of(below_kw), source=source)
    if request.target_kw:
        target_kw = promise(request.target_kw, event.start)
        return Delivery(measure="mean power", promised_kw=target_kw, delivered_kw=mean_of(metered_kw), source=_METERS)
    if request.price:
        if (kept := kept_preview(store.sql, event.id)) is None:
            return Delivery(delivered_kw=mean_of(past.baseline_kw - metered_kw), source=_METERS)
        shown = kept.power
        is_priced = np.isfinite(request.by_slot(slot_of(shown.start), len(shown.baseline_kw)))
        moved_kw = np.where(is_priced, np.array(shown.baseline_kw, float) - np.array(shown.expected_kw, float), np.nan)
        baseline_kw = laid_out(shown.baseline_kw, shown.start)
        below_kw = np.where(np.isnan(baseline_kw), past.baseline_kw, baseline_kw) - metered_kw
        return Delivery(promised_kw=promise(moved_kw, shown.start), delivered_kw=mean_of(below_kw), source=_METERS)
    is_import = request.export_limit_kw is None
    flow_kw = metered_kw if is_import else np.maximum(-metered_kw, 0)
    return Delivery(
        measure="peak import" if is_import else "peak export",
        promised_kw=request.limit_kw if is_import else request.export_limit_kw,
        delivered_kw=round(float(np.nanmax(flow_kw)), 3) if is_metered.any() else None,
        source=_METERS,
    )


def show_sold_baseline(power: FleetPower, sale: Sale, start: datetime) -> None:
    """A chart gets the baseline of the sale, since the homes' own plans change once they have prepared for it."""
    sold_kw = np.where(np.array(sale.shed_kw) > 0, sale.baseline_kw, np.nan)
    baseline_kw = window(sold_kw, slot_of(start), slot_of(power.start), len(power.metered_kw))
    shown_kw = np.where(np.isnan(baseline_kw), np.array(power.baseline_kw, float), baseline_kw)
    power.baseline_kw = to_wire_with_gaps(shown_kw, 2)


def following(home: Home, now: datetime) -> Following | None:
    status = home.reply.status if home.reply else ""
    if (schedule := home.schedule(now)) is None or status == "declined":
        return None
    answer = _ANSWERS.get(status, "the home has not answered yet")
    return Following(
        label="On a schedule", detail=f"the schedule expires at {schedule.expires.isoformat()}, and {answer}"
    )


def devices(home: Home, now: datetime) -> Iterator[Device]:
    """An offer names only the devices that have a learned model."""
    if (offer := home.offer) is None or not 0 <= (at := slot_of(now) - offer.slot) < len(offer.planned_kw):
        return
    for place, (planned_kw, down_kw, up_kw) in enumerate(offer.storages[:, :3, at].tolist(), start=1):
        room = f"and could draw {number(down_kw, 2)} kW less or {number(up_kw, 2)} kW more"
        state = f"it plans {number(planned_kw, 2)} kW, {room}"
        yield Device(name=f"Storage {place}", kind="Such as a battery, a car or a tank", state=state)
    for name, device in offer.learned.items():
        kind = f"By the model {model.manifest.name}" if (model := home.device_models.get(name)) else "Lacks its model"
        yield Device(name=name, kind=kind, state=f"it plans {number(device.planned_kw[at], 2)} kW")


def part_in(store: Store, home: str, event: Event, span: Span) -> str:
    asked = [Span(start.timestamp(), end.timestamp() if end else math.inf) for start, end in event.spans]
    first, last = slot_of(max(event.start, event.made)) * SLOT_SECONDS, event.cancelled or event.end
    within = Span(max(span.start, first), min(span.end, last.timestamp() if last else math.inf))
    slots = followed(store.sql, home, within) if within.hours > 0 else []
    if not (slots := [each for each in slots if any(start <= each.start < end for start, end in asked)]):
        return ""
    kwh = {
        side: sum(max(sign * each.move_kw, 0) for each in slots) * SLOT_HOURS
        for side, sign in (("less", -1), ("more", 1))
    }
    moves = " and ".join(f"{amount:.2f} kWh {side}" for side, amount in kwh.items() if round(amount, 2))
    effect = f"planned to draw {moves} than by its own plan" if moves else "did not have to change its plan"
    return f"it took a schedule in {count_of(len(slots), 'quarter-hour')}, and {effect}"


def home_bounds(store: Store, home: str, first_slot: int, count: int) -> HomeBounds:
    table = np.full((count, 3), np.nan)
    for slot in followed(store.sql, home, Span(first_slot * SLOT_SECONDS, (first_slot + count) * SLOT_SECONDS)):
        if (at := int(slot.start // SLOT_SECONDS) - first_slot) < count:
            table[at] = slot.own_kw, slot.min_kw, slot.max_kw
    return HomeBounds(*np.where(np.isfinite(table), table, np.nan).T)
