"""Temperature and sunshine from Open-Meteo."""

from datetime import UTC, datetime
from typing import Any

from protocol.errors import InputError
from protocol.feeds.replies import NotPublished, Reply, ends_by_spacing, intervals, layout_of, number, quoted
from protocol.intervals import Intervals, Quantity

_TEMPERATURE, _SUN = "temperature_2m", "shortwave_radiation"
_STEP_SECONDS = {"minutely_15": 900, "hourly": 3600}


def recognises(document: dict[str, Any]) -> bool:
    return "utc_offset_seconds" in document or (document.get("error") is True and "reason" in document)


def parse(document: Any, _choice: str | None = None) -> Reply:
    """A temperature stamped T opens the row from T. Irradiance stamped T is the mean of the row that ends at T."""
    with layout_of("Open-Meteo"):
        if document.get("error"):
            raise InputError(f"Open-Meteo refused the request: {quoted(document['reason'])}")
        series: dict[Quantity, Intervals] = {}
        if len(outdoor := _variable(document, _TEMPERATURE, -80, 80)):
            series["outdoor_c"] = outdoor
        if len(sun := _variable(document, _SUN, -50, 2000)):
            series["solar_w_m2"] = Intervals(2 * sun.starts - sun.ends, sun.starts, sun.values.clip(0))
        if not series:
            raise NotPublished(f"Open-Meteo's reply has no hourly or 15-minute values of {_TEMPERATURE} or {_SUN}")
        return Reply(series)


def _variable(document: Any, name: str, low: float, high: float) -> Intervals:
    if (block := next((block for block in _STEP_SECONDS if name in document.get(block, ())), None)) is None:
        return intervals([])
    # One offset holds for the whole reply, even across a change of the clocks.
    offset = number(document.get("utc_offset_seconds", 0))
    starts = [_stamp(time, offset) for time in document[block]["time"]]
    if len(starts) != len(values := document[block][name]):
        raise InputError(f"the reply has {len(starts)} times, but {len(values)} values of {name}")
    ends = ends_by_spacing(starts, _STEP_SECONDS[block])
    found = intervals(
        (a, b, number(value)) for a, b, value in zip(starts, ends, values, strict=True) if value is not None
    )
    if document.get(f"{block}_units", {}).get(name, "").endswith("F"):
        found = Intervals(found.starts, found.ends, (found.values - 32) / 1.8)
    for value in found.values[(found.values < low) | (found.values > high)]:
        raise InputError(f"a {name} of {value:g} cannot be right")
    return found


def _stamp(time: Any, offset: float) -> float:
    return (
        datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp() - offset if isinstance(time, str) else number(time)
    )
