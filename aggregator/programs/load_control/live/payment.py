"""Pays a home for its units' part in a shed, and repays what that added to its bill."""

from aggregator.settlement.baselines import Unsettled
from aggregator.settlement.books import Claim
from aggregator.settlement.days import Site
from aggregator.settlement.measures import Measured, energy, exact, metered_kwh, money
from aggregator.settlement.rules import Rules
from aggregator.store import Store


def measure(store: Store, claim: Claim, site: Site, rules: Rules) -> Measured:
    """The baseline is what the meter would have shown had thermostats run the units."""
    shed_kwh, cost = store.shed_by(int(claim.event), claim.home)
    repaid = money(exact(round(cost, 8)), rules)
    payment = repaid + money(exact(rules.load_control_rate) * exact(energy(shed_kwh)), rules)
    note = f"with {repaid} that the event added to the bill" * bool(repaid)
    try:
        actual_kwh = metered_kwh(site, claim.span, rules) if claim.end > claim.start else 0.0
    except Unsettled as gap:
        return Measured(None, None, payment, f"by its units' own reports, since {gap}")
    return Measured(energy(actual_kwh + energy(shed_kwh)), actual_kwh, payment, note)
