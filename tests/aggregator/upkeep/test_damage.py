"""Damaged stores, on both sides."""

import random
import sqlite3
import threading
from contextlib import closing, contextmanager
from types import SimpleNamespace

import pytest

from aggregator import store as aggregator_store
from edge_agent.runtime.daemon import run_until
from edge_agent.snapshot import IntervalRecord
from edge_agent.store import Store, open_sound_store
from edge_agent.store.joining import note_membership
from fleet_sim.faults.stored import damage_database
from protocol.messages import Reading
from tests.support.messages import MINUTE, NOW

EPOCH = int(NOW.timestamp())
RECORDS = [IntervalRecord(EPOCH + 60 * at, EPOCH + 60 * at + 60, {"grid": at / 100, "load": 1}) for at in range(2000)]


def filled(path):
    with closing(Store(path, durable=False)) as store:
        store.share_from("f/a", NOW)
        store.add_records(RECORDS, to_outbox=True)
        store.keep("note", b"kept")
    return path


def spoil(path, table, which=0.5):
    """One leaf of the table."""
    with closing(sqlite3.connect(path)) as sql:
        size = sql.execute("PRAGMA page_size").fetchone()[0]
        pages = sql.execute("SELECT pageno FROM dbstat WHERE name = ? AND pagetype = 'leaf'", [table]).fetchall()
    with path.open("r+b") as file:
        file.seek(size * (pages[int(which * (len(pages) - 1))][0] - 1))
        file.write(b"\xff" * size)


def test_a_damaged_outbox_is_set_aside_reported_and_made_good_from_the_readings(tmp_path):
    spoil(path := filled(tmp_path / "gateway.db"), "outbox")
    damaged = path.read_bytes()
    with closing(open_sound_store(path, NOW)) as store:
        assert [reading.grid_kw for reading in store.unsent(9999, True)] == [r.power_kw["grid"] for r in RECORDS]
        assert store.recall("note") == b"kept"
        assert (
            "kept as gateway.db.damaged-20251125-020000. Some or all is lost of: outbox" in store.recent_losses(NOW)[0]
        )
    assert (tmp_path / "gateway.db.damaged-20251125-020000").read_bytes() == damaged
    with closing(open_sound_store(path, NOW)) as store:
        assert len(store.losses) == 1


@pytest.mark.parametrize("seed", range(12))
def test_whatever_the_damage_the_store_opens_and_invents_nothing(tmp_path, seed):
    damage_database(path := filled(tmp_path / "gateway.db"), random.Random(seed))
    with closing(open_sound_store(path, NOW)) as store:
        assert len(store.losses) == 1
        assert {r.grid_kw for r in store.unsent(9999, True)} <= {r.power_kw["grid"] for r in RECORDS}
        store.add_records([IntervalRecord(EPOCH - 60, EPOCH, {"grid": 1})], to_outbox=True)


def test_damage_that_is_met_while_running_has_the_gateway_open_its_store_anew(tmp_path):
    path, stop, losses = filled(tmp_path / "gateway.db"), threading.Event(), []

    @contextmanager
    def open_station():
        with closing(open_sound_store(path, NOW)) as store:
            losses.append(len(store.losses))

            def step(_now):
                if store.losses:
                    return stop.set()
                spoil(path, "outbox")
                store.database.execute("PRAGMA shrink_memory")
                with pytest.raises(sqlite3.DatabaseError):
                    store.unsent(9999, True)
                station.is_store_damaged = store.is_damaged
                return None

            yield (station := SimpleNamespace(step=step, is_store_damaged=False, wants_restart=bool))

    run_until(stop, open_station, step_seconds=0)
    assert losses == [0, 1]


def test_the_aggregator_keeps_what_it_can_read_and_asks_for_the_rest(tmp_path):
    path = tmp_path / "aggregator.db"
    with closing(aggregator_store.Store(path, durable=False)) as store, store.transaction():
        store.readings.add(
            "a", [Reading(start=NOW + at * MINUTE, end=NOW + (at + 1) * MINUTE, grid_kw=1) for at in range(3000)]
        )
        store.add_request("dispatch", "{}", NOW)
    spoil(path, "readings")
    with closing(aggregator_store.open_sound_store(path, NOW)) as store:
        assert 2700 < store.sql.execute("SELECT count(*) FROM readings").fetchone()[0] < 3000
        assert store.uncancelled_requests("dispatch") == {1: "{}"}
        assert store.recoveries.refill(NOW).since.year == 2000
        assert store.recoveries.warnings(NOW)[0].endswith("lost of: readings")
        assert store.recoveries.refill(NOW + 31 * 1440 * MINUTE) is None


def test_readings_from_before_a_home_left_never_go_to_its_next_fleet(tmp_path):
    path, later = filled(tmp_path / "gateway.db"), NOW + 1990 * MINUTE
    note_membership(tmp_path, "", NOW)
    with closing(Store(path)) as store:
        store.share_from("f/a", later)
        store.queue_again(NOW)
        assert [reading.start for reading in store.unsent(9999, True)] == [later + at * MINUTE for at in range(10)]
