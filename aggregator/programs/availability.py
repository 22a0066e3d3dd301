"""Pays `availability_fee` for each day, by the share of its quarter-hours in which a home could have been asked."""

from datetime import datetime, timedelta

from aggregator.fleet.homes import Home
from aggregator.programs.base import Context, Programme
from aggregator.programs.registration import Registration
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured, exact, money
from aggregator.settlement.rules import Rules
from aggregator.store.books import Claim, day_claim
from hearth_runtime.slots import SLOT_SECONDS, slot_of, start_of

_LOOKED_AFTER = timedelta(minutes=5)
"""Into each quarter-hour, when its offers have come."""


class Availability(Programme):
    """A claim's terms have a bit for each quarter-hour, in hexadecimal, so that a restart counts none twice."""

    name = "availability"

    def __init__(self, context: Context, now: datetime) -> None:
        super().__init__(context, now)
        self._looked_in = 0

    def step(self, now: datetime) -> None:
        slot, books = slot_of(now), self.context.store.books
        if not self.context.settlement.rules.availability_fee or slot == self._looked_in:
            return
        if now - start_of(slot) >= _LOOKED_AFTER:
            self._looked_in, day = slot, day_claim(self.name, "", now, self.context.market.zone)
            bit = 1 << (slot - int(day.start // SLOT_SECONDS))
            before = {claim.home: int(claim.terms, 16) for claim in books.claims_in(self.name, day.event)}
            names = [home.name for home in self.context.fleet if self._can_be_asked(home, now)]
            with self.context.store.transaction():
                books.open(day._replace(home=name, terms=f"{before.get(name, 0) | bit:x}") for name in names)

    def measure(self, claim: Claim, meter: MeteredHome, rules: Rules) -> Measured:
        # A home that is erased has its claim cut short, and is due its share of the whole day.
        count, slots = int(claim.terms, 16).bit_count(), round((claim.due - claim.start) / SLOT_SECONDS)
        note = f"available in {count} of the day's {slots} quarter-hours, at {rules.availability_fee:g} a day"
        return Measured(None, None, money(exact(rules.availability_fee) * count / slots, rules), note)

    def _can_be_asked(self, home: Home, now: datetime) -> bool:
        is_willing = home.can_be_asked(now) and home.health.steered and not home.health.opted_out
        return is_willing and any(each.is_available(home, now) for each in self.context.programmes)


AVAILABILITY = Registration(Availability)
