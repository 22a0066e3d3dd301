"""Day-ahead prices from Nord Pool's data portal."""

from collections.abc import Iterator
from typing import Any, Literal

from pydantic import field_validator

from energy_data.sources.areas import known_area
from energy_data.sources.http import get
from energy_data.sources.replies import NotPublished, Reply, epoch, layout_of, number, one_of, price_reply
from energy_data.sources.source import PriceSource, Wanted
from hearth_runtime.errors import InputError
from hearth_runtime.settings import HttpUrl

_OWN_NAMES = {"DE-LU": "GER", "RO": "TEL"}


class NordPool(PriceSource):
    source: Literal["nordpool"]
    area: str
    currency: str = "EUR"
    url: HttpUrl = "https://dataportal-api.nordpoolgroup.com"
    title = "Nord Pool"

    @field_validator("area")
    @classmethod
    def _own_name(cls, area: str) -> str:
        area = "SYS" if area.upper() == "SYS" else known_area(area)
        return _OWN_NAMES.get(area, area)

    @field_validator("currency")
    @classmethod
    def _currency_code(cls, currency: str) -> str:
        if len(currency) != 3 or not currency.isalpha():
            raise ValueError(f"{currency!r} is not a currency. Use a code such as EUR, DKK, NOK or SEK")
        return currency.upper()

    @property
    def sure_currency(self) -> str:
        return self.currency

    def fetch(self, wanted: Wanted) -> Iterator[Reply]:
        faults = []
        for day in reversed(wanted.days):
            query = {"date": str(day), "market": "DayAhead", "deliveryArea": self.area, "currency": self.currency}
            answer = get(self.url, "/api/DayAheadPrices", query)
            try:
                yield parse(answer.json({400: "Check area and currency"}), self.area, "Set area to")
            except NotPublished:
                continue
            except InputError as error:
                # One bad day must not cost the others, but a server in trouble is left alone.
                if answer.status >= 429:
                    raise
                faults.append(error)
        if faults:
            raise faults[0]


def recognises(document: dict[str, Any]) -> bool:
    return "multiAreaEntries" in document or "multiIndexEntries" in document


def parse(document: Any, area: str | None, advice: str = "Give --column with") -> Reply:
    with layout_of("Nord Pool"):
        entries = document["multiIndexEntries" if "multiIndexEntries" in document else "multiAreaEntries"]
        if not (areas := {name for entry in entries for name in entry["entryPerArea"]}):
            raise NotPublished("Nord Pool's reply holds no prices: they are not published for that day and area")
        area = one_of(areas, area, "area", advice)
        rows = (
            (epoch(entry["deliveryStart"]), epoch(entry["deliveryEnd"]), number(price) / 1000)
            for entry in entries
            if (price := entry["entryPerArea"].get(area)) is not None
        )
        return price_reply(rows, document.get("currency"))
