"""Reads a reply of any feed that someone has saved to a file."""

import re

from energy_data.intervals import Intervals, Quantity
from energy_data.sources import awattar, energy_charts, entsoe, nordpool, octopus, open_meteo
from energy_data.sources.replies import NotPublished, quoted, words_of
from hearth_runtime.errors import InputError
from hearth_runtime.files.documents import parse_json

_JSON_SOURCES = nordpool, awattar, energy_charts, octopus, open_meteo
_HEAD_CHARACTERS = 4096


def read_saved_reply(text: str, choice: str | None = None) -> dict[Quantity, Intervals] | None:
    """None if the text is no feed's reply. `choice` picks one of several areas or payment methods."""
    head = text[:_HEAD_CHARACTERS].lstrip("\ufeff \t\r\n")
    if head.startswith("<"):
        root = re.search(r"<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)", re.sub(r"<!--.*?-->", "", head, flags=re.DOTALL))
        if root and root[1].endswith("_MarketDocument"):
            return entsoe.parse(text.lstrip("\ufeff")).series
        if root and root[1].lower() == "html":
            raise InputError(f"a web page, not data. It says: {words_of(head)}")
    elif head.startswith("{"):
        document = parse_json(text.lstrip("\ufeff"))
        for source in _JSON_SOURCES:
            if source.recognises(document):
                return source.parse(document, choice).series  # type: ignore[no-any-return]
        if list(document) == ["detail"]:
            raise InputError(f"an error reply, not data. It says: {quoted(document['detail'])}")
    elif head.strip().strip('"').lower() == "no content available":
        raise NotPublished("Energy-Charts has no prices for that area and time: no content available")
    return None
