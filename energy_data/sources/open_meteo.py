"""Temperature and sunshine from Open-Meteo."""

from datetime import UTC, datetime
from typing import Any

import numpy as np

from energy_data.intervals import Intervals, Quantity
from energy_data.sources.http import get
from energy_data.sources.replies import NotPublished, Reply, ends_by_spacing, intervals, layout_of, number, quoted
from hearth_runtime.errors import InputError
from hearth_runtime.secret import Secret
from hearth_runtime.slots import SLOT_SECONDS

_TEMPERATURE, _SUN = "temperature_2m", "shortwave_radiation"
_STEP_SECONDS = {"minutely_15": 900, "hourly": 3600}
_FREE_URL, _CUSTOMER_URL = "https://api.open-meteo.com", "https://customer-api.open-meteo.com"
_FORECAST_DAYS = 4


def fetch(latitude: float, longitude: float, past_days: int, url: str | None, api_key: Secret | None) -> Reply:
    query = {
        "latitude": latitude,
        "longitude": longitude,
        "hourly": f"{_TEMPERATURE},{_SUN}",
        "past_days": past_days,
        "forecast_days": _FORECAST_DAYS,
        "timeformat": "unixtime",
    } | ({"apikey": api_key.reveal()} if api_key else {})
    answer = get(url or (_CUSTOMER_URL if api_key else _FREE_URL), "/v1/forecast", query)
    series = parse(answer.json({401: "Check api_key", 403: "Check api_key"})).series
    if "outdoor_c" in series:
        series["outdoor_c"] = _interpolated(series["outdoor_c"])
    return Reply(series)


def _interpolated(instants: Intervals) -> Intervals:
    """The temperature in the middle of each quarter-hour, so that the house's model meets no hourly steps."""
    parts = np.clip((instants.ends - instants.starts) // SLOT_SECONDS, 1, 4).astype(int)
    edges = [np.linspace(a, b, n + 1) for a, b, n in zip(instants.starts, instants.ends, parts, strict=True)]
    starts, ends = np.concatenate([edge[:-1] for edge in edges]), np.concatenate([edge[1:] for edge in edges])
    return Intervals(starts, ends, np.interp((starts + ends) / 2, instants.starts, instants.values).round(2))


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
