"""What each source asks for, and what a server in trouble can do to us."""

import gzip
import logging
import subprocess
import threading
import time
from datetime import date
from itertools import chain, repeat

import pytest

from energy_data.sources import http
from hearth_runtime.slots import slot_of
from tests.support.feeds import TOKEN, at, awattar, entsoe_document, entsoe_series, nordpool, price_feed, weather_feed
from tests.support.system import program
from tests.support.web import WebServer

NOW = at("2027-10-30T18")
OK = b"HTTP/1.1 200 OK\r\n"


@pytest.mark.parametrize(
    ("source", "path", "query"),
    [
        ("entsoe", "/api", {"in_Domain": "10Y1001A1001A82H", "periodEnd": "202710312300", "securityToken": TOKEN}),
        ("nordpool", "/api/DayAheadPrices", {"date": "2027-10-31", "deliveryArea": "SE3", "currency": "EUR"}),
        ("energy-charts", "/price", {"bzn": "DE-LU", "start": "2027-10-27", "end": "2027-11-01"}),
        ("awattar", "/v1/marketdata", {"end": f"{at('2027-10-31T23').timestamp():.0f}000"}),
        (
            "octopus",
            "/v1/products/AGILE-18-02-21/electricity-tariffs/E-1R-AGILE-18-02-21-C/standard-unit-rates/",
            {"period_from": "2027-10-27T22:00Z", "period_to": "2027-10-31T23:00Z"},
        ),
    ],
)
def test_each_source_asks_for_whole_delivery_days_even_one_of_25_hours(server, source, path, query):
    price_feed(server, source).step(NOW)
    assert server.asked[0].path == path
    assert query.items() <= server.asked[0].query.items()


def test_codes_may_be_written_as_people_have_them(server):
    price_feed(server, "octopus", product="e-1r-agile-24-10-01-c", area="c").step(NOW)
    price_feed(server, "nordpool", area="se-3", currency="sek").step(NOW)
    assert "/AGILE-24-10-01/electricity-tariffs/E-1R-AGILE-24-10-01-C/" in server.asked[0].path
    assert (server.asked[1].query["deliveryArea"], server.asked[1].query["currency"]) == ("SE3", "SEK")


@pytest.mark.parametrize(("suffix", "path"), [("/api/", "/api"), ("/mirror", "/mirror/api")])
def test_a_base_url_may_have_a_path(server, suffix, path):
    price_feed(server, "entsoe", url=server.url + suffix).step(NOW)
    assert server.asked[0].path == path


@pytest.mark.parametrize(("day", "start", "quarters"), [("03-28", "03-27T23", 92), ("10-31", "10-30T22", 100)])
def test_a_day_on_which_the_clocks_change_is_complete(server, day, start, quarters):
    server.answer = nordpool(date.fromisoformat(f"2027-{day}"))
    feed = price_feed(server, "nordpool", area="DE-LU")
    feed.step(now := at(f"2027-{start}"))
    assert slot_of(feed.known_until(now)) - slot_of(now) == quarters
    assert [asked.query["deliveryArea"] for asked in server.asked] == ["GER"] * 3


def test_one_bad_day_at_nord_pool_does_not_cost_the_others(server):
    server.answer = lambda asked: "{" if asked.query["date"] == "2027-10-31" else nordpool(date.max)(asked)
    (feed := price_feed(server, "nordpool")).step(NOW)
    assert feed.known_until(NOW) == at("2027-10-30T22")
    assert "not valid JSON" in feed.health(NOW).note


def test_entsoe_pages_by_offset(server):
    pages = {
        None: entsoe_document(*[entsoe_series("2027-10-30T18:00", "2027-10-30T19:00", "PT60M", {1: 10})] * 100),
        "100": entsoe_document(entsoe_series("2027-10-30T19:00", "2027-10-30T20:00", "PT60M", {1: 20})),
    }
    server.answer = lambda asked: pages[asked.query.get("offset")]
    (feed := price_feed(server, "entsoe")).step(NOW)
    assert feed.prices(slot_of(NOW), 8, NOW).tolist() == [0.01] * 4 + [0.02] * 4


def test_neither_a_next_page_nor_a_redirect_leads_to_another_host_and_paging_ends(server):
    rate = {"value_inc_vat": 20, "valid_from": "2027-10-30T18:00:00Z", "valid_to": "2027-10-30T18:30:00Z"}
    with WebServer() as other:
        server.answer = lambda _: {"results": [rate], "next": f"{other.url}/?page={len(server.asked) + 1}"}
        assert "limit of 20 pages" in price_feed(server, "octopus").check(NOW)[1]
        server.answer = 302, "", {"Location": other.url}
        assert "Redirects are not followed" in price_feed(server, "entsoe").check(NOW)[1]
        assert other.asked == []


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        ((404, "no content available"), "Energy-Charts has no prices"),
        ((400, {"detail": "no such zone"}), "Check area"),
        ((503, "<html><style>p {}</style><p>Back\x1b soon</p></html>"), "503 Service Unavailable (Back soon)"),
        ("<!DOCTYPE html><title>Sign in to the hotspot</title>", "a web page, not data (Sign in to the hotspot)"),
        ([1, 2], "not laid out like a reply of Energy-Charts"),
        (lambda _: chain([OK + b"\r\n"], repeat(b" " * 65536)), "larger than the limit of 4 MiB"),
        ((200, gzip.compress(b" " * 2**23), {"Content-Encoding": "gzip"}), "larger than the limit of 4 MiB"),
        (lambda _: iter([OK + b"Content-Length: 99\r\n\r\n{"]), "no answer from 127.0.0.1"),
        ({"unix_seconds": [0], "price": [1]}, "Check this machine's clock"),
    ],
    ids=range(9),
)
def test_a_bad_answer_is_named(server, answer, cause):
    server.answer = answer
    ok, line = price_feed(server, "energy-charts").check(NOW)
    assert not ok
    assert cause in line


def test_a_packed_reply_is_unpacked(server):
    body = b'{"unix_seconds": [%d], "price": [80]}' % NOW.timestamp()
    server.answer = 200, gzip.compress(body), {"Content-Encoding": "gzip"}
    assert "gives 0.08 EUR per kWh before VAT now" in price_feed(server, "energy-charts").check(NOW)[1]


@pytest.mark.parametrize("opening", [OK + b"Slow-Header: ", OK + b"\r\n"])
def test_a_server_that_drips_is_cut_off(server, monkeypatch, opening):
    monkeypatch.setattr(http, "TOTAL_SECONDS", 0.3)
    cut = threading.Event()

    def drip(_):
        yield opening
        while not cut.wait(0.02):
            yield b"x"

    server.answer = drip
    assert "did not answer in time" in price_feed(server, "awattar").check(NOW)[1]
    cut.set()


def test_a_proxy_from_the_environment_never_sees_a_token(server, monkeypatch):
    server.answer = awattar()
    with WebServer() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        monkeypatch.setenv("no_proxy", "")
        assert price_feed(server, "awattar").check(NOW)[0]
        assert proxy.asked == []


@pytest.mark.parametrize("padding", [0, 140])
def test_a_token_that_the_server_repeats_reaches_no_log_and_no_message(server, caplog, padding):
    caplog.set_level(logging.DEBUG)
    server.answer = lambda asked: (
        401,
        "x" * padding + f"bad {asked.query.get('securityToken') or asked.query['apikey']}",
    )
    for feed in price_feed(server, "entsoe"), weather_feed(server, api_key=TOKEN):
        feed.step(NOW)
        for text in caplog.text, feed.health(NOW).note, feed.check(NOW)[1]:
            assert "bad ***" in text
            assert TOKEN[:8] not in text


def test_https_needs_a_certificate_that_is_trusted(tmp_path, monkeypatch, request):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    flags = (
        "req",
        "-x509",
        "-newkey",
        "ed25519",
        "-nodes",
        "-subj",
        "/CN=test",
        "-addext",
        "subjectAltName=IP:127.0.0.1",
    )
    subprocess.run([program("openssl"), *flags, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    request.addfinalizer(http._authorities.cache_clear)
    monkeypatch.setenv("no_proxy", "*")
    with WebServer(awattar(), (certificate, key)) as server:
        assert "CERTIFICATE_VERIFY_FAILED" in price_feed(server, "awattar").check(NOW)[1]
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        http._authorities.cache_clear()
        assert price_feed(server, "awattar").check(NOW)[0]
        monkeypatch.setattr(http, "TOTAL_SECONDS", 0.3)
        server.answer = lambda _: chain([OK + b"\r\n"], iter(lambda: time.sleep(0.02) or b"x", None))
        assert "did not answer in time" in price_feed(server, "awattar").check(NOW)[1]
