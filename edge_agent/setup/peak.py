"""The questions about a charge on the month's highest power."""

from edge_agent.setup.feeds import has_demand_window
from edge_agent.setup.interview import Interview
from hearth_runtime.phrases import phrase

_DAYS_A_MONTH = 365 / 12


def ask_peak(home: Interview) -> None:
    is_likely, is_australian = has_demand_window(home.finder.inventory), home.region.country == "AU"
    if not (is_likely or home.asks_all or home.region.peak_minutes):
        return
    if not home.ask.confirm(phrase("Does your bill have a demand charge, on the month's highest power?"), is_likely):
        return
    if is_australian:
        price_per_kw = round(
            _DAYS_A_MONTH * home.ask.price(phrase("What it costs for each kW and day, with GST"), None), 2
        )
        minutes, highest_days = home.region.peak_minutes or 30, 1
    else:
        price_per_kw = home.ask.number(phrase("What it costs for each kW and month, with tax"), None, 0.01, 1e6, "kW")
        spans = {"15": phrase("A quarter-hour"), "30": phrase("Half an hour"), "60": phrase("An hour")}
        minutes = int(
            home.ask.choose(phrase("Over what time is the power averaged"), spans, str(home.region.peak_minutes or 15))
        )
        highest_days = home.ask.count(phrase("Of how many days' peaks is the mean taken"), 1, 31)
    hours = home.ask.hours(
        phrase("Between which times does it count"), "15:00-21:00" if is_australian else "00:00-24:00", minutes
    )
    period: dict[str, object] = {"start": hours.start, "end": hours.end} if hours.length < 24 else {}
    period |= {} if home.ask.confirm(phrase("Does it count at the weekend too?"), True) else {"days": "weekdays"}
    if months := home.ask.months(phrase("In which months")):
        period["months"] = months
    home.draft.add("tariff.peak", price_per_kw=price_per_kw, minutes=minutes)
    home.draft.add("tariff.peak", highest_days=highest_days if highest_days > 1 else None)
    home.draft.add("tariff.peak", periods=[period] if period else None)
