"""Day-ahead prices from Fraunhofer ISE's Energy-Charts."""

from collections.abc import Iterator
from datetime import time
from typing import Annotated, Any, Literal

from pydantic import AfterValidator

from energy_data.sources.areas import known_area
from energy_data.sources.http import get
from energy_data.sources.replies import NotPublished, Reply, ends_by_spacing, kwh_in, layout_of, number, price_reply
from energy_data.sources.source import DAY, PriceSource, Wanted
from hearth_runtime.errors import InputError
from hearth_runtime.settings import HttpUrl


class EnergyCharts(PriceSource):
    source: Literal["energy-charts"]
    area: Annotated[str, AfterValidator(known_area)]
    url: HttpUrl = "https://api.energy-charts.info"
    title = "Energy-Charts"
    tomorrow_from = time(14)

    @property
    def sure_currency(self) -> str:
        return "EUR"

    def fetch(self, wanted: Wanted) -> Iterator[Reply]:
        # Its days are the area's own, so a delivery day may reach into the one before or after.
        query = {"bzn": self.area, "start": str(wanted.days[0] - DAY), "end": str(wanted.days[-1] + DAY)}
        answer = get(self.url, "/price", query)
        if answer.status == 404 and "no content" in answer.text.lower():
            raise NotPublished("Energy-Charts has no prices for that area and time: no content available")
        yield parse(answer.json({400: "Check area"}))


def recognises(document: dict[str, Any]) -> bool:
    return "unix_seconds" in document and "price" in document


def parse(document: Any, _choice: str | None = None) -> Reply:
    with layout_of("Energy-Charts"):
        starts, prices = [number(time) for time in document["unix_seconds"] or ()], document["price"] or ()
        if len(starts) != len(prices):
            raise InputError(f"the reply has {len(starts)} times, but {len(prices)} prices")
        unit = document.get("unit") or "No Unit"
        # The service has dropped the unit before, while the numbers stayed as they were.
        currency, _, energy = ("EUR/MWh" if unit == "No Unit" else unit).rpartition("/")
        rows = (
            (start, end, number(price) / kwh_in(energy))
            for start, end, price in zip(starts, ends_by_spacing(starts), prices, strict=True)
            if price is not None
        )
        return price_reply(rows, currency.strip())
