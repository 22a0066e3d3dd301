"""What an event's payloads ask of the fleet, in kW or per kWh, and what that comes to in each quarter-hour."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aggregator.openadr.settings import OpenAdrSettings
from aggregator.openadr.timing import Timing
from aggregator.openadr.wire import FOREVER, MOST_VALUES, PayloadDescriptor
from energy_data.sources.replies import quoted
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT_SECONDS, Floats

REQUEST_FIELDS = {
    "IMPORT_CAPACITY_LIMIT": "limit_kw",
    "EXPORT_CAPACITY_LIMIT": "export_limit_kw",
    "SIMPLE": "limit_kw",
    "DISPATCH_SETPOINT": "target_kw",
    "PRICE": "price",
}
KW_IN = {"W": 0.001, "KW": 1.0, "MW": 1000.0}
KWH_IN = {f"{unit}H": size for unit, size in KW_IN.items()}
_MOST_KW, _MOST_PRICE = 1e9, 1e4


@dataclass(frozen=True)
class Steps:
    """One payload's values through one pass of the intervals. They do not overlap. A limit of infinity is none."""

    starts: Floats
    ends: Floats
    values: Floats
    is_limit: bool

    def by_slot(self, timing: Timing, first_slot: int, count: int) -> Floats:
        """A limit holds in each slot that it touches, any other mean where it covers half. NaN elsewhere."""
        since = first_slot * SLOT_SECONDS
        until = min(since + count * SLOT_SECONDS, timing.end)
        first_pass = max(0, math.floor((since - timing.start) / timing.pass_seconds))
        passes = np.arange(first_pass, max(first_pass, math.ceil((until - timing.start) / timing.pass_seconds)))
        starts, ends = (
            (np.clip(times + passes[:, None] * timing.pass_seconds, since, until).ravel() - since).round(3)
            for times in (self.starts, self.ends)
        )
        inside = starts < ends
        starts, ends, values = starts[inside], ends[inside], np.tile(self.values, len(passes))[inside]
        # Cut at the slots' edges, so that each part has one step and one slot.
        edges = np.unique(np.concatenate([starts, ends, np.arange(count + 1) * SLOT_SECONDS]))
        steps = np.searchsorted(ends, edges[:-1], side="right")
        covered = np.append(starts, np.inf)[steps] <= edges[:-1]
        slots, values = (edges[:-1][covered] // SLOT_SECONDS).astype(np.intp), values[steps[covered]]
        result = np.full(count, np.nan)
        if self.is_limit:
            np.fmin.at(result, slots, values)
        else:
            lengths = np.diff(edges)[covered]
            seconds, sums = (np.bincount(slots, weights, count) for weights in (lengths, lengths * values))
            np.divide(sums, seconds, out=result, where=seconds >= SLOT_SECONDS / 2)
        return result.round(7)


def read_steps(kind: str, timing: Timing, described: PayloadDescriptor, settings: OpenAdrSettings) -> Steps:
    rows: list[tuple[float, float, float]] = []
    for start, end, interval in timing.spans:
        given = [payload.values for payload in interval.payloads if payload.type == kind]
        if len(given) > 1 or [] in given:
            raise InputError(f"interval {interval.id} must have one list of values for {kind}")
        for values in given:
            if len(rows) + len(values) > MOST_VALUES:
                raise InputError(f"{kind} has more than the limit of {MOST_VALUES:,} values")
            if len(values) > 1 and end >= FOREVER:
                raise InputError(f"interval {interval.id} has no end, so several values cannot share it")
            seconds = (end - start) / len(values)
            for at, value in enumerate(values):
                converted = _converted(kind, value, seconds, described, settings)
                rows.append((start + at * seconds, start + (at + 1) * seconds, converted))
    if timing.repeats and len(rows) * 86400 / timing.pass_seconds > MOST_VALUES:
        raise InputError(f"{kind} repeats with more than the limit of {MOST_VALUES:,} values a day")
    starts, ends, numbers = np.array(sorted(rows)).T
    if (ends[:-1] > starts[1:] + 1e-3).any():
        raise InputError(f"two of its intervals give {kind} for the same time")
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    return Steps(starts, ends, numbers, REQUEST_FIELDS[kind].endswith("limit_kw"))


def _converted(kind: str, value: Any, seconds: float, described: PayloadDescriptor, settings: OpenAdrSettings) -> float:
    if type(value) not in (int, float) or not abs(value) < 1e15:
        raise InputError(f"{kind} has {quoted(value)!r}, which is no usable number")
    if kind == "SIMPLE":
        if value not in (0, 1, 2, 3):
            raise InputError(f"SIMPLE has level {value:g}, and the levels are 0 to 3")
        if settings.simple_limits_kw is None:
            raise InputError("SIMPLE has no meaning yet. Set simple_limits_kw in [openadr]")
        return (math.inf, *settings.simple_limits_kw)[int(value)]
    if kind == "PRICE":
        if settings.currency is None:
            raise InputError("PRICE needs the currency of the homes' tariffs. Set currency in [openadr]")
        if (described.currency or settings.currency).upper() != settings.currency:
            raise InputError(f"PRICE is in {quoted(described.currency)}, and the fleet's is {settings.currency}")
        if abs(price := float(value) / unit_size(kind, described.units or "KWH", KWH_IN)) > _MOST_PRICE:
            raise InputError(f"a PRICE of {price:g} per kWh cannot be right")
        return price
    if kind.endswith("CAPACITY_LIMIT"):
        size = unit_size(kind, described.units or "KW", KW_IN)
    else:
        size = unit_size(kind, described.units, KW_IN | {unit: kwh * 3600 / seconds for unit, kwh in KWH_IN.items()})
    if not 0 <= (kw := float(value) * size) <= _MOST_KW:
        raise InputError(f"{kind} of {kw:g} kW is negative or too large")
    return kw


def unit_size(kind: str, units: str | None, sizes: dict[str, float]) -> float:
    if units is None or units.upper() not in sizes:
        given = "names no units" if units is None else f"is in {quoted(units)}"
        raise InputError(f"{kind} {given}, and must be in one of {', '.join(sizes)}")
    return sizes[units.upper()]
