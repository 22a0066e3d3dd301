"""Between SQLite and PostgreSQL, by the commands: moving, backups, and never serving the wrong store."""

import shutil
import sqlite3
from collections import Counter
from contextlib import closing
from importlib.util import find_spec
from unittest import mock

import pytest

from aggregator.daemon import _check_database
from aggregator.programs.incentives.live.tables import IncentiveTables
from aggregator.store import Store
from aggregator.store.location import MARK_FILE, check_file_is_the_store
from aggregator.store.sql.postgres import Postgres
from fleet_sim.support.scratch import free_port
from hearth_runtime.errors import InputError
from hearth_runtime.secret import Secret
from tests.formats.__main__ import SAMPLES
from tests.support.messages import NOW
from tests.support.postgres import PASSWORD, connected, postgres_store, rows
from tests.support.stocked import stock
from tests.support.system import call_script, run_script

pytestmark = pytest.mark.postgres


def name_database(data_dir, url):
    data_dir.mkdir(exist_ok=True)
    (data_dir / "aggregator.toml").write_text(f'[store]\nurl = "{url}"\n')


@pytest.fixture
def data_dir(tmp_path, database):
    name_database(folder := tmp_path / "data", database)
    with closing(Store(folder / "aggregator.db")) as store:
        stock(store, ["juniper", "larch"])
    return folder


def command(data_dir, *arguments, fails="", code=2):
    run = run_script if arguments[0] == "serve" else call_script
    done = run("hearth-aggregator", *arguments, "--data-dir", data_dir, cwd=data_dir.parent)
    assert (done.returncode, fails in done.stderr) == (code if fails else 0, True), done.stderr
    assert PASSWORD not in done.stdout + done.stderr


def contents(path):
    with closing(sqlite3.connect(path)) as file:
        names = [name for (name,) in file.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        return {name: Counter(file.execute(f"SELECT * FROM {name}")) for name in names}


def backed_up(data_dir):
    command(data_dir, "backup", archive := data_dir.parent / "backup.tar.gz")
    shutil.unpack_archive(archive, data_dir.parent / "unpacked")
    return data_dir.parent / "unpacked" / "aggregator.db"


def test_every_row_goes_there_and_comes_back_in_a_backup_and_the_file_stays(data_dir, database):
    before = (data_dir / "aggregator.db").read_bytes()
    command(data_dir, "serve", fails="Run `hearth-aggregator move-store`")
    command(data_dir, "move-store")
    _check_database(Secret(text=database), data_dir)
    assert (data_dir / "aggregator.db").read_bytes() == before
    assert contents(backed_up(data_dir)) == contents(data_dir / "aggregator.db")
    command(data_dir, "move-store", fails="is not empty")
    with closing(postgres_store(database)) as store:
        assert store.add_request("dispatch", "{}", NOW) == 4
    for change in "DELETE FROM ledger", "TRUNCATE ledger", "UPDATE ledger SET home = 'erased.x', amount = NULL":
        with pytest.raises(sqlite3.IntegrityError, match="append-only"):
            rows(database, change)


@pytest.mark.parametrize("sample", sorted(SAMPLES.glob("aggregator-*")), ids=lambda path: path.name)
def test_each_sample_is_moved_and_migrated_there(sample, tmp_path, database):
    shutil.unpack_archive(sample, folder := tmp_path / "data")
    name_database(folder, database)
    command(folder, "move-store")
    with closing(Store(folder / "aggregator.db")) as file, closing(postgres_store(database)) as store:
        for home in "juniper", "maple":
            assert list(store.home_data.files(home)) == list(file.home_data.files(home))
        assert IncentiveTables(store.sql).parties(4) == IncentiveTables(file.sql).parties(4) != {}


def test_an_interrupted_move_leaves_the_database_empty_and_can_be_run_again(data_dir, database):
    load = Postgres.load

    def lose_the_connection(sql, table, columns, cells):
        if table == "readings":
            sql.execute("SELECT pg_terminate_backend(pg_backend_pid())")
        load(sql, table, columns, cells)

    def lose_a_row(sql, table, columns, cells):
        load(sql, table, columns, list(cells)[table == "readings" :])

    with mock.patch.object(Postgres, "load", lose_the_connection):
        command(data_dir, "move-store", fails="can be run again", code=1)
    with mock.patch.object(Postgres, "load", lose_a_row):
        command(data_dir, "move-store", fails="readings has 120 rows, but 119 arrived")
    assert rows(database, "SELECT * FROM pg_tables WHERE schemaname = 'public'") == []
    assert contents(backed_up(data_dir)) == contents(data_dir / "aggregator.db")
    command(data_dir, "move-store")
    assert rows(database, "SELECT count(*) FROM readings") == [(120,)]


def test_a_database_that_is_in_use_or_has_other_tables_is_refused(data_dir, database):
    with closing(connected(database)) as leader:
        assert leader.try_to_lead()
        command(data_dir, "move-store", fails="an aggregator is using it")
    rows(database, "CREATE TABLE invoices (number INTEGER)")
    command(data_dir, "move-store", fails="is not empty")


def test_after_a_move_neither_the_old_file_nor_an_empty_database_is_served(data_dir, cluster):
    command(data_dir, "move-store")
    with pytest.raises(InputError, match=r"the settings have no \[store\] url"):
        check_file_is_the_store(data_dir)
    name_database(data_dir, empty := cluster.new_database())
    command(data_dir, "move-store", fails="lacks all that came after")
    (data_dir / "aggregator.db").unlink()
    with pytest.raises(InputError, match="is empty, but"):
        _check_database(Secret(text=empty), data_dir)
    (data_dir / "aggregator.toml").unlink()
    command(data_dir, "backup", "b.tar.gz", fails="Give the --settings")


def test_a_restore_replaces_only_its_own_directorys_database_and_keeps_a_copy(data_dir, database, cluster, tmp_path):
    command(data_dir, "move-store")
    backed_up(data_dir)
    rows(database, "DELETE FROM readings WHERE home = 'larch'")
    command(tmp_path / "trial", "restore", "backup.tar.gz", fails="is not the store of")
    assert rows(database, "SELECT count(*) FROM readings") == [(60,)]

    command(data_dir, "restore", "backup.tar.gz")
    assert rows(database, "SELECT count(*) FROM readings") == [(120,)]
    assert contents(next(data_dir.glob("replaced-*/aggregator.db")))["readings"].total() == 60
    _check_database(Secret(text=database), data_dir)

    name_database(tmp_path / "other", other := cluster.new_database())
    command(tmp_path / "new", "restore", "backup.tar.gz", "--settings", "other/aggregator.toml")
    assert (rows(other, "SELECT count(*) FROM readings"), (tmp_path / "new" / MARK_FILE).exists()) == ([(120,)], True)
    (tmp_path / "none.toml").touch()
    command(tmp_path / "trial", "restore", "backup.tar.gz", "--settings", "none.toml")
    assert contents(tmp_path / "trial" / "aggregator.db")["readings"].total() == 120


def test_each_fault_of_the_url_is_named_without_the_password(data_dir, database, cluster):
    for url, words, code in [
        (cluster.url("fleet", free_port()), "cannot be reached", 1),
        (cluster.url("missing"), 'database "missing" does not exist', 2),
        (database.replace(PASSWORD, f"{PASSWORD}x"), "password authentication failed", 2),
        (database.replace(PASSWORD, f"x@{PASSWORD}"), "%40 for @", 2),
        (database.replace(PASSWORD, f"1/{PASSWORD}"), "%2F for /", 2),
        (database.replace(PASSWORD, f"%{PASSWORD}"), "%25 for %", 2),
        (database.replace("postgresql", "mysql"), "write it as postgresql://", 2),
    ]:
        name_database(data_dir, url)
        command(data_dir, "move-store", fails=words, code=code)
    with mock.patch(
        "hearth_runtime.process.commands.find_spec", lambda name: None if name == "psycopg" else find_spec(name)
    ):
        command(data_dir, "move-store", fails="pip install '.[postgres]'")
    (data_dir / "aggregator.toml").write_text(f'store = "{database}"')
    command(data_dir, "move-store", fails="write it as a table [store]")


@pytest.mark.parametrize("goes_to", ["a file", "another database"])
def test_a_restore_to_another_place_takes_along_what_the_database_has_recorded(data_dir, database, cluster, goes_to):
    command(data_dir, "backup", "backup.tar.gz")
    command(data_dir, "move-store")
    with closing(postgres_store(database)) as store:
        store.cancel_request(1, NOW)
    other = cluster.new_database()
    (data_dir.parent / "other.toml").write_text("" if goes_to == "a file" else f'[store]\nurl = "{other}"\n')
    command(data_dir, "restore", "backup.tar.gz", "--settings", "other.toml")
    with closing(Store(data_dir / "aggregator.db") if goes_to == "a file" else postgres_store(other)) as store:
        assert (store.uncancelled_requests("dispatch"), store.requests.hold()) == ({}, None)
    assert (data_dir / MARK_FILE).exists() == (goes_to != "a file")
