"""The unit rates of an Octopus Energy tariff, such as Agile, Go or Intelligent Go. They include VAT."""

import re
from collections.abc import Iterator
from datetime import datetime, time
from typing import Any, Literal
from urllib.parse import parse_qsl, urlsplit
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import field_validator

from energy_data.intervals import values_at
from energy_data.sources.http import Refused, get
from energy_data.sources.replies import NotPublished, Reply, Row, epoch, layout_of, number, one_of, price_reply
from energy_data.sources.source import MAX_PAGES, PriceSource, Wanted
from hearth_runtime.errors import InputError
from hearth_runtime.settings import HttpUrl

_DAY_SECONDS = 86400
_HALF_HOUR = 1800.0
_DAY_AND_NIGHT = "IOG-"
"""Some Intelligent products have no standard rates, but a day rate and a night rate, without their hours."""
_NIGHT_ENDS, _NIGHT_BEGINS, _LONDON = time(5, 30), time(23, 30), ZoneInfo("Europe/London")
_REGIONS = tuple("ABCDEFGHJKLMNP")


class Octopus(PriceSource):
    source: Literal["octopus"]
    product: str
    area: str
    payment_method: Literal["DIRECT_DEBIT", "NON_DIRECT_DEBIT"] = "DIRECT_DEBIT"
    url: HttpUrl = "https://api.octopus.energy"
    title = "Octopus"
    tomorrow_from = time(17)

    @field_validator("product")
    @classmethod
    def _product_code(cls, product: str) -> str:
        """A whole tariff code, as on a bill, will do."""
        if not (match := re.fullmatch(r"E-1R-([A-Z0-9-]+)-[A-P]|([A-Z0-9-]+)", product.upper())):
            raise ValueError(f"{product!r} is not a product code. Write it like AGILE-24-10-01")
        return match[1] or match[2]

    @field_validator("area")
    @classmethod
    def _region(cls, area: str) -> str:
        if area.upper() not in _REGIONS:
            raise ValueError(f"{area!r} is not a region. Use the last letter of your tariff code, from A to P")
        return area.upper()

    @property
    def taxed(self) -> bool:
        return True

    @property
    def sure_currency(self) -> str:
        return "GBP"

    def fetch(self, wanted: Wanted) -> Iterator[Reply]:
        try:
            yield from self._pages("standard", wanted)
        except (NotPublished, Refused) as error:
            is_told_to_wait = isinstance(error, Refused) and error.retry_after_s > 0
            if is_told_to_wait or not self.product.startswith(_DAY_AND_NIGHT):
                raise
            yield self._day_and_night(wanted)

    def _day_and_night(self, wanted: Wanted) -> Reply:
        starts, rows = np.arange(wanted.start.timestamp(), wanted.end.timestamp(), _HALF_HOUR), list[Row]()
        is_day = np.array([_NIGHT_ENDS <= datetime.fromtimestamp(at, _LONDON).time() < _NIGHT_BEGINS for at in starts])
        for kind, own in ("day", starts[is_day]), ("night", starts[~is_day]):
            for page in self._pages(kind, wanted):
                rates = zip(own, values_at(page.series["price"], own), strict=True)
                rows += [(start, start + _HALF_HOUR, rate) for start, rate in rates if np.isfinite(rate)]
        return price_reply(rows, "GBP")

    def _pages(self, kind: str, wanted: Wanted) -> Iterator[Reply]:
        path = f"/v1/products/{self.product}/electricity-tariffs/E-1R-{self.product}-{self.area}/{kind}-unit-rates/"
        query = {"period_from": f"{wanted.start:%Y-%m-%dT%H:%MZ}", "period_to": f"{wanted.end:%Y-%m-%dT%H:%MZ}"}
        query["page_size"] = "250"
        for _ in range(MAX_PAGES):
            document = get(self.url, path, query).json({404: "Check product and area"})
            reply = parse(document, self.payment_method, wanted.end.timestamp())
            yield reply
            if not document.get("next") or reply.series["price"].starts[0] <= wanted.start.timestamp():
                return
            # Only the link's query is taken, so no reply can send us to another host.
            with layout_of("Octopus"):
                query, asked = query | dict(parse_qsl(urlsplit(document["next"]).query)), query
            if query == asked:
                raise InputError("the reply names itself as its next page")
        raise InputError(f"the reply has more than the limit of {MAX_PAGES} pages")


def recognises(document: dict[str, Any]) -> bool:
    rates = document.get("results")
    if not isinstance(rates, list):
        return False
    return isinstance(rates[0], dict) and "value_inc_vat" in rates[0] if rates else "count" in document


def parse(document: Any, payment_method: str | None, until: float | None = None) -> Reply:
    """A rate with no end lasts `until`, or else as long as the one before it."""
    with layout_of("Octopus"):
        rates = document["results"]
        if methods := {rate["payment_method"] for rate in rates if rate.get("payment_method")}:
            advice = "Give --column with" if until is None else "Set payment_method to"
            method = one_of(methods, payment_method, "payment method", advice)
            rates = [rate for rate in rates if rate.get("payment_method") in (method, None)]
        rows: list[Row] = []
        for rate in sorted(rates, key=lambda rate: epoch(rate["valid_from"])):
            start = epoch(rate["valid_from"])
            if rate["valid_to"] is not None:
                end = epoch(rate["valid_to"])
            elif until is not None:
                end = max(until, start + _DAY_SECONDS)
            else:
                end = start + (rows[-1][1] - rows[-1][0] if rows else _DAY_SECONDS)
            rows.append((start, end, number(rate["value_inc_vat"]) / 100))
        return price_reply(rows, "GBP")
