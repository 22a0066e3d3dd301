"""When a feed asks, and what it keeps. The clock is the test's."""

import os
import stat
import threading
from datetime import timedelta
from itertools import pairwise

import numpy as np
import pytest

from energy_data.feeds.feed import Feeds
from hearth_runtime.slots import slot_of
from tests.support.feeds import at, awattar, open_meteo, price_feed, weather_feed
from tests.support.system import eventually

MORNING = at("2027-01-12T07")
HOUR, DAY = timedelta(hours=1), timedelta(days=1)


def run(feed, server, start, length, step_seconds=10):
    """The seconds after `start` at which the feed asked."""
    moments = []
    for second in range(0, int(length.total_seconds()), step_seconds):
        before = len(server.asked)
        feed.step(start + timedelta(seconds=second))
        moments += [second] * (len(server.asked) > before)
    return moments


def days_asked(asked):
    return (int(asked.query["end"]) - int(asked.query["start"])) / 86_400_000


def test_it_asks_once_for_the_past_and_then_once_a_day_when_tomorrow_is_due(server):
    server.answer = awattar()
    first, *later = run(price_feed(server, "awattar"), server, MORNING, 2 * DAY, 60)
    assert (first, [days_asked(asked) for asked in server.asked]) == (0, [3, 1, 1])
    assert all(6 * 3600 <= second % 86400 <= 6 * 3600 + 960 for second in later)


def test_homes_do_not_all_ask_at_once(server):
    server.answer = awattar()
    moments = {run(price_feed(server, "awattar"), server, MORNING + 5.9 * HOUR, HOUR / 2)[1] for _ in range(8)}
    assert len(moments) > 2


def test_late_prices_are_no_fault_until_the_known_ones_run_out(server):
    server.answer, feed = awattar(until=at("2027-01-12T23")), price_feed(server, "awattar")
    assert 4 <= len(run(feed, server, MORNING, 9 * HOUR, 60)) <= 10
    assert feed.health(MORNING + 9 * HOUR).state == "ok"
    assert "degraded: aWATTar has nothing after 2027-01-13T00:00+01:00" in feed.health(at("2027-01-12T22")).note
    server.answer = awattar()
    run(feed, server, MORNING + 9 * HOUR, HOUR, 60)
    assert feed.known_until(MORNING) == at("2027-01-13T23")


def test_a_past_that_the_source_lacks_is_not_asked_for_again(server):
    server.answer = awattar(lambda second: 100 if second >= MORNING.timestamp() else None)
    assert run(price_feed(server, "awattar"), server, MORNING, 5 * HOUR, 60) == [0]


def test_it_backs_off_within_fair_use_says_so_once_and_recovers(server, caplog):
    server.answer, feed = (503, ""), price_feed(server, "awattar")
    moments = run(feed, server, MORNING, DAY, 5)
    for number, (earlier, later) in enumerate(pairwise(moments)):
        least = min(15 * 2**number, 1800)
        assert least <= later - earlier <= 1.5 * least + 5
    assert 30 < len(moments) < 60
    assert caplog.text.count("503") == 1
    server.answer = awattar()
    run(feed, server, MORNING + DAY, HOUR)
    assert Feeds([feed]).warnings(MORNING + DAY + HOUR) == ()
    assert np.isfinite(feed.prices(slot_of(MORNING - DAY), 192, MORNING)).all()


@pytest.mark.parametrize(
    ("headers", "seconds"),
    [
        ({"Retry-After": "4000"}, 4000),
        ({"Retry-After": "Mon, 01 Jan 2001 01:00:00 GMT", "Date": "Mon, 01 Jan 2001 00:00:00 GMT"}, 3600),
        ({"Retry-After": "soon"}, 660),
        ({}, 660),
    ],
)
def test_a_rate_limit_is_respected(server, headers, seconds):
    server.answer = 429, "<html>Slow down</html>", headers
    assert seconds <= run(price_feed(server, "nordpool"), server, MORNING, 2 * HOUR)[1] <= 1.5 * seconds + 10


def test_a_restart_asks_for_nothing_and_other_settings_get_another_cache(server, tmp_path):
    server.answer = awattar()
    price_feed(server, "awattar", tmp_path).step(MORNING)
    again = price_feed(server, "awattar", tmp_path)
    assert run(again, server, MORNING, HOUR) == []
    assert (again.prices(slot_of(MORNING), 1, MORNING), again.currency) == ([0.1], "EUR")
    assert price_feed(server, "awattar", tmp_path, area="DE").known_until(MORNING) is None


def test_the_cache_is_written_only_on_a_change_and_stays_small(server, tmp_path, monkeypatch):
    writes = []
    monkeypatch.setattr(os, "fsync", lambda handle: stat.S_ISREG(os.fstat(handle).st_mode) and writes.append(handle))
    server.answer, feed = awattar(until=MORNING + 16 * HOUR), price_feed(server, "awattar", tmp_path)
    assert len(run(feed, server, MORNING, 12 * HOUR, 60)) > 5
    assert len(writes) == 1
    server.answer = awattar()
    run(feed, server, MORNING + DAY, 20 * DAY, 6 * 3600)
    assert [file.stat().st_size < 3000 for file in tmp_path.iterdir()] == [True]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda old: old[:200], lambda old: old.replace(b"0.1", b"NaN")])
def test_a_damaged_cache_is_fetched_again(server, tmp_path, damage):
    server.answer, path = awattar(), tmp_path / "prices.json"
    price_feed(server, "awattar", tmp_path).step(MORNING)
    path.write_bytes(damage(whole := path.read_bytes()))
    price_feed(server, "awattar", tmp_path).step(MORNING)
    assert path.read_bytes() == whole


def test_a_full_disk_loses_neither_the_prices_nor_the_old_cache(server, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    server.answer, feed, evening = awattar(), price_feed(server, "awattar", tmp_path), MORNING + 12 * HOUR
    feed.step(MORNING)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        feed.step(evening)
    assert feed.known_until(evening) == at("2027-01-13T23")
    assert "degraded: its cache cannot be written: No space left" in feed.health(evening).note
    assert price_feed(server, "awattar", tmp_path).known_until(evening) == at("2027-01-12T23")
    feed.step(evening + HOUR)
    assert feed.health(evening).state == "ok"
    assert price_feed(server, "awattar", tmp_path).known_until(evening) == at("2027-01-13T23")


@pytest.mark.parametrize("days_wrong", [-7, -20000, 400])
def test_a_wrong_clock_neither_stalls_the_feed_nor_empties_its_cache(server, tmp_path, days_wrong):
    server.answer = awattar()
    price_feed(server, "awattar", tmp_path).step(MORNING)
    server.answer, feed = (500, ""), price_feed(server, "awattar", tmp_path)
    feed.step(MORNING + days_wrong * DAY)
    assert feed.known_until(MORNING) == at("2027-01-12T23")
    server.answer = awattar()
    run(feed, server, MORNING + 12 * HOUR, HOUR / 60)
    assert feed.known_until(MORNING) == at("2027-01-13T23")


def test_weather_comes_with_two_weeks_of_the_past_once_and_for_a_rounded_place(server, tmp_path):
    server.answer, feed = open_meteo(MORNING), weather_feed(server, tmp_path)
    assert 3 <= len(run(feed, server, MORNING, 7 * HOUR, 60)) <= 4
    assert [asked.query["past_days"] for asked in server.asked[:3]] == ["14", "1", "1"]
    assert (server.asked[0].query["latitude"], server.asked[0].query["longitude"]) == ("52.52", "13.4")
    weather = weather_feed(server, tmp_path).weather(slot_of(MORNING - 14 * DAY), 16 * 96, MORNING)
    assert np.isfinite([weather.outdoor_c, weather.solar_w_m2]).all()
    assert (weather.outdoor_c[0], weather.solar_w_m2[0]) == pytest.approx((7.125, 80), abs=0.01)


def test_in_its_thread_it_fetches_and_stops(server):
    server.answer, feeds = awattar(), Feeds([price_feed(server, "awattar")])
    assert "has not answered yet" in feeds.warnings(MORNING)[0]
    feeds.start(lambda: MORNING)
    feeds.wait_for_first_fetch(60)
    assert feeds.warnings(MORNING) == ()
    feeds.stop()
    eventually(lambda: "prices" not in [thread.name for thread in threading.enumerate()])
