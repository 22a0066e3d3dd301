"""Keeps the amounts that were booked on a home's word alone, before stated costs were held against the meter."""

import re

from aggregator.settlement.baselines import Unsettled
from aggregator.store.books import Books, Claim

# An entry does not name its rules, but its note never changes. Today's rules write none of these beside a payment.
_NOTES = re.compile(
    "repays what the schedules cost|the home stated a cost of .*, which is capped"
    "|repays its cost, which is more than the reduction earned|cancelled before it began, so its cost is repaid"
    "|with .* that the event added to the bill|by its units' own reports, since .*|"
)


def keep_if_unchecked(books: Books, claim: Claim) -> None:
    """A late reading would otherwise have such an entry corrected by rules under which it was not earned."""
    if (entry := books.last_entry(claim)) and entry.payment and _NOTES.fullmatch(entry.note):
        raise Unsettled("it was booked under earlier rules, and stands")
