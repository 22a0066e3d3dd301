"""What the store asks of a database. Statements are written once, in the SQL that SQLite and PostgreSQL share.

Parameters are `?` or `?1`, and errors are those of `sqlite3`. docs/development.md has the rules for a migration.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol

Columns = Mapping[str, type]
"""Each name with `str`, `int` or `float`."""


class Result(Protocol):
    @property
    def rowcount(self) -> int: ...

    @property
    def description(self) -> Any: ...

    def fetchone(self) -> Any: ...

    def fetchall(self) -> list[Any]: ...

    def __iter__(self) -> Iterator[Any]: ...


class Schema(Protocol):
    """All that a migration may use."""

    def execute(self, sql: str, parameters: Sequence[Any] = ..., /) -> Result: ...


class Sql(Schema, Protocol):
    """One thread uses it at a time. Outside a transaction, each statement commits by itself."""

    def executemany(self, sql: str, rows: Iterable[Sequence[Any]], /) -> None: ...

    def execute_over(self, columns: Columns, rows: Sequence[Sequence[Any]], sql: str) -> list[Any]:
        """`sql` reads the rows as the table `given`, maybe some at a time, and has no parameters.

        If it fails, the transaction must too.
        """

    def transaction(self) -> AbstractContextManager[Any]:
        """The transaction has committed unless it raises. An inner one can fail by itself."""

    def snapshot(self) -> AbstractContextManager[Any]:
        """Reads see one state, and hold up no writer."""

    def lock_ingest(self, shared: bool = False) -> None:
        """Until the transaction ends. It comes before any write to homes, readings, claims or the timeline.

        Only batches of readings share it, and they take their rows in one order, so no two writers deadlock.
        """

    def reopened(self) -> "Sql | None":
        """Another connection, unless the database is in memory."""

    def scrub(self) -> bool:
        """Leave as few copies of deleted rows as can be. False if that must be tried again."""

    @property
    def is_damaged(self) -> bool: ...

    def close(self) -> None: ...


class Tables:
    """The base of each group of tables that the store has."""

    def __init__(self, sql: Sql) -> None:
        self._sql = sql


def upsert(table: str, key: str, others: str) -> str:
    """An INSERT that replaces the row with the same key. It takes the key's columns, and then the others."""
    marks = ", ".join("?" for _ in f"{key}, {others}".split(", "))
    changes = ", ".join(f"{name} = excluded.{name}" for name in others.split(", "))
    return f"INSERT INTO {table} ({key}, {others}) VALUES ({marks}) ON CONFLICT ({key}) DO UPDATE SET {changes}"


def next_number(table: str, column: str, floor: str) -> str:
    """An expression for the next row's number, which lies above that column of `recoveries` too.

    A sequence would leave a gap for each transaction that fails.
    """
    highest = f"SELECT max({column}) AS n FROM {table} UNION ALL SELECT max({floor}) FROM recoveries"
    return f"(SELECT coalesce(max(n), 0) + 1 FROM ({highest}) AS highest)"
