"""Day-ahead prices for Austria and Germany from aWATTar."""

from typing import Any

from protocol.feeds.replies import Reply, kwh_in, layout_of, number, price_reply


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
