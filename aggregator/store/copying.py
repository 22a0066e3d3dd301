"""Copies a whole store between a SQLite file and PostgreSQL, a row at a time."""

import sqlite3
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path
from typing import Any

from aggregator.store import postgres_schema as schema
from aggregator.store.schema import MIGRATIONS
from aggregator.store.sql import Columns
from aggregator.store.sql.postgres import Postgres
from hearth_runtime.errors import StorageError
from hearth_runtime.sqlite.database import IN_MEMORY, check_version, open_database, up_to


def is_empty(sql: Postgres) -> bool:
    """The database has no tables, or only a store's, without a row."""
    names, version = set(schema.table_names(sql)) - {schema.NOTES}, schema.version_of(sql)
    return names <= set(_tables(version)) and not any(
        sql.execute(f"SELECT 1 FROM {name} LIMIT 1").fetchall() for name in names
    )


def into_postgres(path: Path, sql: Postgres, report: Callable[[str, int], None] = lambda *_: None) -> int:
    """Replaces any store that is there, in one transaction, and only reads the file. Returns the count of rows."""
    with closing(sqlite3.connect(path)) as source, sql.transaction():
        # Counting a large table of the file leaves the database waiting for minutes.
        sql.execute("SET LOCAL idle_in_transaction_session_timeout = 0")
        source.execute("BEGIN")
        check_version(str(path), version := source.execute("PRAGMA user_version").fetchone()[0], MIGRATIONS)
        if present := schema.version_of(sql):
            sql.execute(f"DROP TABLE IF EXISTS {schema.NOTES}, {', '.join(_tables(present))}")
        schema.migrate(sql, version)
        total = 0
        for table, columns in _tables(version).items():
            # SQLite lets a column of text hold bytes.
            cells = ", ".join(f"CAST({name} AS TEXT)" if kind is str else name for name, kind in columns.items())
            sql.load(table, ", ".join(columns), source.execute(f"SELECT {cells} FROM {table}"))
            query = f"SELECT count(*) FROM {table}"
            if (copied := sql.execute(query).fetchone()[0]) != (count := source.execute(query).fetchone()[0]):
                raise sqlite3.DatabaseError(f"{table} has {count} rows, but {copied} arrived")
            sql.execute(f"ANALYZE {table}")
            report(table, count)
            total += count
        _number_on(sql)
        schema.migrate(sql)
    return total


def into_sqlite(sql: Postgres, path: Path) -> dict[str, str]:
    """As it was at one moment, while others go on writing. The file must be new.

    Returns the tables that could not be read to their end, each with the cause. A `StorageError` is the file's.
    """
    unread: dict[str, str] = {}

    def rows_of(table: str, names: str) -> Generator[Any, None, None]:
        try:
            with sql.transaction():
                yield from sql.stream(f"SELECT {names} FROM {table}")
        except sqlite3.Error as error:
            unread[table] = str(error)

    with sql.snapshot():
        version = schema.version_of(sql)
        try:
            with closing(open_database(path, up_to(MIGRATIONS, version))) as target:
                # With a write-ahead log, every page would be written twice.
                target.disable_wal()
                with target.atomic():
                    for table, columns in _tables(version).items():
                        names, marks = ", ".join(columns), ", ".join("?" * len(columns))
                        with closing(rows_of(table, names)) as rows:
                            target.conn.executemany(f"INSERT INTO {table} ({names}) VALUES ({marks})", rows)
        except sqlite3.OperationalError as error:
            raise StorageError(f"{path.parent}: cannot take a copy of the database: {error}") from error
    return unread


def _tables(version: int) -> dict[str, Columns]:
    """The columns' names are quoted."""
    with closing(open_database(IN_MEMORY, up_to(MIGRATIONS, version))) as model:
        return {table.name: {f'"{name}"': kind for name, kind in table.columns_dict.items()} for table in model.tables}


def _number_on(sql: Postgres) -> None:
    for table, column in sql.execute(
        """SELECT table_name, column_name FROM information_schema.columns
           WHERE table_schema = current_schema() AND is_identity = 'YES' AND table_name = ANY(?)""",
        [list(_tables(schema.version_of(sql)))],
    ).fetchall():
        sql.execute(
            f'SELECT setval(pg_get_serial_sequence(?, ?), max("{column}")) FROM {table} WHERE "{column}" > 0',
            (table, column),
        )
