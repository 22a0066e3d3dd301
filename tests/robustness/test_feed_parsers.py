"""Each feed's reply, live and saved to a file, and the cache."""

import gzip
from datetime import date
from unittest.mock import patch

import numpy as np
import pytest
from pydantic import TypeAdapter

from energy_data.feeds.cache import Cache, Known
from energy_data.feeds.settings import AnyPriceSource
from energy_data.home_assistant import HomeAssistant
from energy_data.sources import http, open_meteo
from energy_data.sources.home_assistant import pv_forecast
from energy_data.sources.home_assistant_api import RestApi
from energy_data.sources.saved import read_saved_reply
from energy_data.sources.source import Wanted
from hearth_runtime.slots import slot_of
from tests.support.damage import JSON, TEXT, XML
from tests.support.feeds import BERLIN, SETTINGS, TOKEN, at, entsoe_document, entsoe_series
from tests.support.parsers import Parser, assert_sound, each_case
from tests.support.web import WebServer

NOW, NEXT = "2026-01-05T00:00:00+00:00", "2026-01-05T01:00:00+00:00"
SECOND, SLOT = int(at("2026-01-05").timestamp()), slot_of(at("2026-01-05"))
API = RestApi(HomeAssistant(url="http://127.0.0.1:8123", token=TOKEN))
WANTED = Wanted([date(2026, 1, 5)], BERLIN, API, at("2026-01-05"))
RATE = {"value_inc_vat": 25, "payment_method": "DIRECT_DEBIT"}
ENTITY = {"entity_id": "sensor.price", "state": "0.2", "last_updated": NOW}
REPLIES = {
    "entsoe": [entsoe_document(entsoe_series("2026-01-05T00:00", "2026-01-05T01:00", "PT15M", {1: 10, 3: 30}))],
    "nordpool": [
        {
            "multiAreaEntries": [{"deliveryStart": NOW, "deliveryEnd": NEXT, "entryPerArea": {"SE3": 9}}],
            "currency": "EUR",
        }
    ],
    "energy-charts": [
        {"unix_seconds": [SECOND, SECOND + 900, SECOND + 1800], "price": [1, None, 2], "unit": "EUR / MWh"}
    ],
    "awattar": [
        {
            "object": "list",
            "data": [
                {
                    "start_timestamp": SECOND * 1000,
                    "end_timestamp": SECOND * 1000 + 3600_000,
                    "marketprice": 5,
                    "unit": "Eur/MWh",
                }
            ],
        }
    ],
    "octopus": [
        {
            "next": None,
            "results": [RATE | {"valid_from": NEXT, "valid_to": None}, RATE | {"valid_from": NOW, "valid_to": NEXT}],
        }
    ],
}
ENTITIES = [
    ENTITY | {"attributes": {"unit_of_measurement": "EUR/kWh"} | lists}
    for lists in (
        {"raw_today": [{"start": NOW, "end": NEXT, "value": 0.2}], "currency": "EUR"},
        {"data": [{"start_time": time, "price_ct_per_kwh": 20} for time in (NOW, NEXT)]},
        {"today": [20] * 24, "tomorrow": [], "tomorrow_valid": True, "price_in_cents": True},
    )
]
ORIGIN = {"config_entry": "1", "device_name": "Home", "device_ids": ["SE3"], "same_channel": []}
PRICE_SENSOR = ENTITY | ORIGIN | {"attributes": {"unit_of_measurement": "EUR/kWh"}}
INTERVAL = {"start_time": NOW, "end_time": NEXT, "per_kwh": 0.2}
# One document answers for the state, the template and the action.
INTEGRATIONS = [
    ENTITY | {"attributes": INTERVAL | {"channel_type": "general", "forecasts": [INTERVAL]}},
    PRICE_SENSOR
    | {"integration": "tibber", "service_response": {"prices": {"Home": [{"start_time": NOW, "price": 1}]}}},
]
NORD_POOL = PRICE_SENSOR | {
    "integration": "nordpool",
    "service_response": {"SE3": [{"start": NOW, "end": NEXT, "price": 9}]},
}
PV_FORECASTS = [
    PRICE_SENSOR | {"integration": "forecast_solar", "service_response": {"watts": {NOW: 0, NEXT: 900}}},
    ENTITY | {"attributes": {"detailedForecast": [{"period_start": NOW, "pv_estimate": 1.5}]}},
]
WEATHER = [
    {
        "utc_offset_seconds": 0,
        "hourly_units": {"temperature_2m": "°F"},
        "hourly": {"time": times, "temperature_2m": [50, 51], "shortwave_radiation": [0, 90]},
    }
    for times in ([SECOND, SECOND + 3600], ["2026-01-05T00:00", "2026-01-05T01:00"])
]


def take(path, fetch):
    """As a running feed does, with the file as the answer to each request."""
    answer, known = http.Answer("test", 200, {}, path.read_bytes().decode(errors="replace")), Known()
    with patch.object(http, "send", lambda *_, **__: answer):
        for reply in fetch():
            assert_sound(reply.series)
            known = known.with_reply(reply, range(SLOT - 96, SLOT + 96), SECOND)
    Cache(path, "key").save(known)


def prices(name, samples, **table):
    source = TypeAdapter(AnyPriceSource).validate_python({"source": name} | table)
    ways = XML if name == "entsoe" else JSON
    return Parser(lambda path: take(path, lambda: source.fetch(WANTED)), samples, ways)


def weather(path):
    take(path, lambda: [open_meteo.fetch(0, 0, 1, None, None)])


def pv(path):
    take(path, lambda: pv_forecast.fetch("sensor.pv", API, BERLIN, WANTED.now))


def saved(path):
    series = read_saved_reply(path.read_bytes().decode(errors="replace")) or {}
    assert_sound(series)
    assert all((abs(found.values) < 1e5).all() for found in series.values())


def cache(path):
    known = Cache(path, "key").load()
    assert not np.isinf(known.values("price", SLOT, 4)).any()


def raw_answer(path):
    server = WebServer(iter([path.read_bytes()]))
    with server:
        http.get(server.url, "/").json({})


GOOD, DATE = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n", "Mon, 05 Jan 2026 00:00:00 GMT"
PACKED = gzip.compress(b'{"a": 1}', mtime=0)
ANSWERS = [GOOD % 2 + b"\r\n{}", GOOD % len(PACKED) + b"Content-Encoding: gzip\r\n\r\n" + PACKED]
CACHE = {"key": "key", "first_slot": SLOT, "series": {"price": [0.1, None]}, "currency": "EUR", "fetched": SECOND}
PARSERS = {name: prices(name, samples, **SETTINGS[name]) for name, samples in REPLIES.items()} | {
    "price entity": prices("home-assistant", ENTITIES, entity="sensor.price"),
    "Amber and Tibber": prices("home-assistant", INTEGRATIONS, entity="sensor.price"),
    "Nord Pool's action": prices("home-assistant", [NORD_POOL], entity="sensor.nord_pool_se3_current_price"),
    "PV forecast": Parser(pv, PV_FORECASTS, JSON),
    "open-meteo": Parser(weather, WEATHER, JSON),
    "saved": Parser(saved, [*(samples[0] for samples in REPLIES.values()), *WEATHER], JSON, examples=80),
    "cache": Parser(cache, [CACHE], JSON, refusal=()),
    "http": Parser(raw_answer, ANSWERS, TEXT, examples=18),
}
ZIPPED = b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\n\r\n"
CASES = {
    "gzip bomb": ("http", lambda: ZIPPED + gzip.compress(bytes(http.MAX_REPLY_BYTES + 1), 1), "larger than the limit"),
    "a wait until the end of time": (
        "http",
        f"HTTP/1.1 429 x\r\nDate: {DATE}\r\nRetry-After: {'9' * 400}\r\n\r\n",
        "429",
    ),
}


@pytest.mark.parametrize("name", PARSERS)
def test_any_input_gives_a_value_or_a_refusal(name, tmp_path):
    PARSERS[name].check(tmp_path)


@each_case(CASES)
def test_a_hard_case(name, content, cause, tmp_path):
    PARSERS[name].check_case(tmp_path, content, cause)
