"""Price and weather services for a `WebServer` to play, and feeds that are pointed at it."""

from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pydantic import TypeAdapter

from energy_data.feeds.live_prices import LivePrices
from energy_data.feeds.live_weather import LiveWeather
from energy_data.feeds.settings import AnyPriceSource, WeatherSource
from energy_data.sources.source import start_of_day
from tests.support.system import ROOT

BERLIN = ZoneInfo("Europe/Berlin")
TOKEN = "made-up-token-0123456789"
SETTINGS = {
    "entsoe": {"area": "DE-LU", "token": TOKEN},
    "nordpool": {"area": "SE3"},
    "energy-charts": {"area": "DE-LU"},
    "awattar": {"area": "AT"},
    "octopus": {"product": "AGILE-18-02-21", "area": "C"},
}


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def sample(name):
    if not (path := ROOT.parent / "shared" / "samples" / name).exists():
        pytest.skip("the recorded replies are not part of the repository")
    return path.read_text("utf-8")


def price_feed(server, source, cache_dir=None, **settings):
    table = {"source": source, "url": server.url} | SETTINGS[source] | settings
    return LivePrices("prices", TypeAdapter(AnyPriceSource).validate_python(table), BERLIN, cache_dir)


def weather_feed(server, cache_dir=None, **settings):
    source = WeatherSource(**{"latitude": 52.520008, "longitude": 13.404954, "url": server.url} | settings)
    return LiveWeather(source, BERLIN, cache_dir)


def awattar(price_at=lambda _second: 100.0, until=None):
    def answer(asked):
        first, last = (int(asked.query[key]) // 1000 for key in ("start", "end"))
        rows = [
            {"start_timestamp": s * 1000, "end_timestamp": (s + 3600) * 1000, "marketprice": price_at(s)}
            for s in range(first, min(last, int(until.timestamp())) if until else last, 3600)
        ]
        return {"object": "list", "data": [row | {"unit": "Eur/MWh"} for row in rows]}

    return answer


def nordpool(last_day):
    def answer(asked):
        if (day := date.fromisoformat(asked.query["date"])) > last_day:
            return 204, ""
        start, end, quarter = start_of_day(day), start_of_day(day + timedelta(1)), timedelta(minutes=15)
        entries = [
            {
                "deliveryStart": (start + index * quarter).isoformat(),
                "deliveryEnd": (start + (index + 1) * quarter).isoformat(),
                "entryPerArea": {asked.query["deliveryArea"]: index},
            }
            for index in range((end - start) // quarter)
        ]
        return {"multiAreaEntries": entries, "currency": asked.query["currency"]}

    return answer


def open_meteo(now):
    """It is as many degrees as the hour in UTC, and the sun gives ten times that."""

    def answer(asked):
        today = int(now.timestamp()) // 86400
        first, last = today - int(asked.query["past_days"]), today + int(asked.query["forecast_days"])
        times = list(range(first * 86400, last * 86400, 3600))
        hours = [time // 3600 % 24 for time in times]
        hourly = {"time": times, "temperature_2m": hours, "shortwave_radiation": [10 * hour for hour in hours]}
        return {"utc_offset_seconds": 0, "hourly": hourly}

    return answer


def entsoe_series(start, end, resolution, prices, curve="A03", sequence=None):
    tag = "classificationSequence_AttributeInstanceComponent.position"
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>" for n, p in prices.items()
    )
    return (
        "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
        f"{f'<{tag}>{sequence}</{tag}>' if sequence else ''}<curveType>{curve}</curveType><Period>"
        f"<timeInterval><start>{start}Z</start><end>{end}Z</end></timeInterval>"
        f"<resolution>{resolution}</resolution>{points}</Period></TimeSeries>"
    )


def entsoe_document(*series):
    return f'<Publication_MarketDocument xmlns="urn:x:7:3">{"".join(series)}</Publication_MarketDocument>'
