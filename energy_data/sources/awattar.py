"""Day-ahead prices for Austria and Germany from aWATTar."""

from collections.abc import Iterator
from datetime import time
from typing import Any, Literal

from pydantic import field_validator

from energy_data.sources.http import get
from energy_data.sources.replies import Reply, kwh_in, layout_of, number, price_reply
from energy_data.sources.source import PriceSource, Wanted
from hearth_runtime.settings import HttpUrl

_URLS = {"AT": "https://api.awattar.at", "DE": "https://api.awattar.de"}


class Awattar(PriceSource):
    source: Literal["awattar"]
    area: str
    url: HttpUrl | None = None
    title = "aWATTar"
    tomorrow_from = time(14)

    @field_validator("area")
    @classmethod
    def _served(cls, area: str) -> str:
        if (country := area.upper().removesuffix("-LU")) not in _URLS:
            raise ValueError(f"aWATTar serves AT and DE, not {area!r}")
        return country

    @property
    def sure_currency(self) -> str:
        return "EUR"

    def fetch(self, wanted: Wanted) -> Iterator[Reply]:
        # Without an end, 24 hours come back, even for a day of 25.
        query = {"start": int(wanted.start.timestamp()) * 1000, "end": int(wanted.end.timestamp()) * 1000}
        yield parse(get(self.url or _URLS[self.area], "/v1/marketdata", query).json({}))


def recognises(document: dict[str, Any]) -> bool:
    rows = document.get("data")
    if not isinstance(rows, list):
        return False
    return isinstance(rows[0], dict) and "marketprice" in rows[0] if rows else document.get("object") == "list"


def parse(document: Any, _choice: str | None = None) -> Reply:
    with layout_of("aWATTar"):
        rows = (
            (
                number(row["start_timestamp"]) / 1000,
                number(row["end_timestamp"]) / 1000,
                number(row["marketprice"]) / kwh_in(row.get("unit", "Eur/MWh").rpartition("/")[2]),
            )
            for row in document["data"]
            if row["marketprice"] is not None
        )
        return price_reply(rows, "EUR")
