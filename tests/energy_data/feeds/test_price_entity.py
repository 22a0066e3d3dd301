from datetime import timedelta

import numpy as np
import pytest

from energy_data.feeds.live_prices import LivePrices
from energy_data.home_assistant import HomeAssistant
from energy_data.sources.home_assistant.price_entity import PriceEntity
from hearth_runtime.slots import slot_of
from tests.support.feeds import BERLIN, TOKEN, at

NOW = at("2027-01-12T22")
EDGES = "2027-01-12T23:00:00+01:00", "2027-01-13T00:00:00+01:00", "2027-01-13T01:00:00+01:00"


def entries(start, end, key, scale=1):
    """0.2 for the last hour of today, and 0.3 for the first of tomorrow."""
    rows = zip(EDGES, EDGES[1:], (0.2, 0.3), strict=False)
    return [{start: a, key: price * scale} | ({end: b} if end else {}) for a, b, price in rows]


def by_day(today, tomorrow, rows):
    return {today: rows[:1], tomorrow: rows[1:]}


def state(attributes, unit=None, updated=NOW, value="0.2"):
    attributes = attributes | ({"unit_of_measurement": unit} if unit else {})
    return {"entity_id": "sensor.price", "state": value, "attributes": attributes, "last_updated": updated.isoformat()}


def feed_of(server, entity="sensor.price", **settings):
    source = PriceEntity(source="home-assistant", entity=entity, **settings)
    return LivePrices("prices", source, BERLIN, None, HomeAssistant(url=server.url, token=TOKEN))


RAW = "raw_today", "raw_tomorrow"
LAYOUTS = {
    "Nord Pool": (by_day(*RAW, entries("start", "end", "value")), "SEK/kWh", "SEK"),
    "Nord Pool in cents": (
        by_day(*RAW, entries("start", "end", "value", 100)) | {"price_in_cents": True, "currency": "NOK"},
        "NOK/kWh", "NOK",
    ),
    "Energi Data Service": (by_day(*RAW, entries("hour", None, "price", 100)) | {"currency": "DKK"}, "øre/kWh", "DKK"),
    "ENTSO-e": (by_day("prices_today", "prices_tomorrow", entries("time", None, "price", 1000)), "€/MWh", "EUR"),
    "EPEX Spot": ({"data": entries("start_time", "end_time", "price_per_kwh")}, "€/kWh", "EUR"),
    "older EPEX Spot": ({"data": entries("start_time", "end_time", "price_eur_per_mwh", 1000)}, "ct/kWh", "EUR"),
    "Octopus": ({"rates": entries("start", "end", "value_inc_vat")}, None, "GBP"),
    "plain lists": ({"today": [20] * 96, "tomorrow": [30] * 4 + [None] * 92}, "c/kWh", None),
}  # fmt: skip


@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_integrations_layout_and_unit_is_understood(server, layout):
    attributes, unit, currency = LAYOUTS[layout]
    server.answer, feed = state(attributes, unit), feed_of(server)
    feed.step(NOW)
    assert feed.prices(slot_of(NOW), 9, NOW) == pytest.approx([0.2] * 4 + [0.3] * 4 + [np.nan], nan_ok=True)
    assert feed.currency == currency
    assert (server.asked[0].path, server.asked[0].headers["Authorization"]) == (
        "/api/states/sensor.price",
        f"Bearer {TOKEN}",
    )


def test_octopus_has_tomorrow_in_another_entity(server):
    rates = dict(zip(("current", "next"), entries("start", "end", "value_inc_vat"), strict=True))
    server.answer = lambda asked: (
        state({"rates": [rates[day]]}) if (day := asked.path.split("_")[-3]) in rates else (404, "")
    )
    (feed := feed_of(server, "event.octopus_current_day_rates")).step(NOW)
    assert feed.prices(slot_of(NOW) + 3, 2, NOW).tolist() == [0.2, 0.3]


@pytest.mark.parametrize(("count", "last"), [(25, 24), (24, 23)])
def test_a_plain_list_fills_a_day_of_25_hours(server, count, last):
    now = at("2027-10-31T22:30")
    server.answer, feed = state({"today": list(range(count))}, "SEK/kWh", now), feed_of(server)
    feed.step(now)
    assert (feed.prices(slot_of(now), 1, now), feed.known_until(now)) == ([last], at("2027-10-31T23"))


def test_a_list_that_was_not_renewed_at_midnight_is_not_taken_for_the_new_day(server):
    server.answer = state({"today": [0.2] * 24, "tomorrow": [0.3] * 24, "tomorrow_valid": False}, "EUR/kWh")
    assert not feed_of(server).check(NOW + timedelta(hours=2))[0]


def test_a_changed_price_is_picked_up_and_an_unavailable_entity_loses_nothing(server):
    feed = feed_of(server, unit="ct/kWh")
    for minutes, answer, price in [
        (0, state({"today": [20] * 24}), 0.2),
        (10, state({"today": [25] * 24}), 0.25),
        (20, state({}, value="unavailable"), 0.25),
    ]:
        server.answer = answer
        feed.step(now := NOW + timedelta(minutes=minutes))
        assert feed.prices(slot_of(now), 1, now) == [price]
    assert "sensor.price is unavailable" in feed.health(now).note


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((401, "401: Unauthorized"), "Make a new long-lived access token"),
        ((404, {"message": "Entity not found."}), "Check that sensor.price exists"),
        (state({}, "EUR/kWh"), "has no list of prices"),
        (state({"today": [1] * 24}), "has no unit. Set unit"),
        (state({"today": [1] * 24}, "kW"), "the unit 'kW' is not understood"),
        (state({"today": [1] * 7}, "EUR/kWh"), "today has 7 prices"),
    ],
)
def test_an_entity_that_cannot_be_used_says_how_to_fix_it(server, answer, cause):
    server.answer = answer
    assert cause in feed_of(server).check(NOW)[1]
