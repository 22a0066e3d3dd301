"""The unit rates of an Octopus Energy tariff, such as Agile or Agile Outgoing. They include VAT."""

from typing import Any

from protocol.feeds.replies import Reply, Row, epoch, layout_of, number, one_of, price_reply

_DAY_SECONDS = 86400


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
