"""States what a home drew at published prices, day by day. It is billed for that, and paid nothing."""

import math
from decimal import Decimal

from aggregator.programs.pricing.live.tables import HOUR_SECONDS, PriceLedger
from aggregator.settlement.baselines import Unsettled
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured, energy, exact, money
from aggregator.settlement.rules import Rules
from aggregator.span import Span
from aggregator.store.books import Claim


def measure(prices: PriceLedger, claim: Claim, site: MeteredHome, rules: Rules) -> Measured:
    """There is no baseline, since no day is free of prices."""
    first, end = (math.ceil(epoch / HOUR_SECONDS) for epoch in claim.span)
    published = enumerate(prices.read([claim.home], first, end - first)[0].price[0].tolist(), start=first)
    hours = [
        (price, site.load_kw(Span(hour * HOUR_SECONDS, (hour + 1) * HOUR_SECONDS)))
        for hour, price in published
        if math.isfinite(price)
    ]
    if missing := sum(math.isnan(kw) for _, kw in hours):
        raise Unsettled(f"the meter's readings do not cover {missing} of the {len(hours)} hours with a published price")
    bill = sum((exact(price) * exact(energy(max(kw, 0))) for price, kw in hours), Decimal(0))
    note = f"its imports come to {'-' if bill < 0 else ''}{money(abs(bill), rules)} at the published prices"
    return Measured(None, energy(sum(kw for _, kw in hours)), money(Decimal(0), rules), note)
