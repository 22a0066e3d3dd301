"""Green Button (NAESB ESPI): an Atom feed whose entries are tied together by their links."""

import logging
from array import array
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from energy_data.file_hints import Hints
from energy_data.intervals import Intervals, net_of
from energy_data.series_files.registers import looks_cumulative, register_power
from hearth_runtime.errors import InputError
from hearth_runtime.files.documents import xml_elements

log = logging.getLogger(__name__)

_WATT_HOURS, _WATTS = "72", "38"
_FORWARD, _NET, _REVERSE = "1", "4", "19"
_ELECTRIC_COMMODITIES = ("0", "1", "2")
_CUMULATIVE = ("1", "2", "3", "9")
_LARGEST_READING = 1e15


@dataclass
class _Entry:
    kind: str = ""
    title: str = ""
    links: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    fields: dict[str, str] = field(default_factory=dict)
    readings: "array[float]" = field(default_factory=lambda: array("d"))
    """Start, duration and value, over and over."""


def read_green_button(text: str, hints: Hints) -> Intervals:
    """Net electric power. The caller names the file in an error."""
    streams = _streams(_entries(text))
    if not streams:
        raise InputError("XML, but neither Green Button data with readings nor a reply of ENTSO-E")
    meters: dict[str, dict[str, list[Intervals]]] = defaultdict(lambda: defaultdict(list))
    for point, kind, readings in streams:
        electric = point.fields.get("kind", "0") == "0" and kind.get("commodity", "1") in _ELECTRIC_COMMODITIES
        flow = kind.get("flowDirection", _FORWARD)
        if electric and kind.get("uom") in (_WATT_HOURS, _WATTS):
            name = f"{point.title} {''.join(point.links['self']).rpartition('/')[2]}".strip()
            meters[name][flow if flow in (_NET, _REVERSE) else _FORWARD].append(_power(readings, kind, hints))
    if not meters:
        raise InputError("holds no readings of electricity in Wh or W")
    names = [name for name in meters if (hints.column or "").casefold() in name.casefold()]
    if len(names := [name for name in names if name == hints.column] or names) != 1:
        cause = "holds several meters" if names else f"has no meter {hints.column!r}"
        raise InputError(f"{cause}. Give --column with one of {', '.join(meters)}")
    flows = {flow: _finest(rivals) for flow, rivals in meters[names[0]].items()}
    if _NET in flows:
        return flows[_NET]
    return net_of(*([flows[flow]] if flow in flows else [] for flow in (_FORWARD, _REVERSE)))


def _entries(text: str) -> list[_Entry]:
    entries, entry = [], _Entry()
    for element in xml_elements(text):
        match element.tag:
            case "IntervalReading":
                texts = [element.findtext(path) for path in ("timePeriod/start", "timePeriod/duration", "value")]
                try:
                    entry.readings.extend([float(texts[0] or ""), float(texts[1] or "nan"), float(texts[2] or "nan")])
                except ValueError:
                    raise InputError(f"a reading's start, duration and value are not numbers: {texts}") from None
                element.clear()
            case "UsagePoint" | "ReadingType" | "MeterReading" | "IntervalBlock":
                entry.kind = element.tag
                entry.fields = {part.tag: (part.text or "").strip() for part in element.iter() if not len(part)}
                element.clear()
            case "entry":
                entry.title = (element.findtext("title") or "").strip()
                for link in element.iterfind("link"):
                    entry.links[link.get("rel", "")].append(link.get("href", "").rstrip("/"))
                entries.append(entry)
                entry = _Entry()
                element.clear()
    return entries


def _streams(entries: list[_Entry]) -> list[tuple[_Entry, dict[str, str], "array[float]"]]:
    """Each meter reading's usage point, reading type and readings. Where links fail, the entry before serves."""
    linked = {
        (entry.kind, href): entry
        for entry in entries
        for href in entry.links["self"] + (entry.links["related"] if entry.kind != "ReadingType" else [])
    }

    def owner(kind: str, entry: _Entry) -> _Entry | None:
        hrefs = entry.links["up"] + [href.rsplit("/", cut)[0] for href in entry.links["self"] for cut in (1, 2)]
        hrefs = entry.links["related"] if kind == "ReadingType" else hrefs
        return next((linked[kind, href] for href in hrefs if (kind, href) in linked), None)

    latest = {entry.kind: entry for entry in reversed(entries)}
    streams: dict[tuple[int, int], tuple[_Entry, dict[str, str], array[float]]] = {}
    nothing = _Entry()
    for entry in entries:
        latest[entry.kind] = entry
        if entry.readings:
            reading = owner("MeterReading", entry) or latest.get("MeterReading", nothing)
            point = owner("UsagePoint", reading) or latest.get("UsagePoint", nothing)
            if (kind := owner("ReadingType", reading) or latest.get("ReadingType")) is None:
                raise InputError("has no ReadingType, so the unit of its readings is unknown")
            streams.setdefault((id(point), id(kind)), (point, kind.fields, array("d")))[2].extend(entry.readings)
    return list(streams.values())


def _power(readings: "array[float]", kind: dict[str, str], hints: Hints) -> Intervals:
    rows = np.array(readings).reshape(-1, 3)
    try:
        scale = 10.0 ** (int(kind.get("powerOfTenMultiplier") or 0) - 3)
        rows[np.isnan(rows[:, 1]), 1] = int(kind.get("intervalLength") or 0)
    except (ValueError, OverflowError):
        raise InputError("a ReadingType's multiplier or interval length is not a usable number") from None
    starts, seconds, values = np.unique(rows[np.isfinite(rows[:, 2])], axis=0).T
    if not ((starts > 0) & ((seconds == 0) | (seconds >= 1)) & (seconds < 7e9 - starts)).all():
        raise InputError("a reading's start or duration is not a time in epoch seconds")
    if float(np.abs(values).max(initial=0)) * scale > _LARGEST_READING:
        raise InputError("a reading is too large to be right. Check its value and the ReadingType's multiplier")
    values = values * scale
    if hints.counter or (kind.get("accumulationBehaviour") in _CUMULATIVE and looks_cumulative(values)):
        ends, once = np.unique(starts + seconds, return_index=True)
        return register_power(ends, values[once], "the register")
    starts, seconds, values = starts[seconds > 0], seconds[seconds > 0], values[seconds > 0]
    for at in np.flatnonzero(starts[1:] < (starts + seconds)[:-1])[:1]:
        raise InputError(f"the readings that start at {starts[at]:.0f} and {starts[at + 1]:.0f} overlap")
    return Intervals(starts, starts + seconds, values * 3600 / seconds if kind["uom"] == _WATT_HOURS else values)


def _finest(rivals: list[Intervals]) -> Intervals:
    """A meter may be given by the quarter-hour and again by the day, or in one piece for each period."""
    kept: list[Intervals] = []
    for rival in sorted(filter(len, rivals), key=len, reverse=True)[:100]:
        if all(rival.ends[-1] <= other.starts[0] or rival.starts[0] >= other.ends[-1] for other in kept):
            kept.append(rival)
        else:
            log.warning("%d readings repeat a period that finer ones cover, and are left out", len(rival))
    return net_of(kept, [])
