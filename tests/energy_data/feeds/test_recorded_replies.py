"""Replies that the real services gave, from a file and through a server. The figures are read off the files."""

import json

import numpy as np
import pytest

from energy_data.sources.saved import read_saved_reply
from hearth_runtime.errors import InputError
from hearth_runtime.slots import slot_of
from tests.support.feeds import at, price_feed, sample, weather_feed

PRICES = [
    # The file, its rows, their first start and last end, and prices at chosen moments.
    ("entsoe-xml/BE_60M.xml", 24, "2024-10-07T22", "2024-10-08T22", {"2024-10-07T22": 0.06498, "2024-10-08T21": 0.05}),
    (
        "entsoe-xml/BE_60M_15M_mix.xml", 216, "2024-10-05T22", "2024-10-08T22",
        {"2024-10-06T12:45": -0.00001, "2024-10-06T21:45": 0.05233, "2024-10-07T22:30": 0.06498},
    ),
    (
        "entsoe-xml/BE_15M_avg.xml", 22, "2024-10-05T22", "2024-10-06T05",
        {"2024-10-05T22:15": 0.04032, "2024-10-06T00:15": 0.04422, "2024-10-06T02:45": 0.02837,
         "2024-10-06T04": 0.06498},
    ),
    (
        "entsoe-xml/DE_60M_15M_overlap.xml", 48, "2024-10-05T22", "2024-10-07T22",
        {"2024-10-05T22:15": 0.06704, "2024-10-06T12": -0.00001, "2024-10-07T16": 0.23765},
    ),
    ("entsoe-xml/NL_60M_A01.xml", 24, "2022-07-30T22", "2022-07-31T22", {"2022-07-31T21": 0.41221}),
    ("nordpool/SE3_60M.json", 24, "2024-11-04T23", "2024-11-05T23", {"2024-11-05T00": 0.00656}),
    ("nordpool/indices_FI_15M.json", 96, "2025-05-06T22", "2025-05-07T22", {"2025-05-07T21:45": 0.09416}),
    ("awattar/AT_2024-10-27_clock_change.json", 24, "2024-10-26T22", "2024-10-27T22", {"2024-10-27T21": 0.116}),
    ("awattar/AT_2025-03-30_clock_change.json", 24, "2025-03-29T23", "2025-03-30T23", {"2025-03-30T00": 0.01588}),
    ("awattar/AT_2025-05-11_negative.json", 24, "2025-05-10T22", "2025-05-11T22", {"2025-05-11T11": -0.2526}),
    ("octopus/agile_unit_rates.json", 100, "2020-09-26T20", "2020-09-28T22", {"2020-09-28T21:30": 0.0714}),
    ("octopus/agile_unit_rates_page2.json", 100, "2020-09-24T18", "2020-09-26T20", {"2020-09-26T19": 0.1218}),
    ("energy-charts/price_60M.json", 48, "2024-12-09T23", "2024-12-11T23", {"2024-12-11T22": 0.13596}),
]  # fmt: skip


@pytest.mark.parametrize(("name", "rows", "start", "end", "prices"), PRICES, ids=[case[0] for case in PRICES])
def test_prices_are_the_same_from_a_file_and_from_a_server(server, name, rows, start, end, prices):
    saved = read_saved_reply(sample(name))["price"]
    assert (len(saved), saved.starts[0], saved.ends[-1]) == (rows, at(start).timestamp(), at(end).timestamp())
    assert np.array_equal(saved.starts[1:], saved.ends[:-1])

    server.answer = sample(name)
    feed = price_feed(server, name.split("/")[0].removesuffix("-xml"), **({"area": "FI"} if "FI" in name else {}))
    feed.step(now := at(start))
    assert (feed.known_until(now), feed.currency) == (at(end), "GBP" if "octopus" in name else "EUR")
    for moment, price in prices.items():
        assert saved.slot_means(slot_of(at(moment)), 1) == pytest.approx([price])
        assert feed.prices(slot_of(at(moment)), 1, now) == pytest.approx([price])


@pytest.mark.parametrize(
    ("name", "status", "saved_says", "feed_says"),
    [
        ("entsoe-xml/ack_no_data.xml", 200, "No matching data found", "no prices for that area and time"),
        ("entsoe-xml/ack_no_data.xml", 400, "No matching data found", "no prices for that area and time"),
        ("entsoe-xml/ack_bad_request.xml", 400, "refused the request: Bad request", "refused the request: Bad request"),
        (
            "entsoe-xml/unauthorized.xml",
            401,
            "Missing or invalid security token",
            "invalid security token). Check token",
        ),
        ("nordpool/indices_not_published.json", 200, "not published", "no price is published"),
    ],
)
def test_an_error_reply_names_its_cause(server, name, status, saved_says, feed_says):
    with pytest.raises(InputError, match=saved_says):
        read_saved_reply(sample(name))
    server.answer = status, sample(name)
    ok, line = price_feed(server, name.split("/")[0].removesuffix("-xml")).check(at("2025-05-10T08"))
    assert not ok
    assert feed_says in line


def test_octopus_pages_are_followed_on_our_own_host_and_only_as_far_as_needed(server):
    pages = {None: sample("octopus/agile_unit_rates.json"), "2": sample("octopus/agile_unit_rates_page2.json")}
    server.answer = lambda asked: pages[asked.query.get("page")]
    feed = price_feed(server, "octopus")
    feed.step(now := at("2020-09-28T08"))
    assert [asked.query["period_from"] for asked in server.asked] == ["2020-09-25T22:00Z"] * 2
    assert feed.prices(slot_of(at("2020-09-26T19:45")), 2, now) == pytest.approx([0.10248, 0.09912])
    assert feed.health(now).state == "ok"


def test_an_open_ended_octopus_rate_lasts(server):
    server.answer = sample("octopus/standard_unit_rates.json")
    saved = read_saved_reply(server.answer)["price"]
    assert (len(saved), saved.starts[-1]) == (6, at("2020-11-01T00").timestamp())
    assert saved.values[-2:] == pytest.approx([0.15519, 0.162855])
    feed = price_feed(server, "octopus")
    feed.step(now := at("2026-01-10T20"))
    assert feed.prices(slot_of(now), 96, now) == pytest.approx(np.full(96, 0.162855))


def test_open_meteo_stamps_temperature_at_an_instant_and_sun_at_the_end_of_its_hour(server):
    server.answer = sample("open-meteo/forecast_hourly.json")
    hourly, saved = json.loads(server.answer)["hourly"], read_saved_reply(server.answer)
    assert saved["outdoor_c"].values.tolist() == hourly["temperature_2m"]
    assert saved["solar_w_m2"].values.tolist() == hourly["shortwave_radiation"]
    assert saved["outdoor_c"].starts[0] == saved["solar_w_m2"].ends[0] == at("2026-03-01T23").timestamp()

    feed = weather_feed(server)
    feed.step(now := at("2026-03-01T23"))
    assert feed.weather(slot_of(now), 4, now).outdoor_c == pytest.approx([3.09, 2.86, 2.64, 2.41])
    assert (
        feed.weather(slot_of(at("2026-03-02T08")), 4, now).solar_w_m2.tolist()
        == [hourly["shortwave_radiation"][10]] * 4
    )
    assert hourly["shortwave_radiation"][10] > hourly["shortwave_radiation"][9] > 0


def test_green_button_is_no_reply():
    assert read_saved_reply(sample("green-button/TestGBDataHourlyNineDaysBinnedDaily.xml")) is None
