import sqlite3
from unittest import mock

from tests.support.messages import MINUTE, NOW, charging_offer, reading, reply, schedule, state


def test_a_reading_is_confirmed_each_time_and_stored_once(running):
    first = state("one", reading(-3, 1.5), reading(-2, 2.5))
    for batch in first, first, state("overlap", reading(-3, 9, minutes=2), reading(-1, 3.5)):
        running.send("a", batch)
    running.until(lambda: len(running.sent_to("a", "receipt")) == 3)
    assert running.rows("SELECT grid_kw FROM readings ORDER BY start") == [(1.5,), (2.5,), (3.5,)]
    assert running.service.link.refusals.counts() == {"repeated": 2}


def test_bad_messages_are_counted_and_logged_and_the_next_good_one_is_stored(running, caplog):
    for bad in b"\x00", b"x" * 300_000, state("v2", reading(-1)) | {"version": 2}, state("future", reading(60)):
        running.send("a", bad, "state")
    running.send("a", charging_offer(NOW - 60 * MINUTE))
    running.send("a", reply(schedule("never-sent", 1), "accepted", [1]))
    running.send("a", state("good", reading(-1, 7)))
    running.until_refused(malformed=2, oversized=1, unknown_version=1, early=1, late=1)
    running.until(lambda: running.rows("SELECT grid_kw FROM readings") == [(7,)])
    assert caplog.text.count("refused a message on 'hearthgrid/f/homes/a/up/") == 6


def test_a_reading_that_was_not_stored_is_not_confirmed(running):
    with mock.patch.object(running.store.readings, "add_batches", side_effect=sqlite3.OperationalError("full")) as add:
        running.send("a", state("lost", reading(-2)))
        running.until(lambda: add.called)
    running.send("a", state("kept", reading(-1)))
    assert [receipt["state_id"] for receipt in running.until(lambda: running.sent_to("a", "receipt"))] == ["kept"]


def test_a_home_that_falls_silent_is_offline_though_its_connection_stands(running):
    running.send("a", {"type": "presence", "online": True})
    home = running.until(lambda: running.service.fleet.get("a"))
    assert home.is_online(NOW + 20 * MINUTE)
    assert not home.is_online(NOW + 40 * MINUTE)
