"""Pays for a metered reduction, and never less than it cost the home, as far as the meter shows its pledge kept."""

import math
from dataclasses import replace
from decimal import Decimal

from pydantic import BaseModel

from aggregator.settlement.baselines import baseline_kw
from aggregator.settlement.days import MeteredHome, event_day
from aggregator.settlement.measures import Measured, energy, exact, metered_kwh, money, reduction
from aggregator.settlement.rules import Rules
from aggregator.span import Span
from aggregator.store.books import Claim
from hearth_runtime.slots import SLOT_SECONDS
from protocol.incentives.messages import Incentive, Pledge


class Deal(BaseModel):
    """The terms of a claim."""

    offer: Incentive
    pledge: Pledge
    first_kw: float
    """What the home pledged when it accepted this offer, before any revision."""
    nets_repaid: bool = False
    """What a schedule moved is not paid for. A deal of an earlier release did not say so."""


def adjusted_until(announced: float) -> float:
    """Where the same-day adjustment ends at the latest: the readings until then have mostly arrived."""
    return (announced - SLOT_SECONDS / 3) // SLOT_SECONDS * SLOT_SECONDS


def measure(claim: Claim, site: MeteredHome, rules: Rules, repaid_kwh: float = 0.0) -> Measured:
    """`repaid_kwh` is what schedules moved the home below its own plan, which keeps the pledge."""
    deal = Deal.model_validate_json(claim.terms)
    offer, pledge, outdoor_c = deal.offer, deal.pledge, site.outdoor_c
    # The cost is that of the whole pledge, also once the home has owned up to less.
    pledged_kw = max(deal.first_kw, pledge.reduction_kw)
    # No more can be seen to have moved than is below the baseline.
    moved_kw = max(min(pledge.moved_kw + pledged_kw - pledge.reduction_kw, pledged_kw), 1e-6)
    # A home accepts only what pays, so no honest cost is above that.
    cost = min(pledge.cost, offer.earnings(pledged_kw))
    if claim.end <= claim.start:
        ahead_kwh = _drawn_ahead_kwh(Span(offer.announced.timestamp(), claim.due), site, rules) if cost else 0.0
        share = min(ahead_kwh / (moved_kwh := moved_kw * offer.hours), 1)
        note = (
            f"cancelled before it began; repays {share:.1%} of its cost of {cost:.4f}, since the meter shows "
            f"{ahead_kwh:g} of the {energy(moved_kwh):g} kWh drawn ahead"
        )
        return Measured(0.0, 0.0, money(exact(round(cost * share, 8)), rules), note)
    # The weather is the forecast that the offer's baseline was made with.
    forecast_c = math.nan if offer.outdoor_c is None else offer.outdoor_c
    site = replace(site, outdoor_c=lambda span: forecast_c if span == claim.span else outdoor_c(span))
    until = adjusted_until(offer.announced.timestamp())
    measured = reduction(site, claim.span, offer.rate, offer.slope, rules, until, offer.most_kw)
    netted = ""
    if deal.nets_repaid and (repaid_kwh := energy(repaid_kwh)) > 0:
        own_kw = round(max((measured.delivered_kwh or 0.0) - repaid_kwh, 0) / claim.span.hours, 4)
        if own_kw < (math.inf if offer.most_kw is None else offer.most_kw):
            measured = reduction(site, claim.span, offer.rate, offer.slope, rules, until, own_kw)
            # What a schedule moved is repaid, so it makes up for no other event either.
            measured = replace(measured, offset=measured.offset and min(measured.offset, Decimal(0)))
            netted = f", for {own_kw:g} kW, since {repaid_kwh:g} kWh are repaid under a schedule"
    # Against the baseline that the home was told, which is all that it could go by.
    missed_kw = pledged_kw - offer.baseline_kw + (measured.metered_kwh or 0.0) / claim.span.hours
    kept, ran = min(max(1 - missed_kw / moved_kw, 0.0), 1.0), min(claim.span.hours / offer.hours, 1.0)
    repaid, done_kwh = money(exact(round(cost * kept * ran, 8)), rules), measured.delivered_kwh or 0.0
    measured = replace(measured, repaid=repaid, moved_kwh=energy(min(done_kwh, pledged_kw * claim.span.hours)))
    if repaid > measured.payment:
        note = f"repays a cost of {cost:.4f} for a pledge that the meter shows {kept:.1%} kept"
        note += f", and for the {ran:.1%} of the event that ran" if ran < 1 else ""
        return replace(measured, payment=repaid, note=f"{note}, which is more than the reduction earned")
    cap = "" if offer.most_kw is None else f", up to {offer.most_kw} kW"
    return replace(measured, note=f"at a rate of {offer.rate} and a slope of {offer.slope}{netted or cap}")


def _drawn_ahead_kwh(notice: Span, site: MeteredHome, rules: Rules) -> float:
    """Above the baseline, between the offer and its cancellation: a home prepares by charging or heating early."""
    if notice.hours < 1 / 60:
        return 0.0
    usual_kw = baseline_kw(event_day(site, notice, rules, adjusted_until(notice.start)), rules)
    return energy(max(metered_kwh(site, notice, rules) - usual_kw * notice.hours, 0))
