"""Pays for a metered reduction, and never less than it cost the home."""

import math
from dataclasses import replace

from pydantic import BaseModel

from aggregator.settlement.books import Claim
from aggregator.settlement.days import Site
from aggregator.settlement.measures import Measured, exact, money, reduction
from aggregator.settlement.rules import Rules
from protocol.incentives.messages import Incentive, Pledge
from protocol.slots import SLOT_SECONDS


class Deal(BaseModel):
    """The terms of a claim."""

    offer: Incentive
    pledge: Pledge
    first_kw: float
    """What the home pledged when it accepted this offer, before any revision."""


def adjusted_until(announced: float) -> float:
    """Where the same-day adjustment ends at the latest: the readings until then have mostly arrived."""
    return (announced - SLOT_SECONDS / 3) // SLOT_SECONDS * SLOT_SECONDS


def measure(claim: Claim, site: Site, rules: Rules) -> Measured:
    deal = Deal.model_validate_json(claim.terms)
    offer, pledge, outdoor_c = deal.offer, deal.pledge, site.outdoor_c
    # A home accepts only what pays, so no honest cost is above that.
    cost = min(pledge.cost, offer.earnings(max(deal.first_kw, pledge.reduction_kw)))
    if claim.end <= claim.start:
        return Measured(0.0, 0.0, money(exact(cost), rules), "cancelled before it began, so its cost is repaid")
    # The weather is the forecast that the offer's baseline was made with.
    forecast_c = math.nan if offer.outdoor_c is None else offer.outdoor_c
    site = replace(site, outdoor_c=lambda span: forecast_c if span == claim.span else outdoor_c(span))
    until = adjusted_until(offer.announced.timestamp())
    measured = reduction(site, claim.span, offer.rate, offer.slope, rules, until, offer.most_kw)
    # Against the baseline that the home was told, which is all that it could go by.
    missed_kw = pledge.reduction_kw - offer.baseline_kw + (measured.metered_kwh or 0.0) / claim.span.hours
    kept = min(max(1 - missed_kw / max(pledge.moved_kw, 1e-6), 0.0), 1.0)
    if (repaid := money(exact(round(cost * kept, 8)), rules)) > measured.payment:
        return replace(measured, payment=repaid, note="repays its cost, which is more than the reduction earned")
    cap = "" if offer.most_kw is None else f", up to {offer.most_kw} kW"
    return replace(measured, note=f"at a rate of {offer.rate} and a slope of {offer.slope}{cap}")
