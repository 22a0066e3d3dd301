"""How far a home's meter has swung. A home's own plan and its units' power are its own word, and this bounds both."""

from statistics import median

from aggregator.span import Span
from aggregator.store.sql import Sql
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS

_DAY, _DAYS_BACK = 86400, 7


def slot_means_kw(sql: Sql, home: str, span: Span) -> list[float]:
    """Of the quarter-hours that have readings in the span."""
    rows = sql.execute(
        f"""SELECT sum(grid_kw * ("end" - start)) / sum("end" - start) FROM readings
            WHERE home = ? AND start >= ? AND start < ? GROUP BY start / {SLOT_SECONDS}""",
        (home, int(span.start // SLOT_SECONDS) * SLOT_SECONDS, int(span.end)),
    )
    return [float(kw) for (kw,) in rows]


def week_range_kw(sql: Sql, home: str, until: float) -> tuple[float, float]:
    """The lowest quarter-hour and the highest."""
    means_kw = slot_means_kw(sql, home, Span(until - _DAYS_BACK * _DAY, until))
    return min(means_kw, default=0.0), max(means_kw, default=0.0)


def within_swing(kwh: float, sql: Sql, home: str, day: Span) -> float:
    """At most the energy above and below the median quarter-hour, on this day or on one in the week before.

    Earlier days count because a schedule can hold a meter flat. They are read only if need be.
    """
    widest_kwh = 0.0
    for back in range(_DAYS_BACK + 1):
        if widest_kwh >= kwh:
            break
        means_kw = slot_means_kw(sql, home, Span(day.start - back * _DAY, day.end - back * _DAY))
        middle_kw = median(means_kw or [0.0])
        widest_kwh = max(widest_kwh, sum(abs(kw - middle_kw) for kw in means_kw) * SLOT_HOURS)
    return min(kwh, widest_kwh)
