"""The store in one SQLite file."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

from aggregator.store.sql import Columns, Result
from hearth_runtime.sqlite.database import IN_MEMORY, Migrations, is_damaged, open_database

_ROWS_A_STATEMENT = 512, 64, 8, 1
"""Few sizes, so that the statements stay prepared."""
_CACHE_KIB = 128 * 1024
"""Each home's newest page of readings, for about 20,000 homes."""
_LOG_BYTES = 64 * 2**20


class Sqlite:
    def __init__(self, path: Path, migrations: Migrations, durable: bool = True) -> None:
        self._path, self._migrations = path, migrations
        self._database = open_database(path, migrations, durable)
        self._connection = self._database.conn
        self._connection.isolation_level, self._has_begun = None, False
        # What is erased must not linger in free pages.
        self.execute("PRAGMA secure_delete = ON")
        self.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")
        # Every reading touches another page, so the usual 4 MiB would mean a checkpoint at each commit.
        self.execute(f"PRAGMA wal_autocheckpoint = {_LOG_BYTES // 4096}")
        self.execute(f"PRAGMA journal_size_limit = {2 * _LOG_BYTES}")

    def execute(self, sql: str, parameters: Sequence[Any] = (), /) -> Result:
        self._check_transaction()
        cursor: sqlite3.Cursor = self._connection.execute(sql, parameters)
        return cursor

    def executemany(self, sql: str, rows: Iterable[Sequence[Any]], /) -> None:
        self._check_transaction()
        self._connection.executemany(sql, rows)

    def _check_transaction(self) -> None:
        """A full disk ends it. If the caller has swallowed that, each later statement would commit by itself."""
        if self._has_begun and not self._connection.in_transaction:
            raise sqlite3.OperationalError("a statement failed, so its whole transaction was rolled back")

    def execute_over(self, columns: Columns, rows: Sequence[Sequence[Any]], sql: str) -> list[Any]:
        names, marks = ", ".join(f'"{name}"' for name in columns), f"({','.join('?' * len(columns))})"
        # To be able to undo the statement alone, SQLite would first copy each page that it touches.
        sql, found, at = sql.replace("INSERT INTO", "INSERT OR FAIL INTO"), [], 0
        for count in _ROWS_A_STATEMENT:
            while len(rows) - at >= count:
                statement = f"WITH given ({names}) AS (VALUES {','.join([marks] * count)}) {sql}"
                found += self.execute(statement, list(chain.from_iterable(rows[at : at + count]))).fetchall()
                at += count
        return found

    def transaction(self) -> AbstractContextManager[Any]:
        # One that began by reading could not wait for another process's write, and would fail at once.
        return self._database.atomic() if self._connection.in_transaction else self._begun("IMMEDIATE")

    def snapshot(self) -> AbstractContextManager[Any]:
        return self._begun("DEFERRED")

    @contextmanager
    def _begun(self, mode: str) -> Iterator[None]:
        self.execute(f"BEGIN {mode}")
        self._has_begun = True
        try:
            yield
            self.execute("COMMIT")
        except BaseException:
            self._connection.rollback()
            raise
        finally:
            self._has_begun = False

    def lock_ingest(self, shared: bool = False) -> None:
        """A transaction has the whole file already."""

    def reopened(self) -> "Sqlite | None":
        return None if self._path == IN_MEMORY else Sqlite(self._path, self._migrations)

    def scrub(self) -> bool:
        """Empties the write-ahead log, which cannot be done while a backup or an export still reads it."""
        self.execute("PRAGMA busy_timeout = 0")
        try:
            return not self.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchone()[0]
        finally:
            self.execute("PRAGMA busy_timeout = 5000")

    @property
    def is_damaged(self) -> bool:
        return is_damaged(self._database)

    def is_sound(self) -> bool:
        return bool(self.execute("PRAGMA quick_check(1)").fetchone()[0] == "ok")

    def close(self) -> None:
        self._database.close()
