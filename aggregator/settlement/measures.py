"""From a claim's terms and the meter to energy and money."""

import math
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Decimal, localcontext

from aggregator.settlement.baselines import Unsettled, baseline_kw
from aggregator.settlement.days import MeteredHome, event_day
from aggregator.settlement.rules import Rules
from aggregator.span import Span
from protocol.messages.statement import hourly_pay

ENERGY_DECIMALS = 6


@dataclass(frozen=True)
class Measured:
    """Energy is rounded before it is paid for, so that a statement's own figures give its payment."""

    baseline_kwh: float | None
    metered_kwh: float | None
    payment: Decimal
    note: str = ""

    @property
    def delivered_kwh(self) -> float | None:
        if self.baseline_kwh is None or self.metered_kwh is None:
            return None
        return energy(self.baseline_kwh - self.metered_kwh)


def energy(kwh: float) -> float:
    return round(float(kwh), ENERGY_DECIMALS) + 0.0


def exact(number: float) -> Decimal:
    return Decimal(repr(float(number)))


def money(amount: Decimal, rules: Rules) -> Decimal:
    """Never negative."""
    with localcontext(prec=60):
        return max(Decimal(0), amount).quantize(Decimal(1).scaleb(-rules.decimals), ROUND_HALF_UP)


def metered_kwh(site: MeteredHome, span: Span, rules: Rules) -> float:
    if not math.isfinite(load_kw := site.load_kw(span)):
        raise Unsettled(f"the meter's readings cover less than {rules.least_metered_share:.0%} of the event")
    return energy(load_kw * span.hours)


def reduction(
    site: MeteredHome,
    span: Span,
    rate: float,
    slope: float,
    rules: Rules,
    announced: float | None = None,
    most_kw: float | None = None,
) -> Measured:
    """The slope applies to the mean reduction over the whole event."""
    actual_kwh = metered_kwh(site, span, rules)
    baseline_kwh = energy(baseline_kw(event_day(site, span, rules, announced), rules) * span.hours)
    hours = exact(span.end - span.start) / 3600
    paid_kw = max(exact(energy(baseline_kwh - actual_kwh)) / hours, Decimal(0))
    paid_kw = paid_kw if most_kw is None else min(paid_kw, exact(most_kw))
    return Measured(baseline_kwh, actual_kwh, money(hourly_pay(exact(rate), exact(slope), paid_kw) * hours, rules))
