"""Keeps the PV forecast of one of Home Assistant's entities."""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

from energy_data.feeds.live import LiveFeed
from energy_data.sources.home_assistant import pv_forecast
from energy_data.sources.home_assistant_api import HomeAssistantApi
from energy_data.sources.replies import Reply
from hearth_runtime.slots import Floats


class LivePv(LiveFeed):
    noun, quantity, past_days, _unit = "forecast", "pv_kw", 0, "kW"
    refresh_s = 900.0

    def __init__(self, entity: str, api: HomeAssistantApi, zone: ZoneInfo, cache_dir: Path | None) -> None:
        super().__init__(f"PV forecast {entity}", "Home Assistant", zone, cache_dir, f"{api.url} {zone.key}")
        self._entity, self._api = entity, api

    def pv_kw(self, first_slot: int, count: int) -> Floats:
        return self._known.values("pv_kw", first_slot, count)

    def _lacks(self, now: datetime) -> bool:
        return self.known_until(now) is None

    def _fetch(self, now: datetime, as_check: bool) -> Iterator[Reply]:
        return pv_forecast.fetch(self._entity, self._api, self.zone, now)
