"""The sums that a day's history takes from the readings and the books."""

from collections import defaultdict
from collections.abc import Container
from decimal import Decimal

import numpy as np

from aggregator.span import Span
from aggregator.store.sql import Sql
from hearth_runtime.slots import SLOT_SECONDS, Floats


def home_slots(sql: Sql, home: str, first_slot: int, count: int) -> tuple[Floats, Floats]:
    """The mean grid power of each slot's readings, and the share of the slot that they cover. NaN with none."""
    power_kw, coverage = np.full((2, count), np.nan)
    for slot, kw_seconds, seconds in sql.execute(
        f"""SELECT start / {SLOT_SECONDS}, sum(grid_kw * ("end" - start)), sum("end" - start) FROM readings
            WHERE home = ? AND start >= ? AND start < ? GROUP BY 1""",
        (home, first_slot * SLOT_SECONDS, (first_slot + count) * SLOT_SECONDS),
    ):
        power_kw[slot - first_slot] = kw_seconds / int(seconds)
        coverage[slot - first_slot] = int(seconds) / SLOT_SECONDS
    return power_kw, coverage


def booked_for(sql: Sql, span: Span, homes: Container[str] | str | None) -> tuple[dict[str, Decimal], int]:
    """For what began in the span: the ledger's amounts by programme, and how many claims wait to be settled.

    `homes` is some names, one name, or None for all, which includes those that have been erased.
    """
    of_home, values = (" AND home = ?", [homes]) if isinstance(homes, str) else ("", [])
    which, bounds = f"start >= ? AND start < ?{of_home}", [*map(int, span), *values]
    sums, homes = defaultdict[str, Decimal](Decimal), None if isinstance(homes, str) else homes
    for home, programme, amount in sql.execute(f"SELECT home, programme, amount FROM ledger WHERE {which}", bounds):
        if homes is None or home in homes:
            sums[programme] += Decimal(amount)
    waiting = sql.execute(f"SELECT home FROM claims WHERE is_stale = 1 AND {which}", bounds)
    return dict(sorted(sums.items())), sum(homes is None or home in homes for (home,) in waiting)
