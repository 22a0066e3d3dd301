"""How far a group's power can fall before an export limit would have other homes undo the reduction."""

import math
from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

import numpy as np

from aggregator.programs.base import Context
from aggregator.span import Span
from hearth_runtime.slots import SLOT_SECONDS, Floats, slot_starts


class ExportRoom(NamedTuple):
    kw: Floats
    """In each quarter-hour that the span touches. It is infinite where no limit or no forecast is known."""
    limit: str = ""
    """The tightest, in words."""


def export_room(
    context: Context, group: str, weights: Mapping[str, float], span: Span, now: datetime, own_id: int | None = None
) -> ExportRoom:
    """A reduction is taken to fall on the homes of `weights` in proportion, which matters to a subgroup's limit."""
    first, groups = int(span.start // SLOT_SECONDS), context.fleet.groups
    count = math.ceil(span.end / SLOT_SECONDS) - first
    starts, room, weight_in = slot_starts(first, count), ExportRoom(np.full(count, np.inf)), dict[str, float]()
    for home in filter(None, map(context.fleet.get, weights)):
        for name in groups.line(home.group):
            weight_in[name] = weight_in.get(name, 0) + weights[home.name]
    others = [each for each in context.calendar.bookings(now) if each.reduction_kw and each.id != own_id]
    for name in groups.names:
        share = 1.0 if name in groups.line(group) else weight_in.get(name, 0) / (sum(weights.values()) or 1)
        if not share or np.isinf(min_kw := context.calendar.bounds(first, count, name)[0]).all():
            continue
        power = context.forecaster.power(first, count, now, name)
        # Where the homes' own plans pass the limit, it is only schedules that keep the expected power inside.
        room_kw = np.fmin(np.array(power.expected_kw, float), np.array(power.baseline_kw, float)) - min_kw
        for other in others:
            if groups.share_homes(name, other.group):
                room_kw[(other.span.start < starts + SLOT_SECONDS) & (starts < other.span.end)] -= other.reduction_kw
        room_kw = np.where(np.isnan(room_kw), np.inf, room_kw.clip(0) / share)
        limit = f"the export limit of the group {name}" if room_kw.min() < room.kw.min() else room.limit
        room = ExportRoom(np.minimum(room.kw, room_kw), limit)
    return room
