"""Day-ahead prices from the ENTSO-E Transparency Platform."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Literal
from xml.etree.ElementTree import Element

from pydantic import field_validator

from energy_data.sources.areas import EIC_CODES, known_area
from energy_data.sources.http import get
from energy_data.sources.replies import (
    MAX_ROWS,
    NotPublished,
    Reply,
    Row,
    epoch,
    first_wins,
    kwh_in,
    layout_of,
    number,
    price_reply,
    quoted,
)
from energy_data.sources.source import MAX_PAGES, PriceSource, Wanted
from hearth_runtime.errors import InputError
from hearth_runtime.files.documents import xml_elements
from hearth_runtime.secret import Secret
from hearth_runtime.settings import HttpUrl

log = logging.getLogger(__name__)

_SEQUENCE = "classificationSequence_AttributeInstanceComponent.position"
_QUARTER_HOURS_SINCE = epoch("2025-10-01T00:00+02:00")
_SERIES_A_PAGE = 100
_TOKEN_ADVICE = "Check token: ENTSO-E gives one once it has granted your account access to its API"


class Entsoe(PriceSource):
    source: Literal["entsoe"]
    area: str
    token: Secret
    url: HttpUrl = "https://web-api.tp.entsoe.eu"
    title = "ENTSO-E"

    @field_validator("area")
    @classmethod
    def _as_eic(cls, area: str) -> str:
        return area if re.fullmatch(r"\d\d[A-Z][A-Z0-9-]{13}", area) else EIC_CODES[known_area(area)]

    def fetch(self, wanted: Wanted) -> Iterator[Reply]:
        query = {
            "documentType": "A44",
            "contract_MarketAgreement.type": "A01",
            "in_Domain": self.area,
            "out_Domain": self.area,
            "periodStart": f"{wanted.start:%Y%m%d%H%M}",
            "periodEnd": f"{wanted.end:%Y%m%d%H%M}",
            "securityToken": self.token.reveal(),
        }
        for page in range(MAX_PAGES):
            answer = get(self.url, "/api", query | ({"offset": page * _SERIES_A_PAGE} if page else {}))
            # "No data" comes as an acknowledgement, with a good status or a bad one.
            acknowledged = answer.status in (400, 404) and "Acknowledgement_MarketDocument" in answer.text
            text = answer.text if acknowledged else answer.body({401: _TOKEN_ADVICE, 403: _TOKEN_ADVICE})
            try:
                yield parse(text)
            except NotPublished:
                if page == 0:
                    raise
            if text.count("</TimeSeries>") < _SERIES_A_PAGE:
                return
        raise InputError(f"the reply has more than the limit of {MAX_PAGES} pages")


def parse(text: str) -> Reply:
    """The main auction's prices. A second auction is never used, not even for a day that has no other yet."""
    for root in xml_elements(text):  # noqa: B007
        pass
    if root.tag == "Acknowledgement_MarketDocument":
        reason = quoted(root.findtext("Reason/text") or "no reason is given")
        if "no matching data" in reason.lower():
            raise NotPublished(f"ENTSO-E has no prices for that area and time: {reason}")
        raise InputError(f"ENTSO-E refused the request: {reason}")
    if root.tag != "Publication_MarketDocument" or root.findtext("type", "A44").strip() != "A44":
        raise InputError("not a price document of ENTSO-E (type A44)")
    main = [
        series
        for series in root.iterfind("TimeSeries")
        if series.findtext(_SEQUENCE, "1").strip() == "1"
        and series.findtext("contract_MarketAgreement.type", "A01").strip() == "A01"
    ]
    if not main:
        raise NotPublished("the reply holds no prices of the main day-ahead auction (sequence 1)")
    for key, what in ("in_Domain.mRID", "area"), ("currency_Unit.name", "currency"):
        if len({series.findtext(key) for series in main}) > 1:
            raise InputError(f"the reply mixes more than one {what}")
    with layout_of("ENTSO-E"):
        return price_reply(_best_rows(main), main[0].findtext("currency_Unit.name"))


def _best_rows(all_series: list[Element]) -> list[Row]:
    layers: dict[tuple[bool, float], dict[float, Row]] = defaultdict(dict)
    room = MAX_ROWS
    for series in all_series:
        kwh, repeats = kwh_in(_field(series, "price_Measure_Unit.name")), series.findtext("curveType", "").strip()
        for period in series.iterfind("Period"):
            start, end = (epoch(_field(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
            step = _seconds(_field(period, "resolution"))
            if end <= start:
                raise InputError("a period does not end after it starts")
            if (room := room - (count := int((end - start) // step))) < 0:
                raise InputError(f"more than the limit of {MAX_ROWS:,} intervals")
            # Where no sequence tells two auctions apart, the main one has the coupled market's resolution of its day.
            main_step = 900 if start >= _QUARTER_HOURS_SINCE else 3600
            layer = layers[series.find(_SEQUENCE) is None, 0 if step == main_step else step]
            for index, price in _points(period, count, repeats == "A03"):
                layer.setdefault(at := start + index * step, (at, at + step, price / kwh))
    return first_wins(list(layers[rank].values()) for rank in sorted(layers))


def _points(period: Element, count: int, repeats: bool) -> list[tuple[int, float]]:
    given = {
        int(_field(point, "position")) - 1: number(_field(point, "price.amount")) for point in period.iterfind("Point")
    }
    if outside := [index + 1 for index in given if not 0 <= index < count]:
        log.warning("ENTSO-E: position %d lies outside its period of %d, and is left out", outside[0], count)
    points: list[tuple[int, float]] = []
    for index in range(count):
        if index in given:
            points.append((index, given[index]))
        elif repeats and points:
            points.append((index, points[-1][1]))
    return points


def _seconds(resolution: str) -> int:
    if not (match := re.fullmatch(r"PT(?:(1|5|10|15|30|60)M|1H)", resolution)):
        raise InputError(f"the resolution {quoted(resolution)!r} is not understood")
    return int(match[1] or 60) * 60


def _field(element: Element, path: str) -> str:
    if (text := element.findtext(path)) is None:
        raise KeyError(path)
    return text.strip()
