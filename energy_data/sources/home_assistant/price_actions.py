"""Home Assistant's own Nord Pool and Tibber integrations, which give the coming prices only by an action."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date, time
from typing import Any

from energy_data.sources.home_assistant_api import HomeAssistantApi, Origin
from energy_data.sources.replies import Reply, Row, ends_by_spacing, epoch, layout_of, number, price_reply, quoted
from energy_data.sources.source import DAY, MARKET_ZONE, Wanted, start_of_day
from hearth_runtime.errors import InputError

_REFRESH_S = 900.0
"""Home Assistant passes each question about a day that it lacks on to the service."""
_AUCTION_ENDS = time(12, 45)


def nord_pool(origin: Origin, currency: str, api: HomeAssistantApi, wanted: Wanted) -> Iterator[Reply]:
    """Each area is a device. The action gives a delivery day's prices per MWh, and none for a day not yet published."""
    if len(origin.device_ids) != 1:
        raise InputError("the sensor belongs to no area of Nord Pool. Choose an area's sensor of the present price")
    area, now = origin.device_ids[0], wanted.now.astimezone(MARKET_ZONE)

    def prices(day: date) -> Reply:
        data = {"config_entry": origin.config_entry, "date": str(day), "areas": [area], "currency": currency}
        with layout_of("Nord Pool's integration"):
            rows = [
                (epoch(entry["start"]), epoch(entry["end"]), number(entry["price"]) / 1000)
                for entry in api.action("nordpool.get_prices_for_date", data)[area]
                if entry["price"] is not None
            ]
        return replace(price_reply(rows, currency), refresh_s=_REFRESH_S)

    yield prices(today := now.date())
    for day in reversed(wanted.days):
        if day < today or (day > today and now.time() >= _AUCTION_ENDS):
            try:
                yield prices(day)
            except InputError:
                # Some releases report a day that is not published as an error.
                continue


def tibber(state: dict[str, Any], origin: Origin, currency: str, api: HomeAssistantApi, wanted: Wanted) -> Reply:
    """The action gives every home of the account, by its name, with the start of each price."""
    today = wanted.now.astimezone(wanted.zone).date()
    start, end = (start_of_day(today + days * DAY, wanted.zone).isoformat() for days in (-2, 2))
    with layout_of("Tibber's integration"):
        homes = api.action("tibber.get_prices", {"start": start, "end": end})["prices"]
        entries = homes[_home_of(state["attributes"].get("app_nickname"), origin.device_name, list(homes.keys()))]
        by_start = {epoch(entry["start_time"]): entry["price"] for entry in entries}
        starts = sorted(by_start)
        rows: list[Row] = [
            (first, last, number(by_start[first]))
            for first, last in zip(starts, ends_by_spacing(starts), strict=True)
            if by_start[first] is not None
        ]
    return replace(price_reply(rows, currency), refresh_s=_REFRESH_S)


def _home_of(nickname: str | None, device_name: str | None, homes: list[str]) -> str:
    """A home with no nickname is listed under its address, which names its device too, or under null."""
    for name in nickname, device_name, nickname or "null":
        if name in homes:
            return str(name)
    if len(homes) == 1 and not nickname:
        return homes[0]
    raise InputError(
        f"Tibber lists prices for {quoted(', '.join(homes)) or 'no home'}, and not for "
        f"{quoted(nickname or device_name or 'the home of this sensor')}. "
        "Give each home a nickname in Tibber's app, and reload the integration"
    )
