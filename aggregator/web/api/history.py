"""One local day of the fleet, a group or a home."""

from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Annotated

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Response
from pydantic import BaseModel, Field

from aggregator.fleet.alarms import Alarm
from aggregator.fleet.groups import FLEET
from aggregator.programs.fleet_forecast import LEAST_COVERAGE, Gappy, past_of
from aggregator.programs.registration import csv_file
from aggregator.programs.views import HomeBounds
from aggregator.service import Aggregator
from aggregator.span import Span
from aggregator.store import Store
from aggregator.store.history import booked_for, home_slots
from aggregator.web.api.parameters import AllEvents, Now, Service
from aggregator.web.api.results import AllResults, EventResult
from hearth_runtime.errors import InputError
from hearth_runtime.files.csv_text import slots_csv
from hearth_runtime.slots import SLOT_HOURS, Floats, slot_of, start_of, to_wire_with_gaps

routes = APIRouter(tags=["history"])
FIRST_DAY, LAST_DAY = date(2000, 1, 1), date(2199, 12, 31)
_COLUMNS = "metered_kw", "baseline_kw", "min_kw", "max_kw", "coverage"
_MOST_ALARMS, _NAMED_HOMES = 10_000, 10
Day = Annotated[date | None, Query(description="In the aggregator's zone. By default, yesterday.")]


class Peak(BaseModel):
    kw: float
    time: datetime = Field(description="The start of its quarter-hour.")


class DayTotals(BaseModel):
    """Of the quarter-hours that are metered. Within each, export is set against import."""

    metered_quarter_hours: int
    import_kwh: float | None
    export_kwh: float | None
    peak_import: Peak | None
    peak_export: Peak | None


class History(BaseModel):
    """A list has one value for each quarter-hour from `start`, with null where there is none."""

    day: date
    group: str = Field(description="For a home, the one that it is in now.")
    home: str | None
    start: datetime
    end: datetime
    metered_kw: Gappy = Field(description="Readings that have not come are taken to be like the others.")
    baseline_kw: Gappy = Field(description="One home's is known only while it takes part in an event.")
    min_kw: Gappy
    max_kw: Gappy
    coverage: Gappy = Field(description="The share of the readings that have come.")
    totals: DayTotals
    events: list[EventResult] = Field(description="With the figures of each event as a whole.")
    parts: dict[int, str] = Field(description="The home's part in each of them, by id.")
    alarms: list[Alarm] = Field(description="Of the group and its subgroups, or of the groups that hold the home.")
    booked: Decimal = Field(description="The ledger's amounts for what began on this day, with later corrections.")
    booked_by_programme: dict[str, Decimal]
    waiting: int = Field(description="Claims of this day that are still to be settled.")


@routes.get("/history", name="show_history")
def history_of(
    aggregator: Service,
    events: AllEvents,
    results: AllResults,
    now: Now,
    day: Day = None,
    group: str = FLEET,
    home: str | None = None,
) -> History:
    zone, groups = aggregator.market.zone, aggregator.fleet.groups
    if not FIRST_DAY <= (day := day or now.astimezone(zone).date() - timedelta(days=1)) <= LAST_DAY:
        raise InputError(f"day: must be from {FIRST_DAY} to {LAST_DAY}")
    first, last = (slot_of(datetime.combine(day + timedelta(ahead), time(), zone)) for ahead in (0, 1))
    span, count = Span(start_of(first).timestamp(), start_of(last).timestamp()), last - first
    group, homes = aggregator.loop.call(_subject, aggregator, group, home)
    found, parts = events.during(span), dict[int, str]()
    if home is None:
        found = [event for event in found if groups.share_homes(event.group, group)]
    else:
        parts = events.parts_of(home, found, span)
        found = [event for event in found if event.id in parts]

    def alarms_in(store: Store) -> list[Alarm]:
        rows = store.alarms.between(int(span.start), int(span.end), _MOST_ALARMS)[::-1]
        rows = [row for row in rows if (row.name in groups.line(group) if home else group in groups.line(row.name))]
        return [Alarm.of(row, store.alarms.homes_kwh(row, _NAMED_HOMES)) for row in rows]

    table, alarms, (booked, waiting) = aggregator.read(
        lambda store: (
            _power(aggregator, store, group, home, first, count),
            alarms_in(store),
            booked_for(store.sql, span, homes),
        )
    )
    table[:, max(slot_of(now) - first, 0) :] = np.nan
    series = {name: to_wire_with_gaps(row, 4) for name, row in zip(_COLUMNS, table, strict=True)}
    return History(
        day=day, group=group, home=home, start=start_of(first), end=start_of(last), totals=_totals(table[0], first),
        events=results.of(found), parts=parts, alarms=alarms, booked=sum(booked.values(), Decimal(0)),
        booked_by_programme=booked, waiting=waiting, **series,
    )  # fmt: skip


@routes.get("/history.csv", name="export_history", response_class=Response)
def history_file(
    aggregator: Service,
    events: AllEvents,
    results: AllResults,
    now: Now,
    day: Day = None,
    group: str = FLEET,
    home: str | None = None,
) -> Response:
    found, zone = history_of(aggregator, events, results, now, day, group, home), aggregator.market.zone
    columns = {name: getattr(found, name) for name in _COLUMNS}
    return csv_file(f"history-{found.day}", slots_csv(found.start, columns, zone))


def _subject(aggregator: Aggregator, group: str, home: str | None) -> tuple[str, set[str] | str | None]:
    """The group, and the homes whose amounts count."""
    fleet = aggregator.fleet
    if home is None:
        return fleet.groups.check(group), None if group == FLEET else {each.name for each in fleet.within(group)}
    if (known := fleet.get(home)) is None:
        raise HTTPException(404, f"no home named {home[:64]!r} has been heard from")
    return known.group, home


def _power(aggregator: Aggregator, store: Store, group: str, home: str | None, first: int, count: int) -> Floats:
    """A row for each of the columns."""
    if home is None:
        past = past_of(store, group, first, count)
        power_kw, coverage, asked = past.power_kw, past.coverage, HomeBounds(past.baseline_kw, past.min_kw, past.max_kw)
    else:
        power_kw, coverage = home_slots(store.sql, home, first, count)
        each = np.array([programme.home_bounds(store, home, first, count) for programme in aggregator.programmes])
        # A home's own plan keeps its pledges, so the highest baseline is the one without any event.
        asked = HomeBounds(np.fmax.reduce(each[:, 0]), np.fmax.reduce(each[:, 1]), np.fmin.reduce(each[:, 2]))
    return np.array([np.where(coverage >= LEAST_COVERAGE, power_kw, np.nan), *asked, coverage])


def _totals(metered_kw: Floats, first_slot: int) -> DayTotals:
    count = int(np.isfinite(metered_kw).sum())
    flows_kw = np.nan_to_num([metered_kw, -metered_kw]).clip(0)
    import_kwh, export_kwh = (round(float(kw.sum()) * SLOT_HOURS, 4) if count else None for kw in flows_kw)
    peak_import, peak_export = (
        Peak(kw=round(float(kw.max()), 4), time=start_of(first_slot + int(kw.argmax()))) if kw.any() else None
        for kw in flows_kw
    )
    return DayTotals(
        metered_quarter_hours=count, import_kwh=import_kwh, export_kwh=export_kwh, peak_import=peak_import,
        peak_export=peak_export,
    )  # fmt: skip
