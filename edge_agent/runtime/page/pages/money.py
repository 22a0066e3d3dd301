"""What the home has paid, saved and earned in a day, a week, a month or a year."""

from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
from starlette.responses import Response

from edge_agent.cycle.gateway import Gateway
from edge_agent.programs.registry import PAID_FOR
from edge_agent.programs.statement import kept_statement
from edge_agent.runtime.page.language import Language
from edge_agent.runtime.page.periods import LENGTHS, Period, asked_period
from edge_agent.runtime.page.visit import Routes, Visit
from edge_agent.savings.days import day_of, first_slot_of
from edge_agent.savings.totals import StoredDays, Totals, added_up, hourly_costs, in_cents
from edge_agent.store.bills import first_read_slot, first_recorded_day
from hearth_runtime.phrases import phrase
from hearth_runtime.slots import SLOT_HOURS, Floats, from_epoch, slot_of, start_of, to_wire_with_gaps
from hearth_runtime.web.chart import Chart, Series, Values, bar_chart
from protocol.messages.statement import Statement


@dataclass(frozen=True)
class _Read:
    stored: StoredDays
    first_day: int | None
    counted: range
    """The period's slots that have passed since the record began."""
    hourly: Floats | None
    statement: Statement | None
    model_errors: dict[str, float | None]
    uncounted: list[str]


def _read(gateway: Gateway, period: Period, slot: int) -> _Read:
    gateway.savings.update(slot)
    store, zone, models = gateway.store, gateway.home.zone, gateway.forecaster.thermostats
    first, end = (first_slot_of(day, zone) for day in (period.days.start, period.days.stop))
    first_day, first_read = first_recorded_day(store), first_read_slot(store)
    began = first if first_day is None else first_slot_of(first_day, zone)
    if first_read is not None and day_of(first_read, zone) == first_day:
        began = first_read
    return _Read(
        StoredDays.read(store, period.days, zone),
        first_day,
        range(max(first, began), min(end, slot)),
        hourly_costs(store, first, end - first, slot) if period.length == "day" else None,
        kept_statement(store),
        {name: model.watched_error for name, model in models.items()},
        [name for name, model in models.items() if not model.is_trusted],
    )


async def money(visit: Visit) -> Response:
    status, zone, asked, language = visit.view.status, visit.view.home.zone, visit.request.query_params, visit.language
    slot, today = slot_of(status.time), status.time.date()
    period = asked_period(asked.get("period", "month"), asked.get("day"), today)
    read = await visit.query(lambda gateway: _read(gateway, period, slot))
    by_day = read.stored.totals()
    parts = {part: added_up(by_day[day] for day in part.days if day in by_day) for part in period.parts}
    whole, unit = added_up(parts.values()), status.currency or ""
    begins_late = bool(read.counted) and read.counted.start > first_slot_of(period.days.start, zone)
    if read.hourly is None:
        chart = _parts_chart(period, parts, unit, language)
    else:
        chart = _hours_chart(period, read.hourly, whole, unit, zone, language)
    return visit.render(
        "money.html",
        lengths=LENGTHS,
        period=period,
        title=period.title(language, today),
        earlier=period.earlier(read.first_day),
        later=period.later(today),
        is_present=period.last >= today,
        counted_from=start_of(read.counted.start).astimezone(zone) if begins_late else None,
        counted_until=start_of(slot).astimezone(zone),
        unread_hours=max(SLOT_HOURS * len(read.counted) - whole.hours - whole.unpriced_hours, 0),
        whole=whole,
        parts={part: period.tick(part, language) for part, totals in parts.items() if totals != Totals()},
        drawn=chart,
        read=read,
        programmes=PAID_FOR,
        local=lambda epoch: from_epoch(epoch).astimezone(zone),
    )


def _parts_chart(period: Period, parts: dict[Period, Totals], unit: str, language: Language) -> Chart | None:
    known = [totals if totals.hours or totals.paid else None for totals in parts.values()]
    if not any(known):
        return None
    names = [language.month(part.day) if period.length == "year" else language.day(part.day) for part in parts]
    ticks = [period.tick(part, language) if period.length != "month" or part.day.day % 7 == 1 else "" for part in parts]
    paid = [each.paid / 100 if each else None for each in known]
    alone = [each.alone / 100 if each else None for each in known]
    return bar_chart(phrase("What was paid"), unit, names, ticks, _series(paid, alone), 2, language)


def _hours_chart(
    period: Period, hourly: Floats, whole: Totals, unit: str, zone: ZoneInfo, language: Language
) -> Chart | None:
    """Of what was bought less what was sold, since a charge belongs to no one hour."""
    paid, alone = in_cents(hourly[0], whole.energy), in_cents(hourly[1], whole.energy + whole.by_device.total())
    if not np.isfinite(paid).any():
        return None
    first = first_slot_of(period.days.start, zone)
    times = [start_of(first + 4 * at).astimezone(zone) for at in range(len(paid))]
    names = [language.clock(time) for time in times]
    ticks = [name if time.hour % 6 == 0 else "" for name, time in zip(names, times, strict=True)]
    series = _series(to_wire_with_gaps(paid / 100), to_wire_with_gaps(alone / 100))
    return bar_chart(phrase("What was paid"), unit, names, ticks, series, 2, language)


def _series(paid: Values, alone: Values) -> list[Series]:
    series = [Series(phrase("Paid"), paid, "c1 solid", [0.0] * len(paid))]
    if any(value is not None for value in alone):
        series.append(Series(phrase("Without Hearthgrid"), alone, "ink stroke"))
    return series


ROUTES: Routes = (("GET", "money", money),)
