import json

import pytest

from energy_data.sources.areas import EIC_CODES, known_area, likely_area
from energy_data.sources.saved import read_saved_reply
from hearth_runtime.errors import InputError
from tests.support.feeds import at, entsoe_document, entsoe_series

HOUR = {"deliveryStart": "2026-01-05T00:00:00Z", "deliveryEnd": "2026-01-05T01:00:00Z"}
RATE = {"valid_from": "2026-01-05T00:00:00Z", "valid_to": None}
REPLIES = [
    {"multiAreaEntries": [HOUR | {"entryPerArea": {"SE3": 10, "FI": 20}}], "currency": "EUR"},
    {"results": [RATE | {"value_inc_vat": 25 + n, "payment_method": m} for n, m in enumerate(["DIRECT_DEBIT", "FI"])]},
    {"object": "list", "data": [{"start_timestamp": 0, "end_timestamp": 3600000, "marketprice": 5, "unit": "Eur/MWh"}]},
    {"unix_seconds": [0, 900], "price": [1, 2], "unit": "EUR / MWh"},
    {
        "utc_offset_seconds": 0,
        "hourly_units": {"temperature_2m": "°F"},
        "hourly": {"time": [0], "temperature_2m": [50]},
    },
]


def read(reply, choice=None, quantity="price"):
    return read_saved_reply(reply if isinstance(reply, str) else json.dumps(reply), choice)[quantity]


def first_hour(day, resolution, prices, **options):
    return entsoe_series(f"{day}T00:00", f"{day}T01:00", resolution, prices, **options)


@pytest.mark.parametrize(
    ("series", "prices"),
    [
        ([first_hour("2026-01-05", "PT15M", {1: 10, 3: 30})], [10, 10, 30, 30]),
        ([first_hour("2026-01-05", "PT15M", {1: 10, 3: 30}, curve="A01")], [10, 30]),
        ([first_hour("2026-01-05", "PT15M", {1: n}, sequence=n) for n in (2, 1)], [1] * 4),
        ([first_hour("2026-01-05", "PT15M", {1: 7}), first_hour("2026-01-05", "PT60M", {1: 1}, sequence=1)], [1]),
        ([first_hour("2024-01-05", "PT15M", {1: 15}), first_hour("2024-01-05", "PT60M", {1: 60})], [60]),
        ([first_hour("2026-01-05", "PT60M", {1: 60}), first_hour("2026-01-05", "PT15M", {1: 15})], [15] * 4),
    ],
)
def test_entsoe_fills_only_an_a03_curve_and_keeps_the_main_auction(series, prices):
    assert read(entsoe_document(*series)).values * 1000 == pytest.approx(prices)


@pytest.mark.parametrize(
    ("reply", "cause"),
    [
        (entsoe_document(first_hour("2026-01-05", "PT15M", {1: 2}, sequence=2)), "no prices of the main"),
        (entsoe_document(first_hour("2026-01-05", "PT15M", {1: "NaN"})), "'NaN' is not a number"),
        (entsoe_document(first_hour("2026-01-05", "P1Y", {1: 1})), "resolution 'P1Y'"),
        (entsoe_document(entsoe_series("2000-01-01T00:00", "2100-01-01T00:00", "PT1M", {1: 1})), "limit of 500,000"),
        ('<!DOCTYPE x [<!ENTITY a "b">]>' + entsoe_document("&a;"), "entities, which are never expanded"),
        (entsoe_document("<a>" * 100 + "</a>" * 100), "nested deeper"),
        (entsoe_document(first_hour("2026-01-05", "PT15M", {1: 2}))[:-40], "not valid XML"),
        ('{"data": ' + "[" * 100_000, "nested deeper"),
        ({"unix_seconds": [0, 900], "price": [1]}, "2 times, but 1 prices"),
        ({"unix_seconds": [0], "price": [1], "unit": "EUR / barrel"}, "per 'barrel'"),
        ({"object": "list", "data": []}, "not published"),
        ({"error": True, "reason": "Latitude must be in range"}, "Open-Meteo refused the request: Latitude"),
        ({"detail": "Not found."}, "It says: Not found"),
        ("no content available", "Energy-Charts has no prices"),
        (REPLIES[0], "several areas. Give --column with one of FI, SE3"),
        (REPLIES[1], "several payment methods. Give --column"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_a_reply_that_cannot_be_used_says_why(reply, cause):
    with pytest.raises(InputError, match=cause):
        read(reply)


def test_a_choice_picks_the_area_or_the_payment_method():
    assert (*read(REPLIES[0], "fi").values, *read(REPLIES[1], "direct_debit").values) == (0.02, 0.25)


def test_energy_charts_keeps_each_rows_resolution_and_its_gaps():
    times = [0, 3600, 7200, 8100, 9000, 90000, 90900]
    found = read({"unix_seconds": times, "price": [1, 2, 3, None, 5, 6, 7], "unit": "No Unit"})
    assert (found.ends - found.starts).tolist() == [3600, 3600, 900, 900, 900, 900]
    assert found.values * 1000 == pytest.approx([1, 2, 3, 5, 6, 7])


def test_open_meteo_has_one_offset_across_a_clock_change_and_may_be_in_fahrenheit():
    hourly = {"time": [f"2026-03-29T0{hour}:00" for hour in range(5)], "temperature_2m": [50] * 5}
    found = read(REPLIES[4] | {"utc_offset_seconds": 3600, "hourly": hourly}, quantity="outdoor_c")
    assert (found.starts[-1], found.values.tolist()) == (at("2026-03-29T03").timestamp(), [10] * 5)


@pytest.mark.parametrize("text", ["", "time,price\n", '<?xml version="1.0"?><feed><entry/></feed>', '{"a": 1}', "[1]"])
def test_other_text_is_no_reply(text):
    assert read_saved_reply(text) is None


def test_each_eic_code_has_its_check_character():
    alphabet = "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ-"
    for code in EIC_CODES.values():
        weighted = sum(alphabet.index(letter) * (16 - place) for place, letter in enumerate(code[:15]))
        assert alphabet[36 - (weighted - 1) % 37] == code[15], code


def test_areas_are_found_by_any_spelling_and_guessed_from_a_time_zone():
    assert {known_area(name) for name in ("de_lu", "DE", "GER", "10Y1001A1001A82H")} == {"DE-LU"}
    assert (likely_area("Europe/Stockholm"), likely_area("America/Denver")) == ("SE3", None)
    with pytest.raises(ValueError, match="one of SE1, SE2, SE3, SE4"):
        known_area("SE")
