"""Where PostgreSQL differs from SQLite: other writers, failed statements, lost connections, numbers and order."""

import math
import random
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from unittest import mock

import psycopg
import pytest

from aggregator.fleet.homes import health_in
from aggregator.span import Span
from aggregator.store import postgres_schema
from aggregator.store.books import Claim
from aggregator.store.location import StoreSettings, join_store
from aggregator.store.readings import Batch
from hearth_runtime.errors import InputError
from tests.support.messages import NOW
from tests.support.postgres import connected, postgres_store, rows
from tests.support.system import eventually

pytestmark = pytest.mark.postgres
EPOCH = int(NOW.timestamp())


@pytest.fixture
def store(database):
    with closing(postgres_store(database)) as opened:
        yield opened


def batch(home, *minutes, grid_kw=1.0):
    return Batch(home, [(EPOCH + 60 * at, EPOCH + 60 * at + 60, grid_kw, grid_kw) for at in minutes], "{}")


def end_connections(database):
    others = "FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()"
    rows(database, f"SELECT pg_terminate_backend(pid, 30000) {others} AND backend_type = 'client backend'")


def test_writers_of_the_same_batches_count_each_reading_once_and_never_deadlock(store, database, tmp_path):
    homes = [f"home-{number}" for number in range(150)]
    claims = [Claim("pricing", "day", home, EPOCH, EPOCH + 86400, EPOCH) for home in homes]
    together = threading.Barrier(5, timeout=60)

    def ingest(seed):
        rng, count = random.Random(seed), 0
        with closing(join_store(StoreSettings(url=database).url)) as own:
            for at in range(12):
                batches = [
                    batch(home, *rng.sample([at, at + 15], 2)) for home in rng.sample(homes, 100 if seed else 150)
                ]
                together.wait()
                with own.transaction():
                    count += sum(own.readings.add_batches(batches, NOW))
        return count

    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(ingest, range(4))
        assert store.sql.try_to_lead()
        for _ in range(12):
            together.wait()
            with store.transaction():
                store.readings.add_batches([batch(homes[-1])], NOW)
                store.books.open(claims[::-1])
                for claim in claims[::7]:
                    store.books.close(claim, 1.0)
        assert sum(counts) == 150 * 24
    assert rows(database, "SELECT count(*) FROM readings") == [(150 * 24,)]
    assert store.timeline.read(EPOCH // 900, 2).metered_kwh.tolist() == [150 * 12 / 60] * 2


def test_a_reading_that_comes_while_its_claim_is_being_settled_reopens_it(store, database):
    with store.transaction():
        store.books.open([claim := Claim("pricing", "day", "a", EPOCH, EPOCH + 600, EPOCH)])

    def ingest():
        with closing(postgres_store(database)) as own, own.transaction():
            own.readings.add_batches([batch("a", 1)], NOW)

    with ThreadPoolExecutor() as pool, store.transaction():
        store.sql.lock_ingest()
        pool.submit(ingest)
        eventually(lambda: rows(database, "SELECT 1 FROM pg_locks WHERE NOT granted"))
        store.books.close(claim, 0.0)
    assert store.books.stale(EPOCH, 9) == [claim]


def test_a_call_takes_as_many_statements_for_a_thousand_batches_as_for_one(store):
    def statements(batches):
        spy = mock.patch.object(psycopg.RawCursor, "execute", autospec=True, side_effect=psycopg.RawCursor.execute)
        with store.transaction(), spy as execute:
            store.readings.add_batches(batches, NOW)
        return execute.call_count

    assert 0 < statements([batch("a", 0)]) == statements([batch(f"h{number}", 0, 1) for number in range(1000)])


def test_a_transaction_in_which_a_failure_was_swallowed_is_not_taken_for_committed(store):
    def write_and_fail():
        with store.transaction():
            store.readings.add_batches([batch("a", 0)], NOW)
            with suppress(sqlite3.Error):
                store.sql.execute("INSERT INTO readings SELECT * FROM readings")
            for _ in range(10):
                store.sql.ping()

    with pytest.raises(sqlite3.OperationalError, match="rolled back"):
        write_and_fail()
    with store.transaction():
        assert store.readings.add_batches([batch("a", 0)], NOW) == [1]
        with pytest.raises(sqlite3.IntegrityError), store.transaction():
            store.sql.execute("INSERT INTO readings SELECT * FROM readings")
    assert store.readings.last("a").start == EPOCH


def test_a_connection_that_dies_fails_the_whole_transaction_and_is_made_again(store, database):
    def write_across_the_loss():
        with store.transaction():
            store.readings.add_batches([batch("a", 0)], NOW)
            end_connections(database)
            for _ in range(2):
                with pytest.raises(sqlite3.OperationalError):
                    store.audit.note(NOW, "outside any transaction")

    with pytest.raises(sqlite3.OperationalError):
        write_across_the_loss()
    assert (store.readings.seen_since(0), store.audit.actions(None, 0, math.inf, 9)) == ([], [])
    end_connections(database)
    with store.transaction():
        assert store.readings.add_batches([batch("a", 0)], NOW) == [1]


def test_a_leader_that_has_lost_its_connection_writes_nothing_more(store, database):
    assert store.sql.try_to_lead()
    with closing(connected(database)) as other:
        assert not other.try_to_lead()
    end_connections(database)
    for _ in range(2):
        with pytest.raises(sqlite3.OperationalError):
            store.add_request("dispatch", "{}", NOW)
    assert rows(database, "SELECT count(*) FROM requests") == [(0,)]


def test_numbers_texts_and_order_are_as_in_sqlite(store):
    late, names = 2**32 // 900 * 900, ["B", "_c", "a", "a-z", "ab"]
    with store.transaction():
        store.readings.add_batches([Batch("a", [(late, late + 900, 0.1 + 0.2, None)], '{"warnings":["\\"é\\n"]}')], NOW)
        store.readings.add_batches([batch("tiny", 0, grid_kw=5e-324), batch("tiny", *range(1, 15), grid_kw=0.0)], NOW)
        store.books.open(Claim("pricing", "day", name, 0, 1, 1) for name in names[::-1])
        store.audit.note(NOW, "noted", detail="a\0b ? 100%")
        store.timeline.note(1, 1, math.nan, 0, 0)
    assert (store.readings.last("a").start, store.readings.last("a").grid_kw) == (late, 0.1 + 0.2)
    assert store.books.grid_kw("a", 1, Span(late + 0.5, late + 900)) == pytest.approx(0.3)
    assert {each.name: health_in(each.health).warnings for each in store.readings.seen_since(0)}["a"] == ('"é\n',)
    assert store.readings.slot_loads_kw("tiny", EPOCH // 900, 1).tolist() == [0]
    assert [claim.home for claim in store.books.stale(1, 9)] == names
    assert store.audit.actions(None, 0, math.inf, 1)[0].detail == "a\ufffdb ? 100%"
    assert store.sql.execute("SELECT baseline_kw FROM fleet_slots WHERE slot = 1").fetchall() == [(None,)]


def test_a_worker_neither_makes_nor_migrates_the_store(database, tmp_path):
    with pytest.raises(InputError, match="has schema version 0"):
        join_store(StoreSettings(url=database).url)
    with closing(connected(database)) as sql:
        postgres_schema.migrate(sql, 11)
        with pytest.raises(InputError, match="has schema version 11"):
            join_store(StoreSettings(url=database).url)
        postgres_schema.write_note(sql, "version", "999")
        with pytest.raises(InputError, match="newer Hearthgrid"):
            postgres_schema.migrate(sql)
