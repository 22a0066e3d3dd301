"""Which reports a descriptor asks for, and what each says. A value that was not measured is marked or left out."""

import hashlib
import math
from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from aggregator.fleet.groups import FLEET
from aggregator.openadr.payloads import KW_IN, KWH_IN, unit_size
from aggregator.openadr.settings import OpenAdrSettings
from aggregator.openadr.timing import Span, Timing
from aggregator.openadr.wire import MOST_VALUES, ReportDescriptor
from aggregator.store.timeline import Past
from energy_data.sources.replies import quoted
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT_SECONDS, from_epoch

_UNITS = {"USAGE": KWH_IN, "DELTA_USAGE": KWH_IN, "DEMAND": KW_IN, "BASELINE": KWH_IN | KW_IN}
_READING_TYPES = "DIRECT_READ", "SUMMED", "MEAN", "AVERAGE", "ESTIMATED"
_MOST_DAYS = 62
_WHOLE, _LEAST_COVERAGE = 0.999, 0.5


@dataclass(frozen=True)
class Series:
    """`count` reports, each of `size` intervals. The first ends with interval `first`, and the next `step` later."""

    kind: str
    units: str
    reading_type: str
    resource: str
    timing: Timing
    first: int
    size: int
    step: int
    count: int
    report_intervals: str
    group: str

    def spans(self, number: int) -> list[Span]:
        last = self.first + number * self.step
        return [self.timing.span(at) for at in range(max(0, last - self.size + 1), min(last + 1, self.timing.count))]

    def end(self, number: int) -> float:
        return self.timing.span(min(self.first + number * self.step, self.timing.count - 1)).end

    def ended_before(self, time: float) -> int:
        return bisect_left(range(self.count), time, key=self.end)

    def name(self, event_id: str, spans: list[Span]) -> str:
        """The same for the same report, which is how the store and the VTN know it again."""
        said: tuple[object, ...] = event_id, self.units, self.reading_type, self.resource, [span[:2] for span in spans]
        said = said if self.group == FLEET else (*said, self.group)
        return f"{self.kind}-{hashlib.sha256(repr(said).encode()).hexdigest()[:20]}"


def read_series(asked: ReportDescriptor, timing: Timing, settings: OpenAdrSettings, groups: tuple[str, ...]) -> Series:
    """`groups` are the event's."""
    if (kind := asked.payload_type) not in _UNITS:
        raise InputError(f"{quoted(kind)} is not one of {', '.join(_UNITS)}")
    if not asked.historical:
        raise InputError(f"{kind} is asked for as a forecast")
    if asked.reading_type not in (None, *_READING_TYPES) and (kind, asked.reading_type) != ("BASELINE", "FORECAST"):
        raise InputError(f"{kind} cannot be read as {quoted(asked.reading_type)}")
    if asked.targets and settings.ven_name not in asked.targets and not (groups := settings.groups_of(asked.targets)):
        raise InputError(
            f"{kind} is asked of {quoted(', '.join(asked.targets))}, which is neither the fleet nor a group"
        )
    if len(groups) > 1:
        raise InputError(f"{kind} is asked of several groups at once")
    unit_size(kind, units := asked.units or ("KW" if kind == "DEMAND" else "KWH"), _UNITS[kind])
    first, size, step = _rhythm(asked, timing)
    count = 1 + max(0, math.ceil((timing.count - 1 - first) / step))
    if first + (count - 1) * step - size + 1 >= timing.count:
        count -= 1
    if not count or asked.start_interval >= timing.count:
        raise InputError(f"{kind} is asked for from an interval that the event lacks")
    count = count if asked.repeat < 0 else min(count, asked.repeat)
    reading_type = asked.reading_type or ("MEAN" if kind == "DEMAND" else "DIRECT_READ")
    resource = "AGGREGATED_REPORT" if asked.aggregate else settings.ven_name
    if (group := groups[0]) != FLEET and not asked.aggregate:
        resource = min(target for target, named in settings.groups.items() if named == group)
    series = Series(
        kind, units.upper(), reading_type, resource, timing, first, size, step, count, asked.report_intervals, group
    )
    if size > MOST_VALUES:
        raise InputError(f"{kind} would hold more than {MOST_VALUES:,} intervals")
    if count > 1 and series.end(count - 1) - series.end(0) < (count - 2) * SLOT_SECONDS / 3:
        raise InputError(f"{kind} is asked for more often than every five minutes")
    check_length(kind, series.spans(0))
    return series


def check_length(kind: str, spans: list[Span]) -> None:
    if len(slots_of(spans)) * SLOT_SECONDS > _MOST_DAYS * 86400:
        raise InputError(f"{kind} would cover more than {_MOST_DAYS} days")


def _rhythm(asked: ReportDescriptor, timing: Timing) -> tuple[int, int, int]:
    is_single = asked.repeat == 1
    whole = timing.count if is_single and timing.count <= MOST_VALUES else len(timing.spans)
    every = asked.frequency if asked.frequency > 0 and not is_single else None
    size = asked.num_intervals if asked.num_intervals > 0 else every or whole
    step = every or size
    if asked.start_interval < 0:
        return max(whole, size) - 1 if is_single else step - 1, size, step
    # If as many intervals do not lie before startInterval, they are counted on from it.
    counts_on = asked.num_intervals > asked.start_interval + 1
    return asked.start_interval + (size - 1 if counts_on else 0), size, step


def slots_of(spans: list[Span]) -> range:
    return range(int(spans[0].start // SLOT_SECONDS), math.ceil(max(span.end for span in spans) / SLOT_SECONDS))


def is_whole(past: Past) -> bool:
    return bool((past.coverage >= _WHOLE).all() and np.isfinite(past.baseline_kw).all())


def write_report(series: Series, event_id: str, spans: list[Span], past: Past, ven_name: str) -> dict[str, Any]:
    """`past` is of `slots_of(spans)`."""
    intervals, qualities, first_slot = [], set(), slots_of(spans).start
    for number, span in enumerate(spans if series.report_intervals == "INTERVALS" else _in_quarter_hours(spans)):
        value, quality = _value(series, span, past, first_slot)
        qualities.add(quality)
        payloads: list[dict[str, Any]] = [] if value is None else [{"type": series.kind, "values": [value]}]
        payloads.append({"type": "DATA_QUALITY", "values": [quality]})
        start = from_epoch(round(span.start)).isoformat().replace("+00:00", "Z")
        period = {"start": start, "duration": f"PT{round(span.end - span.start)}S"}
        interval_id = number if series.report_intervals == "OPEN_INTERVALS" else span.interval.id
        intervals.append({"id": interval_id, "intervalPeriod": period, "payloads": payloads})
    reading_type = "ESTIMATED" if "ESTIMATED" in qualities else series.reading_type
    described = {"payloadType": series.kind, "readingType": reading_type, "units": series.units}
    return {
        "eventID": event_id,
        "clientName": ven_name,
        "reportName": series.name(event_id, spans),
        "payloadDescriptors": [
            {"objectType": "REPORT_PAYLOAD_DESCRIPTOR", **each} for each in (described, {"payloadType": "DATA_QUALITY"})
        ],
        "resources": [{"resourceName": series.resource, "intervals": intervals}],
    }


def _in_quarter_hours(spans: list[Span]) -> list[Span]:
    """As finely as the fleet is metered, unless that makes the report too large."""
    if sum(len(slots_of([span])) for span in spans) > MOST_VALUES:
        return spans
    return [
        Span(start, end, span.interval)
        for span in spans
        for start, end in pairwise([span.start, *(slot * SLOT_SECONDS for slot in slots_of([span])[1:]), span.end])
    ]


def _value(series: Series, span: Span, past: Past, first_slot: int) -> tuple[float | None, str]:
    slots = slots_of([span])
    part = slice(slots.start - first_slot, slots.stop - first_slot)
    hours = np.diff((np.arange(slots.start, slots.stop + 1) * SLOT_SECONDS).clip(span.start, span.end)) / 3600
    coverage, baseline_kwh = past.coverage[part], float(past.baseline_kw[part] @ hours)
    used_kwh = float(past.power_kw[part] @ hours) if (coverage >= _LEAST_COVERAGE).all() else math.nan
    kwh = {"BASELINE": baseline_kwh, "DELTA_USAGE": used_kwh - baseline_kwh}.get(series.kind, used_kwh)
    if not math.isfinite(kwh):
        return None, "MISSING"
    is_metered = series.kind in ("USAGE", "DEMAND")
    # The specification has no negative usage or demand.
    kwh = max(kwh, 0.0) if is_metered else kwh
    value = kwh / KWH_IN[series.units] if series.units in KWH_IN else kwh / float(hours.sum()) / KW_IN[series.units]
    is_aligned = span.start % SLOT_SECONDS == span.end % SLOT_SECONDS == 0
    # With no baseline the aggregator was not running, and does not know how many homes there were to hear from.
    is_measured = is_metered and is_aligned and (coverage >= _WHOLE).all() and math.isfinite(baseline_kwh)
    return round(value, 6), "OK" if is_measured else "ESTIMATED"
