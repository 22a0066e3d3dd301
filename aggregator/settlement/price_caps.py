"""The most that a kWh can have cost a home: by its own tariff, as far as the other homes' tariffs bear that out."""

import math
from datetime import datetime
from statistics import median_low
from typing import Self

from pydantic import BaseModel

from aggregator.fleet.homes import Fleet
from aggregator.settlement.rules import Rules
from aggregator.store.books import Books, Claim
from hearth_runtime.slots import from_epoch

MOST_TIMES_THE_MEDIAN, _ENOUGH_TO_COMPARE = 2, 3


class PriceCap(BaseModel):
    """The terms of a claim to a repayment, since offers are not stored."""

    price: float = 0.0
    compared: int = 0
    """How many homes' offers bore it out, up to `_ENOUGH_TO_COMPARE`. Just after a restart there are few."""

    def or_better(self, other: Self) -> Self:
        return max(self, other, key=lambda cap: (cap.compared, cap.price))


class PriceCaps:
    def __init__(self, fleet: Fleet, books: Books) -> None:
        self._fleet, self._books = fleet, books
        self._median, self._median_at = PriceCap(), -math.inf

    def claim(self, claim: Claim, now: datetime) -> None:
        """Opens it, with the highest cap that the home has had in it so far."""
        cap = self._cap(claim.home, now)
        if (before := self._books.claim(*claim[:3])) and before.terms:
            cap = cap.or_better(PriceCap.model_validate_json(before.terms))
        self._books.open([claim._replace(terms=cap.model_dump_json())])

    def price(self, claim: Claim, rules: Rules) -> float:
        """A claim that an earlier release opened has no cap, and gets the present one if any offer is held."""
        if rules.most_repaid_a_kwh is not None:
            return rules.most_repaid_a_kwh
        if claim.terms:
            return PriceCap.model_validate_json(claim.terms).price
        if not (cap := self._cap(claim.home, from_epoch(claim.due))).compared:
            return math.inf
        self._books.open([claim._replace(terms=cap.model_dump_json())])
        return cap.price

    def _cap(self, name: str, at: datetime) -> PriceCap:
        # The median reads every offer, so the homes of one minute share one.
        if abs(at.timestamp() - self._median_at) >= 60 or self._median.compared < _ENOUGH_TO_COMPARE:
            spans = [home.offer.price_span for home in self._fleet if home.offer is not None]
            self._median = PriceCap(price=median_low(spans or [0.0]), compared=min(len(spans), _ENOUGH_TO_COMPARE))
            self._median_at = at.timestamp()
        median, home = self._median, self._fleet.get(name)
        own = home.offer.price_span if home and home.offer else median.price
        return PriceCap(price=round(min(own, MOST_TIMES_THE_MEDIAN * median.price), 5), compared=median.compared)


def capped(cost: float, kwh: float, price: float) -> tuple[float, str]:
    """What is repaid of a cost, and the words to add to the note if that is less."""
    most = price * kwh if kwh else 0.0
    if cost <= most:
        return cost, ""
    return most, f"; capped at {price:g} a kWh for {kwh:g} kWh" if kwh else "; so nothing is repaid"
