"""The day-ahead forecast in the HTTP API."""

from fastapi import APIRouter, Response

from aggregator.fleet.groups import FLEET
from aggregator.programs.day_ahead.forecasts import Forecast
from aggregator.programs.day_ahead.programme import DayAhead
from aggregator.programs.events import Events
from aggregator.programs.registration import Registration, csv_file


def forecast_file(day_ahead: DayAhead, forecast: Forecast) -> Response:
    zone = day_ahead.context.market.zone
    return csv_file(f"forecast-{forecast.tomorrow.astimezone(zone).date()}", forecast.csv(zone))


def _routes(day_ahead: DayAhead, events: Events) -> APIRouter:
    routes = APIRouter(tags=["day-ahead"])

    @routes.get("/forecast")
    def show_forecast(group: str = FLEET, tomorrow: bool = False) -> Forecast:
        """To the end of tomorrow, in the aggregator's time zone. `tomorrow` leaves the rest of today out."""
        forecast = day_ahead.forecast(group, events.clock())
        return forecast.only_tomorrow() if tomorrow else forecast

    @routes.get("/forecast.csv", response_class=Response)
    def export_forecast(group: str = FLEET, tomorrow: bool = False) -> Response:
        return forecast_file(day_ahead, show_forecast(group, tomorrow))

    return routes


DAY_AHEAD = Registration(DayAhead, _routes)
