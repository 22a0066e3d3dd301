import random
import sqlite3
from contextlib import closing

import pytest

from aggregator.store import Store
from aggregator.store.books import Claim
from aggregator.store.readings import Batch
from tests.support.messages import MINUTE, NOW
from tests.support.postgres import STORES

EPOCH = int(NOW.timestamp())


@pytest.fixture
def store(tmp_path):
    with closing(STORES.open(tmp_path / "a.db")) as opened:
        yield opened


def minute(at, grid_kw=1.0):
    return EPOCH + 60 * at, EPOCH + 60 * (at + 1), grid_kw, None


def add(store, *batches, now=NOW):
    with store.transaction():
        return store.readings.add_batches([Batch(*batch) for batch in batches], now)


def test_batches_keep_what_a_check_of_each_reading_against_all_others_keeps(store):
    rng, kept = random.Random(1), []

    def row():
        start = EPOCH + rng.randrange(7200)
        return start, min(start + rng.choice([1, 60, 60, 400]), (start // 900 + 1) * 900), rng.uniform(-5, 5), None

    def is_new(home, row):
        if any(home == other and start < row[1] and end > row[0] for other, start, end, *_ in kept):
            return False
        kept.append((home, *row))
        return True

    for count in 0, 1, 9, 600, 70, 3:
        batches = [
            (f"h{rng.randrange(12)}", [row() for _ in range(rng.choice([0, 1, 1, 4]))], "{}") for _ in range(count)
        ]
        assert add(store, *batches) == [sum(is_new(home, row) for row in rows) for home, rows, _ in batches]
    assert store.sql.execute("SELECT * FROM readings ORDER BY home, start").fetchall() == sorted(kept)
    kwh = sum(grid_kw * (end - start) for _, start, end, grid_kw, _ in kept) / 3600
    assert store.timeline.read(EPOCH // 900, 8).metered_kwh.sum() == pytest.approx(kwh)


def test_only_a_new_reading_before_its_end_reopens_a_settled_claim(store):
    claims = [Claim("pricing", "day", home, EPOCH, EPOCH + 600, EPOCH + 600) for home in "abc"]
    add(store, ("b", [minute(1)], "{}"))
    with store.transaction():
        store.books.open(claims)
        for claim in claims:
            store.books.close(claim, None)
    add(store, ("a", [minute(12), minute(9)], "{}"), ("b", [minute(1), minute(11)], "{}"), ("c", [minute(10)], "{}"))
    assert store.books.stale(EPOCH + 600, 9) == claims[:1]


def test_the_homes_seen_since_come_with_their_last_health_and_newest_reading(store):
    add(store, ("early", [minute(0)], "{}"), ("a", [minute(5, 2.5)], "{}"))
    add(store, ("a", [minute(1)], "{}"), ("b", [], "{}"), ("a", [], '{"model":"v"}'), now=NOW + MINUTE)
    a, b = sorted(store.readings.seen_since(EPOCH + 60))
    assert (*a[:3], a.reading.start, a.reading.grid_kw) == ("a", NOW + MINUTE, '{"model":"v"}', EPOCH + 300, 2.5)
    assert b == ("b", NOW + MINUTE, "{}", None)


def test_after_a_full_disk_has_ended_a_transaction_nothing_more_of_it_is_stored(tmp_path):
    def fill_and_go_on():
        with store.transaction():
            with pytest.raises(sqlite3.OperationalError, match="full"):
                store.sql.execute("INSERT INTO events VALUES (1, 1, ?)", ["x" * 10**6])
            store.readings.add_batches([Batch("a", [minute(0)], "{}")], NOW)

    with closing(store := Store(tmp_path / "a.db", durable=False)):
        store.sql.execute("PRAGMA max_page_count = 1")
        with pytest.raises(sqlite3.OperationalError, match="rolled back"):
            fill_and_go_on()
        assert (store.readings.seen_since(0), add(store, ("a", [minute(0)], "{}"))) == ([], [1])
