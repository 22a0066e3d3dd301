"""Day-ahead prices from Nord Pool's data portal."""

from typing import Any

from protocol.feeds.replies import NotPublished, Reply, epoch, layout_of, number, one_of, price_reply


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
