"""The PV forecast behind an entity of Forecast.Solar or Solcast."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from energy_data.sources.home_assistant_api import HomeAssistantApi
from energy_data.sources.replies import NotPublished, Reply, Row, ends_by_spacing, epoch, intervals, layout_of, number
from energy_data.sources.source import DAY, start_of_day
from hearth_runtime.errors import InputError

_STEP_SECONDS = 300
_MOST_KW, _MOST_DAYS = 2000, 31


def fetch(entity: str, api: HomeAssistantApi, zone: ZoneInfo, now: datetime) -> Iterator[Reply]:
    with layout_of("Home Assistant"):
        state = api.state(entity)
        listed = _listed(state["attributes"], zone)
        if listed and entity.endswith("_today"):
            yield _reply(listed)
            for day in "tomorrow", "day_3":
                with suppress(InputError):
                    yield _reply(_listed(api.state(entity.removesuffix("today") + day)["attributes"], zone))
        else:
            yield _reply(_by_action(state, listed, api, zone, now))


def _by_action(
    state: dict[str, Any], listed: list[Row], api: HomeAssistantApi, zone: ZoneInfo, now: datetime
) -> list[Row]:
    """Forecast.Solar's sensors list nothing. Solcast's list one day each, and their names can be translated."""
    try:
        origin = api.origin(entity := state["entity_id"])
    except InputError:
        if listed:
            return listed
        raise
    if origin.integration == "forecast_solar":
        reply = api.action("forecast_solar.get_forecast", {"config_entry": origin.config_entry})
        return _between_points(reply["watts"], zone)
    if origin.integration == "solcast_solar":
        start, end = (start_of_day(now.astimezone(zone).date() + days * DAY, zone).isoformat() for days in (0, 3))
        reply = api.action("solcast_solar.query_forecast_data", {"start_date_time": start, "end_date_time": end})
        return _periods(reply["data"], zone)
    if listed:
        return listed
    if state["state"] in ("unavailable", "unknown"):
        raise NotPublished(f"{entity} is {state['state']}. Check its integration in Home Assistant")
    raise InputError(
        f"{entity} has no PV forecast. Choose a sensor of Forecast.Solar or Solcast, "
        "or an entity with detailedForecast or watts"
    )


def _listed(attributes: dict[str, Any], zone: ZoneInfo) -> list[Row]:
    if periods := attributes.get("detailedForecast") or attributes.get("detailedHourly"):
        return _periods(periods, zone)
    return _between_points(attributes["watts"], zone) if isinstance(attributes.get("watts"), dict) else []


def _periods(periods: list[dict[str, Any]], zone: ZoneInfo) -> list[Row]:
    """Solcast gives each period's mean in kW."""
    by_start = {epoch(period["period_start"], zone): number(period["pv_estimate"]) for period in periods}
    starts = sorted(by_start)
    return [(start, end, by_start[start]) for start, end in zip(starts, ends_by_spacing(starts, 1800), strict=True)]


def _between_points(watts: dict[str, Any], zone: ZoneInfo) -> list[Row]:
    """Forecast.Solar gives the power at moments from sunrise to sunset. The rest of those days is dark."""
    if not watts:
        return []
    times, kw = np.array(sorted((epoch(time, zone), number(value) / 1000) for time, value in watts.items())).T
    first, last = (datetime.fromtimestamp(time, zone).date() for time in (times[0], times[-1]))
    if last - first > _MOST_DAYS * DAY:
        raise InputError(f"the forecast spans more than the limit of {_MOST_DAYS} days")
    starts = np.arange(start_of_day(first, zone).timestamp(), start_of_day(last + DAY, zone).timestamp(), _STEP_SECONDS)
    means_kw = np.interp(starts + _STEP_SECONDS / 2, times, kw, left=0, right=0)
    return list(zip(starts.tolist(), (starts + _STEP_SECONDS).tolist(), means_kw.tolist(), strict=True))


def _reply(rows: list[Row]) -> Reply:
    if not len(forecast := intervals(rows)):
        raise NotPublished("the forecast is empty. Check its integration in Home Assistant")
    for kw in forecast.values[(forecast.values < 0) | (forecast.values > _MOST_KW)]:
        raise InputError(f"a forecast of {kw:g} kW cannot be right")
    return Reply({"pv_kw": forecast})
