import signal
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import timedelta
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_agent.snapshot import IntervalRecord
from edge_agent.store import Store, retention
from hearth_runtime.slots import slot_of
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.homes import RunningHome
from tests.support.messages import NOW
from tests.support.system import ROOT

SLOT = 2_000_000
YEARS = 365 * 96
short_retention = mock.patch.multiple(retention, FINE_SLOTS=4, ALL_SLOTS=20, BATCH_SLOTS=2)


def minutes(slot, kw=1.0):
    return [IntervalRecord(at, at + 60, {"grid": kw}) for at in range(slot * 900, (slot + 1) * 900, 60)]


def whole(slot, **power_kw):
    return IntervalRecord(slot * 900, (slot + 1) * 900, power_kw)


def live(store, first_slot, count):
    for slot in range(first_slot, first_slot + count):
        for record in minutes(slot):
            store.add_records([record], to_outbox=False)


def lengths(store, slot):
    return [record.end - record.start for record in store.records_since(0) if record.start // 900 == slot]


values = st.floats(-50, 50)
pieces = st.tuples(
    st.integers(0, 17),
    st.sampled_from([1, 100, 150]),
    st.fixed_dictionaries({"grid": values}, optional={"load": values}),
    st.fixed_dictionaries({}, optional={"room/level": values}),
)


@short_retention
@given(st.lists(pieces, min_size=12, max_size=40), st.booleans())
def test_rolling_up_changes_no_slots_mean_or_level(parts, with_import):
    records = [IntervalRecord(SLOT * 900 + 150 * n, SLOT * 900 + 150 * n + s, kw, levels) for n, s, kw, levels in parts]
    records += [whole(SLOT + 1, load=3.0)] * with_import
    answers = []
    for later_slots in 0, 6:
        store = Store(IN_MEMORY)
        store.add_records(records, to_outbox=False)
        live(store, SLOT + 3, later_slots)
        means = [store.slot_means_kw(channel, SLOT, 3) for channel in ("grid", "load")]
        answers.append([*means, store.slot_levels("room", SLOT, 3)])
    np.testing.assert_allclose(*answers, atol=1e-9)
    assert all(len(lengths(store, slot)) <= 1 for slot in range(SLOT, SLOT + 3))


@short_retention
def test_readings_go_from_fine_to_slots_to_gone_and_the_file_stops_growing(tmp_path):
    sizes = []
    for first_slot in SLOT, SLOT + 200:
        with closing(Store(tmp_path / "g.db", durable=False)) as store:
            live(store, first_slot, 200)
            assert lengths(store, first_slot + 196) == [60] * 15
            assert lengths(store, first_slot + 190) == lengths(store, first_slot + 180) == [900]
            assert lengths(store, first_slot + 177) == []
        sizes.append((tmp_path / "g.db").stat().st_size)
    assert sizes[1] <= sizes[0]


@pytest.mark.parametrize("jump", [30 * YEARS, -30 * YEARS])
@short_retention
def test_a_wrong_clock_costs_no_history_and_the_present_stays_fine(jump):
    store = Store(IN_MEMORY)
    live(store, SLOT, 8)
    live(store, SLOT + jump, 8)
    live(store, SLOT + 8, 3)
    assert store.slot_means_kw("grid", SLOT, 11) == pytest.approx([1] * 11)
    assert lengths(store, SLOT + 8) == lengths(store, SLOT + 10) == [60] * 15


@short_retention
def test_a_clock_that_runs_through_rolled_up_slots_again_leaves_them_as_they_were():
    store = Store(IN_MEMORY)
    live(store, SLOT, 8)
    store.add_records(minutes(SLOT, kw=9), to_outbox=False)
    assert store.slot_means_kw("grid", SLOT, 1) == pytest.approx([1])


@short_retention
def test_history_of_any_age_is_imported_once_and_fills_only_what_is_missing():
    store = Store(IN_MEMORY)
    live(store, SLOT, 8)
    for load_kw in 2, 7:
        store.add_records([whole(slot, grid=5, load=load_kw) for slot in (SLOT - 9 * YEARS, SLOT)], to_outbox=False)
    assert store.records_since(0)[:2] == [whole(SLOT - 9 * YEARS, grid=5, load=2), whole(SLOT, grid=1, load=2)]


@short_retention
def test_rolling_up_leaves_unsent_readings_alone():
    store = Store(IN_MEMORY)
    store.add_records(minutes(SLOT), to_outbox=True)
    live(store, SLOT + 1, 30)
    assert len(store.unsent(99, True)) == 15


def test_confirmed_readings_make_room_and_stay_confirmed_after_a_stop(tmp_path):
    records = [IntervalRecord(SLOT * 900 + at, SLOT * 900 + at + 1, {"grid": at}) for at in range(1, 7)]
    with closing(Store(tmp_path / "g.db", outbox_capacity=3)) as store:
        store.add_records(records[:3], to_outbox=True)
        store.confirm_sent(store.unsent(1, True))
        assert [reading.grid_kw for reading in store.unsent(2, True)] == [2, 3]
        store.add_records(records[1:4], to_outbox=True)
        store.confirm_sent(store.unsent(1, True))
        assert store.dropped_readings() == 0
    with closing(Store(tmp_path / "g.db", outbox_capacity=3)) as store:
        assert [reading.grid_kw for reading in store.unsent(9, True)] == [3, 4]
        store.add_records(records[4:], to_outbox=True)
        assert store.dropped_readings() == 1


def test_a_reading_dated_1970_does_not_block_the_outbox():
    store = Store(IN_MEMORY)
    store.add_records([*minutes(0), *minutes(SLOT, kw=2)], to_outbox=True)
    assert [reading.grid_kw for reading in store.unsent(99, True)] == [2] * 15


def test_a_commit_that_fails_can_be_repeated(tmp_path):
    store = Store(tmp_path / "g.db", outbox_capacity=15)
    store.add_records(minutes(SLOT), to_outbox=True)
    store.confirm_sent(store.unsent(15, True))
    with closing(sqlite3.connect(tmp_path / "g.db")) as other:
        other.execute("CREATE TRIGGER full BEFORE INSERT ON outbox BEGIN SELECT RAISE(ABORT, 'full'); END")
        with pytest.raises(sqlite3.Error, match="full"):
            store.add_records(minutes(SLOT + 1, kw=2), to_outbox=True)
        other.execute("DROP TRIGGER full")
    store.add_records(minutes(SLOT + 1, kw=2), to_outbox=True)
    assert [reading.grid_kw for reading in store.unsent(99, True)] == [2] * 15
    assert store.dropped_readings() == 0


def test_a_confirmation_and_an_unchanged_value_write_nothing(tmp_path):
    store, log = Store(tmp_path / "g.db"), tmp_path / "g.db-wal"
    store.add_records(minutes(SLOT), to_outbox=True)
    store.keep("key", b"same")
    before = log.read_bytes()
    store.confirm_sent(store.unsent(1, True))
    store.keep("key", b"same")
    assert log.read_bytes() == before
    store.keep("key", b"else")
    assert log.read_bytes() != before
    assert store.recall("key") == b"else"


KILLED = """
import os, pathlib, signal, sys
from edge_agent.snapshot import IntervalRecord
from edge_agent.store import Store

store = Store(pathlib.Path(sys.argv[1]))
for at in range(1, 5):
    store.add_records([IntervalRecord(10**9 + at, 10**9 + at + 1, {"grid": at})], to_outbox=True)
    if at % 2 == 0:
        store.confirm_sent(store.unsent(1, True))
os.kill(os.getpid(), signal.SIGKILL)
"""


def test_a_kill_loses_no_reading_and_repeats_only_the_last_confirmed(tmp_path):
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path / "g.db"], cwd=ROOT).returncode == -signal.SIGKILL
    store = Store(tmp_path / "g.db")
    assert [record.power_kw["grid"] for record in store.records_since(0)] == [1, 2, 3, 4]
    assert [reading.grid_kw for reading in store.unsent(9, True)] == [2, 3, 4]


def test_a_full_buffer_drops_the_oldest_readings_and_reports_the_gap():
    store, first = Store(IN_MEMORY, outbox_capacity=1000), SLOT * 900
    for at in range(first, first + 1200 * 60, 60):
        store.add_records([IntervalRecord(at, at + 60, {"grid": 1.0})], to_outbox=True)
    unsent = store.unsent(2000, with_load=False)
    assert (len(unsent), unsent[0].start.timestamp(), store.dropped_readings()) == (1000, first + 200 * 60, 200)


def test_levels_are_recorded_when_cycles_miss_the_minute(tmp_path):
    home = RunningHome(tmp_path)
    home.now += timedelta(seconds=20)
    home.run(46)
    assert np.isfinite(home.store.slot_levels("battery", slot_of(NOW), 3)).all()
