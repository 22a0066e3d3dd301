"""Reads whatever a VTN lists as an event. One that cannot be used comes back with the cause."""

import hashlib
import json
import math
import random
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pydantic import ValidationError

from aggregator.fleet.groups import FLEET
from aggregator.openadr.payloads import REQUEST_FIELDS, Steps, read_steps
from aggregator.openadr.reports import Series, read_series
from aggregator.openadr.settings import OpenAdrSettings
from aggregator.openadr.timing import Timing, lay_out
from aggregator.openadr.wire import OBJECT_ID, PayloadDescriptor, WireEvent
from energy_data.sources.replies import quoted
from hearth_runtime.errors import InputError, first_fault
from hearth_runtime.slots import SLOT_SECONDS

_LABELS = "eventName", "createdDateTime", "modificationDateTime"
_MOST_REPORTS = 10


@dataclass(frozen=True)
class Event:
    """With no `timing`, it is refused or cancelled."""

    id: str
    version: str
    """A digest of what it asks. A new name or date of change leaves it as it was."""
    text: str
    name: str
    programme: str
    issued: float
    """When this version was made, which is what it means by now."""
    ends: float = math.inf
    """Known of a refused event too, if its times can be read. A cancelled one ended when it was issued."""
    priority: int | None = None
    refusal: str | None = None
    timing: Timing | None = None
    steps: dict[str, Steps] = field(default_factory=dict)
    reports: tuple[Series, ...] = ()
    left_out: tuple[str, ...] = ()
    groups: tuple[str, ...] = (FLEET,)
    """It asks the same of each."""

    def is_live(self, now: float) -> bool:
        """Until the end of its last quarter-hour, as its requests are."""
        return self.timing is not None and now < math.ceil(self.timing.end / SLOT_SECONDS) * SLOT_SECONDS


def id_of(document: Any) -> str:
    """One that has no proper id gets a stand-in, under which it is refused."""
    given = document.get("id") if isinstance(document, dict) else None
    return given if isinstance(given, str) and OBJECT_ID.fullmatch(given) else f"?{_digest(document)}"


def read_event(document: Any, settings: OpenAdrSettings, now: float, earlier: Event | None = None) -> Event:
    text, fields = json.dumps(document, sort_keys=True), document if isinstance(document, dict) else {}
    if earlier is not None and earlier.text == text:
        return earlier
    version = _digest({key: value for key, value in fields.items() if key not in _LABELS})
    issued = earlier.issued if earlier is not None and earlier.version == version else now
    name, programme = (quoted(fields.get(key) or "") for key in ("eventName", "programID"))
    event = Event(id_of(document), version, text, name, programme, issued)
    try:
        if event.id.startswith("?"):
            raise InputError("it has no id of letters, digits, _ and -")
        wire = WireEvent.model_validate(document)
        if isinstance(changed := wire.modification_date_time, float):
            event = replace(event, issued=min(issued, changed))
        if wire.is_cancelled:
            return replace(event, ends=event.issued)
        # Seeded, so that neither a restart nor a change draws again.
        timing = lay_out(wire, event.issued, random.Random(f"{settings.client_id} {event.id}").uniform(-1, 1))
        event = replace(event, ends=timing.end)
        return _understood(event, wire, timing, settings)
    except ValidationError as error:
        return replace(event, refusal=quoted(first_fault(error)))
    except ValueError as error:
        return replace(event, refusal=str(error))


def _understood(event: Event, wire: WireEvent, timing: Timing, settings: OpenAdrSettings) -> Event:
    if not (groups := settings.groups_of(wire.targets) if wire.targets else (FLEET,)):
        raise InputError(f"it is for {quoted(', '.join(wire.targets))}, which targets in [openadr] does not list")
    kinds = {payload.type for span in timing.spans for payload in span.interval.payloads}
    steps = {
        kind: read_steps(kind, timing, _described(kind, wire), settings) for kind in REQUEST_FIELDS if kind in kinds
    }
    unknown = quoted(", ".join(sorted(kinds - steps.keys())))
    left_out = [f"payloads of type {unknown} are not supported"] if kinds - steps.keys() else []
    if not steps and (kinds or not wire.report_descriptors):
        raise InputError(left_out[0] if kinds else "it has no payloads, and asks for no report")
    if timing.end - timing.start < SLOT_SECONDS:
        for kind, each in steps.items():
            if np.isnan(each.by_slot(timing, int(timing.start // SLOT_SECONDS), 2)).all():
                left_out.append(f"{kind} covers half of no quarter-hour")
    if lengthless := len(wire.intervals) - len(timing.spans) if wire.intervals else 0:
        left_out.append(f"{lengthless} of its {len(wire.intervals)} intervals would last less than a second")
    reports, faults = _reports(wire, timing, settings, groups)
    if not steps and not reports:
        raise InputError(faults[0])
    if not wire.intervals and not wire.duration:
        # Implied intervals go on only for as long as reports need them.
        timing = replace(timing, end=max(series.end(max(series.count - 1, 0)) for series in reports))
    return replace(
        event, ends=timing.end, priority=wire.priority, timing=timing, steps=steps, reports=tuple(reports),
        left_out=(*left_out, *faults), groups=groups,
    )  # fmt: skip


def _described(kind: str, wire: WireEvent) -> PayloadDescriptor:
    """Field by field, since an event's descriptor may leave the units to its programme's, which comes later."""
    given = [each for each in wire.payload_descriptors if each.payload_type == kind]
    units = next((each.units for each in given if each.units), None)
    currency = next((each.currency for each in given if each.currency), None)
    return PayloadDescriptor(payloadType=kind, units=units, currency=currency)


def _reports(
    wire: WireEvent, timing: Timing, settings: OpenAdrSettings, groups: tuple[str, ...]
) -> tuple[list[Series], list[str]]:
    """Those that will be sent, and why any other will not."""
    reports, faults, asked = [], [], list(dict.fromkeys(wire.report_descriptors))
    for descriptor in asked[:_MOST_REPORTS]:
        try:
            if isinstance(descriptor, str):
                raise InputError(descriptor)
            reports.append(read_series(descriptor, timing, settings, groups))
        except InputError as error:
            faults.append(f"no report: {error}")
    if len(asked) > _MOST_REPORTS:
        faults.append(f"only the first {_MOST_REPORTS} of its {len(asked)} report descriptors are read")
    return reports, faults


def _digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document, sort_keys=True).encode()).hexdigest()[:16]
