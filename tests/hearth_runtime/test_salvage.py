"""The salvage's own reading of the pages, against SQLite's account of where each row lay."""

import random
import shutil
import sqlite3
from contextlib import closing

import pytest

from aggregator import store as aggregator_store
from edge_agent import store as gateway_store
from edge_agent.snapshot import IntervalRecord
from fleet_sim.faults.copies import Copies, placed_rows
from fleet_sim.faults.stored import damage_database, select
from hearth_runtime.sqlite.pages import Pages
from hearth_runtime.sqlite.rescue import rescue_if_damaged
from protocol.messages import Reading
from tests.support.messages import MINUTE, NOW
from tests.support.stocked import stock

EPOCH = int(NOW.timestamp())


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stores")
    with closing(gateway_store.Store(folder / "gateway", durable=False)) as store:
        starts = range(EPOCH, EPOCH + 60 * 1500, 60)
        store.add_records(
            [IntervalRecord(at, at + 60, {"grid": at % 7 - 2.5, "load": 1}) for at in starts], to_outbox=True
        )
        store.keep("model", random.Random(1).randbytes(5000))
    with closing(aggregator_store.Store(folder / "aggregator", durable=False)) as store:
        stock(store, ["a", "b"])
        starts = [NOW + at * MINUTE for at in range(3000)]
        with store.transaction():
            store.readings.add("c", [Reading(start=at, end=at + MINUTE, grid_kw=-0.25) for at in starts])
        store.sql.execute("VACUUM INTO ?", [str(folder / "backup")])
    with closing(sqlite3.connect(folder / "backup")) as sql:
        sql.execute("PRAGMA journal_mode = WAL")
    return folder


def rescued(path):
    migrations, size = (
        (gateway_store.MIGRATIONS, 1024) if path.name == "gateway" else (aggregator_store.MIGRATIONS, 4096)
    )
    return rescue_if_damaged(path, migrations, NOW, lambda *_: None, size)


def contents(path):
    tables = select(path, "SELECT name FROM sqlite_master WHERE type = 'table'")
    return {name: select(path, f"SELECT * FROM {name} NOT INDEXED") for (name,) in tables}


def overwrite(path, pages):
    size = select(path, "PRAGMA page_size")[0][0]
    with path.open("r+b") as file:
        for page in pages:
            file.seek(size * (page - 1))
            file.write(bytes(size))


@pytest.mark.parametrize("name", ["gateway", "aggregator", "backup"])
@pytest.mark.parametrize("whole_schema", [False, True])
def test_a_wiped_header_or_schema_costs_no_row(stores, tmp_path, name, whole_schema):
    before = contents(path := shutil.copy(stores / name, tmp_path / name))
    schema = [page for (page,) in select(path, "SELECT pageno FROM dbstat WHERE name = 'sqlite_schema'")]
    assert 1 in schema
    overwrite(path, schema if whole_schema else [1])
    assert rescued(path).tables == ()
    assert contents(path) == before


@pytest.mark.parametrize("table", ["readings", "outbox"])
def test_rows_between_two_damaged_pages_are_kept(stores, tmp_path, table):
    placed = placed_rows(path := shutil.copy(stores / "gateway", tmp_path / "gateway"), table)
    leaves = select(path, "SELECT pageno FROM dbstat WHERE name = ? AND pagetype = 'leaf'", table)
    overwrite(path, damaged := {leaves[1][0], leaves[-2][0]})
    assert rescued(path).tables == (table,)
    assert len(placed) > len(kept := contents(path)[table]) > 0.9 * len(placed)
    assert kept == [row for row, pages in placed if not pages & damaged]


@pytest.mark.parametrize("name", ["gateway", "aggregator"])
@pytest.mark.parametrize("seed", range(8))
def test_exactly_the_readings_on_and_below_damaged_pages_are_lost(stores, tmp_path, name, seed):
    placed = placed_rows(path := shutil.copy(stores / name, tmp_path / name), "readings")
    damaged = damage_database(path, random.Random(seed))
    rescued(path)
    assert contents(path)["readings"] == [row for row, pages in placed if not pages & damaged]


def test_the_pages_are_read_as_the_last_commit_in_the_log_left_them(tmp_path):
    with closing(sqlite3.connect(path := tmp_path / "file")) as sql:
        sql.executescript("PRAGMA journal_mode = WAL; PRAGMA cache_size = 1; CREATE TABLE t (a, b)")
        with sql:
            sql.execute("INSERT INTO t (rowid, a, b) VALUES (-5, ?, ?)", [-(2**63), text := "é" * 9000])
        sql.executemany("INSERT INTO t VALUES (?, ?)", [("not committed", bytes(900))] * 200)
        with closing(Pages(path, 4096)) as pages:
            assert list(pages.tree(2)) == [(-5, [-(2**63), text])]


def test_the_fault_run_excuses_just_the_unsent_readings_that_no_salvage_can_bring_back(tmp_path):
    # Written an hour at a time, as by a gateway, a reading's two copies lie close together.
    with closing(gateway_store.Store(tmp_path / "sound", durable=False)) as store:
        for hour in range(EPOCH, EPOCH + 12 * 3600, 3600):
            store.add_records([IntervalRecord(at, at + 60, {"grid": 1.5}) for at in range(hour, hour + 3600, 60)], True)
    excused = 0
    for seed in range(6):
        (folder := tmp_path / str(seed)).mkdir()
        before = contents(path := shutil.copy(tmp_path / "sound", folder / "gateway"))["outbox"]
        (copies := Copies()).damage_gateway("a", path, random.Random(seed))
        rescued(path)
        left = {row[0] for table in ("readings", "outbox") for row in contents(path)[table]}
        assert copies.destroyed == {("a", start, end) for start, end, *_ in before if start not in left}
        excused += len(copies.destroyed)
    assert excused
