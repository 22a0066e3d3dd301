"""Tomorrow's forecast, and what was bought against what was metered."""

from typing import Any

from fastapi import APIRouter, Response

from aggregator.fleet.groups import FLEET
from aggregator.programs.day_ahead.programme import DayAhead
from aggregator.programs.day_ahead.web import forecast_file
from aggregator.programs.dispatch.imbalance import imbalance_of, newest_bought
from aggregator.programs.dispatch.web import imbalance_file
from aggregator.web.console.visit import Viewer
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT, SLOT_HOURS
from hearth_runtime.web.chart import Series, chart

pages = APIRouter(prefix="/day-ahead")
_LISTED = 14


@pages.get("")
def show_day_ahead(visit: Viewer, group: str = FLEET, bought: int | None = None) -> Response:
    console, aggregator = visit.console, visit.console.aggregator
    now, zone, shown = console.clock(), aggregator.market.zone, dict[str, Any](forecast=None, imbalance=None)
    aggregator.fleet.groups.check(group)
    try:
        forecast = aggregator.programmes.of(DayAhead).forecast(group, now)
    except InputError as error:
        shown["why_none"] = str(error)
    else:
        series = Series("Band", forecast.high_kw, "c1", forecast.low_kw), Series("Forecast", forecast.forecast_kw, "c1")
        span = forecast.tomorrow, forecast.start + len(forecast.forecast_kw) * SLOT
        tomorrow_kw = forecast.only_tomorrow().forecast_kw
        shown |= {"forecast": forecast, "tomorrow_kw": tomorrow_kw, "tomorrow_kwh": sum(tomorrow_kw) * SLOT_HOURS}
        shown["power"] = chart("The forecast power", "kW", forecast.start, series, zone, shaded=[span])
    listed = aggregator.read(lambda store: [imbalance_of(store, i, now) for i in newest_bought(store, _LISTED)])
    profiles = [(console.events.find(each.id), each) for each in listed]
    begun = (event.id for event, _ in profiles if event.start <= now and event.group == group)
    if chosen := bought or next(begun, None):
        found = shown["imbalance"] = aggregator.read(lambda store: imbalance_of(store, chosen, now))
        lines = Series("Bought", found.bought_kw, "c4"), Series("Metered", found.metered_kw, "c1")
        shown["balance"] = chart("Bought and metered power", "kW", found.start, lines, zone, now)
    return visit.page("day_ahead.html", group=group, profiles=profiles, **shown)


@pages.get("/forecast.csv")
def export_forecast(visit: Viewer, group: str = FLEET) -> Response:
    day_ahead = visit.console.aggregator.programmes.of(DayAhead)
    return forecast_file(day_ahead, day_ahead.forecast(group, visit.console.clock()).only_tomorrow())


@pages.get("/imbalance/{request_id}.csv")
def export_imbalance(visit: Viewer, request_id: int) -> Response:
    aggregator, now = visit.console.aggregator, visit.console.clock()
    return imbalance_file(aggregator.read(lambda store: imbalance_of(store, request_id, now)), aggregator.market.zone)
