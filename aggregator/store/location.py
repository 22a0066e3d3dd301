"""Where the store is: the table `[store]`, and a mark that keeps a data directory from serving the wrong one."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import model_validator

from aggregator.store import STORE_FILE, Store
from aggregator.store.schema import VERSION
from hearth_runtime.errors import InputError, StorageError
from hearth_runtime.files.atomic import replace_file
from hearth_runtime.process.commands import require_extra
from hearth_runtime.secret import Secret
from hearth_runtime.settings import Section, load_settings

if TYPE_CHECKING:
    from aggregator.store.sql.postgres import Postgres

MARK_FILE = f"{STORE_FILE}.in-postgresql"
"""Holds the id of the store in PostgreSQL that this directory has served, or was moved to."""
UNFINISHED_FILE = "restore-unfinished"
"""Exists while a restore replaces files. It holds the id of the store, if that goes to PostgreSQL."""


class StoreSettings(Section):
    url: Secret | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, given: Any) -> Any:
        # The usual fault would repeat the value, with its password.
        if not isinstance(given, dict | cls):
            raise ValueError('write it as a table [store], with url = "postgresql://…"')
        return given


class _StoreAlone(Section):
    store: StoreSettings = StoreSettings()

    @model_validator(mode="wrap")
    @classmethod
    def _without_the_rest(cls, table: Any, handler: Any) -> Any:
        return handler({key: value for key, value in table.items() if key == "store"})


def store_settings_in(path: Path) -> StoreSettings:
    """A fault in another table does not stand in the way of a backup."""
    return load_settings(path, _StoreAlone).store if os.path.lexists(path) else StoreSettings()


def connect(url: Secret) -> "Postgres":
    require_extra("postgres", "psycopg")
    from aggregator.store.sql.postgres import Postgres

    return Postgres(url.reveal())


@contextmanager
def connected(url: Secret, outcome: str) -> Iterator["Postgres"]:
    """For a command. `outcome` tells what a failure has left behind."""
    with closing(connect(url)) as sql:
        try:
            yield sql
        except sqlite3.Error as error:
            kind = StorageError if isinstance(error, sqlite3.OperationalError) else InputError
            raise kind(f"{sql.name}: {error}. {outcome}") from error


def join_store(url: Secret) -> Store:
    """For a process that writes beside the aggregator: it takes no lock, and neither makes nor migrates a store."""
    sql = connect(url)
    from aggregator.store.postgres_schema import version_of

    try:
        if (version := version_of(sql)) != VERSION:
            raise InputError(
                f"{sql.name}: has schema version {version}, not {VERSION}. Start an aggregator of this release first"
            )
        return Store(sql)
    except BaseException:
        sql.close()
        raise


def marked_id(data_dir: Path) -> str | None:
    return (data_dir / MARK_FILE).read_text().strip() if (data_dir / MARK_FILE).exists() else None


def mark(data_dir: Path, store_id: str | None) -> None:
    if store_id not in (None, marked_id(data_dir)):
        try:
            replace_file(data_dir / MARK_FILE, f"{store_id}\n".encode())
        except OSError as error:
            raise StorageError(f"{data_dir / MARK_FILE}: cannot be written: {error.strerror}") from error


def check_no_restore_is_unfinished(data_dir: Path) -> None:
    if (data_dir / UNFINISHED_FILE).exists():
        raise InputError(f"{data_dir}: a restore was interrupted. Run `hearth-aggregator restore` again")


def check_file_is_the_store(data_dir: Path) -> None:
    check_no_restore_is_unfinished(data_dir)
    if marked_id(data_dir) is not None:
        raise InputError(
            f"{data_dir}: its store is in PostgreSQL, but the settings have no [store] url. Add that, or delete "
            f"{MARK_FILE} to go on without all that PostgreSQL holds"
        )


def check_database_is_the_store(data_dir: Path, name: str, store_id: str | None) -> None:
    """`store_id` is None for a database that has no store yet."""
    check_no_restore_is_unfinished(data_dir)
    marked = marked_id(data_dir)
    if store_id is None and marked is not None:
        raise InputError(
            f"{name}: is empty, but {data_dir} has had a store in PostgreSQL. Correct [store] url, restore a backup, "
            f"or delete {MARK_FILE} to start anew"
        )
    if (store_id is None or marked != store_id) and _has_rows(path := data_dir / STORE_FILE):
        raise InputError(
            f"{path}: has not been moved to {name}. Run `hearth-aggregator move-store`, or move the file away to go "
            "on without it"
        )


def _has_rows(path: Path) -> bool:
    """One that cannot be read may have some."""
    if not path.is_file():
        return False
    try:
        with closing(sqlite3.connect(path)) as file:
            tables = file.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
            return any(file.execute(f'SELECT 1 FROM "{name}" LIMIT 1').fetchall() for (name,) in tables)
    except sqlite3.Error:
        return True
