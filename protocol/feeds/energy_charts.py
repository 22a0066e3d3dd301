"""Day-ahead prices from Fraunhofer ISE's Energy-Charts."""

from typing import Any

from protocol.errors import InputError
from protocol.feeds.replies import Reply, ends_by_spacing, kwh_in, layout_of, number, price_reply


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
