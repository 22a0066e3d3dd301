"""The questions about a charge on the month's highest power."""

import re

import typer

from edge_agent.setup.feeds import has_demand_window
from edge_agent.setup.interview import Interview
from edge_agent.setup.questions import ask, ask_count, ask_hours, ask_number, ask_price, choose

_DAYS_A_MONTH = 365 / 12
_ALL = "all"


def ask_peak(home: Interview) -> None:
    is_likely, is_australian = has_demand_window(home.finder.inventory), home.region.country == "AU"
    if not (is_likely or home.asks_all or home.region.peak_minutes):
        return
    if not typer.confirm("Does your bill have a demand charge, on the month's highest power?", is_likely):
        return
    if is_australian:
        price_per_kw = round(_DAYS_A_MONTH * ask_price("What it costs for each kW and day, with GST", None), 2)
        minutes, highest_days = home.region.peak_minutes or 30, 1
    else:
        price_per_kw = ask_number("What it costs for each kW and month, with tax", None, 0.01, 1e6)
        spans = {"15": "A quarter-hour", "30": "Half an hour", "60": "An hour"}
        minutes = int(choose("Over what time is the power averaged", spans, str(home.region.peak_minutes or 15)))
        highest_days = ask_count("Of how many days' peaks is the mean taken", 1, 31)
    hours = ask_hours("Between which times does it count", "15:00-21:00" if is_australian else "00:00-24:00", minutes)
    period: dict[str, object] = {"start": hours.start, "end": hours.end} if hours.length < 24 else {}
    period |= {} if typer.confirm("Does it count at the weekend too?", True) else {"days": "weekdays"}
    if months := ask(f"In which months, such as 11-3, 6-8, or {_ALL}", _ALL, _months):
        period["months"] = months
    home.draft.add("tariff.peak", price_per_kw=price_per_kw, minutes=minutes)
    home.draft.add("tariff.peak", highest_days=highest_days if highest_days > 1 else None)
    home.draft.add("tariff.peak", periods=[period] if period else None)


def _months(text: str) -> list[int]:
    """None for the whole year. A span may pass New Year."""
    months: set[int] = set()
    for span in () if text.lower() == _ALL else re.split(r"[, ]+", re.sub(r" *[-\N{EN DASH}] *", "-", text)):
        if not (match := re.fullmatch(r"0?(1[0-2]|[1-9])(?:-0?(1[0-2]|[1-9]))?", span)):
            raise ValueError(f"Give months by number, such as 11-3, 6-8, or {_ALL}")
        first, last = int(match[1]), int(match[2] or match[1])
        months |= {(first - 1 + ahead) % 12 + 1 for ahead in range((last - first) % 12 + 1)}
    return sorted(months)
