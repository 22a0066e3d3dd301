"""Pays a home for its units' part in a shed, and repays what that added to its bill, as far as its meter allows."""

from aggregator.programs.load_control.live.records import ShedRecord, shed_by
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured, energy, exact, metered_kwh, money
from aggregator.settlement.price_caps import PriceCaps, capped
from aggregator.settlement.rules import Rules
from aggregator.settlement.swing import slot_means_kw, week_range_kw
from aggregator.span import Span
from aggregator.store import Store
from aggregator.store.books import Claim
from hearth_runtime.slots import SLOT_HOURS


def measure(store: Store, caps: PriceCaps, claim: Claim, site: MeteredHome, rules: Rules) -> Measured:
    """The baseline is what the meter would have shown had thermostats run the units."""
    reported_kwh, cost = shed_by(store.sql, int(claim.event), claim.home)
    reported_kwh = energy(reported_kwh)
    # Before the readings are asked for, since they may come when the home's prices are others.
    price = caps.price(claim, rules)
    actual_kwh = metered_kwh(site, claim.span, rules) if claim.end > claim.start else 0.0
    lowest_kw, highest_kw = week_range_kw(store.sql, claim.home, claim.due)
    shed_kwh = energy(min(reported_kwh, (highest_kw - lowest_kw) * claim.span.hours))
    note = f"its units report {reported_kwh:g} kWh shed"
    note += f", and the meter's range in a week allows {shed_kwh:g}" if shed_kwh < reported_kwh else ""
    note += f", at {rules.load_control_rate:g} a kWh" if rules.load_control_rate else ""
    repaid = 0.0
    if cost > 0:
        # What the units drew in addition must have passed the meter.
        means_kw = slot_means_kw(store.sql, claim.home, _steered(store, claim))
        drawn_kwh = sum(kw - lowest_kw for kw in means_kw) * SLOT_HOURS
        repaid, why = capped(cost, energy(max(drawn_kwh, 0) + max(shed_kwh, 0)), price)
        note += f"; by their reports the event added {cost:.4f} to the bill{why}"
    payment = money(exact(round(repaid, 8)), rules) + money(exact(rules.load_control_rate) * exact(shed_kwh), rules)
    return Measured(energy(actual_kwh + shed_kwh), actual_kwh, payment, note)


def _steered(store: Store, claim: Claim) -> Span:
    record = ShedRecord.model_validate_json(store.requests.body(int(claim.event)))
    return Span(60 * record.request.steered_minutes.start, claim.due)
