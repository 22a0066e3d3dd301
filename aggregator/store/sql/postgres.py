"""One connection to PostgreSQL. It raises the errors of `sqlite3`, so that callers need not know which store it is."""

import sqlite3
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import chain, islice
from typing import Any

import psycopg
from psycopg.adapt import Buffer, Loader
from psycopg.conninfo import conninfo_to_dict, make_conninfo
from psycopg.types.numeric import Int8BinaryDumper

from aggregator.store.sql import Columns, Result
from aggregator.store.sql.dialect import over_arrays, storable, translated
from hearth_runtime.errors import InputError, StorageError

LEADER_LOCK, _INGEST_LOCK = 0x48656101, 0x48656102
_OLDEST_VERSION, _ROWS_A_COPY = 14, 10_000
_UNLESS_IN_URL: dict[str, Any] = {
    "application_name": "hearthgrid",
    "connect_timeout": 5,
    # So that a cut cable ends the connection, where TCP would try for a quarter of an hour.
    "tcp_user_timeout": 10_000,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
}
_SESSION = """
    SET lock_timeout = '10s'; SET idle_in_transaction_session_timeout = '30s'; SET statement_timeout = 0;
    SET tcp_keepalives_idle = 30; SET jit = off; SET random_page_cost = 1.1; SET extra_float_digits = 1;
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'"""


class _Number(Loader):
    """A sum of integers comes as `numeric`."""

    def load(self, data: Buffer) -> int | float:
        return int(text) if (text := bytes(data)).lstrip(b"-").isdigit() else float(text)


class Postgres:
    """The connection is renewed by itself, but never within a transaction, nor once it has had the leader's lock."""

    is_damaged = False

    def __init__(self, url: str) -> None:
        self._url, given = url, _parsed(url)
        self._conninfo = make_conninfo("", **(_UNLESS_IN_URL | given | {"client_encoding": "UTF8"}))
        port = f":{given['port']}" if "port" in given else ""
        self.name = f"PostgreSQL at {given.get('host', 'its default socket')}{port}/{given.get('dbname', '')}"
        self.before_transaction: Callable[[], None] = lambda: None
        self._depth, self._is_leading, self._is_closed = 0, False, False
        self._ingest_locks: set[str] = set()
        try:
            self._connection = self._connect()
        except psycopg.Error as error:
            is_up = psycopg.pq.PGconn.ping(self._conninfo.encode()) == psycopg.pq.Ping.OK
            # A service manager gives up on bad settings, and tries the rest again.
            is_refused = is_up and any(word in str(error) for word in ("password", "does not exist", "pg_hba"))
            kind, what = (InputError, "refuses [store] url") if is_refused else (StorageError, "cannot be reached")
            raise kind(f"{self.name}: {what}: {_words(error)}") from None
        info = self._connection.info
        if info.server_version < 10_000 * _OLDEST_VERSION or info.parameter_status("server_encoding") != "UTF8":
            self.close()
            raise InputError(f"{self.name}: must be version {_OLDEST_VERSION} or later, with a database in UTF8")

    def _connect(self) -> psycopg.Connection[Any]:
        connection = psycopg.connect(self._conninfo, autocommit=True, cursor_factory=psycopg.RawCursor)
        # By default a small integer is sent as a 16-bit one, and a sum of two overflows.
        connection.adapters.register_dumper(int, Int8BinaryDumper)
        connection.adapters.register_loader("numeric", _Number)
        connection.execute(_SESSION)
        return connection

    @contextmanager
    def _cursor(self) -> Iterator[psycopg.Cursor[Any]]:
        try:
            if self._connection.closed and self._may_reconnect:
                self._connection = self._connect()
            yield self._connection.cursor()
        except psycopg.IntegrityError as error:
            raise sqlite3.IntegrityError(_words(error)) from error
        except (psycopg.OperationalError, psycopg.InternalError) as error:
            raise sqlite3.OperationalError(_words(error)) from error
        except psycopg.Error as error:
            raise sqlite3.DatabaseError(_words(error)) from error

    @property
    def _may_reconnect(self) -> bool:
        return not (self._depth or self._is_leading or self._is_closed)

    @property
    def is_connected(self) -> bool:
        return not self._connection.closed

    def execute(self, sql: str, parameters: Sequence[Any] = (), /) -> Result:
        return self._run(translated(sql), list(map(storable, parameters)))

    def _run(self, sql: str, parameters: Sequence[Any] = ()) -> psycopg.Cursor[Any]:
        may_be_stale = self.is_connected and self._may_reconnect
        try:
            with self._cursor() as cursor:
                return cursor.execute(sql, parameters or None)
        except sqlite3.OperationalError:
            # It may have died while idle. A write is not repeated, since it may have been made.
            if may_be_stale and not self.is_connected and sql.startswith(("BEGIN", "SELECT")):
                with self._cursor() as cursor:
                    return cursor.execute(sql, parameters or None)
            raise

    def executemany(self, sql: str, rows: Iterable[Sequence[Any]], /) -> None:
        if listed := [list(map(storable, row)) for row in rows]:
            with self._cursor() as cursor:
                cursor.executemany(translated(sql), listed)

    def execute_over(self, columns: Columns, rows: Sequence[Sequence[Any]], sql: str) -> list[Any]:
        if not rows:
            return []
        result = self.execute(*over_arrays(columns, rows, sql))
        return result.fetchall() if result.description else []

    def stream(self, sql: str) -> Generator[Any, None, None]:
        with self._cursor() as cursor:
            yield from cursor.stream(sql)

    def load(self, table: str, columns: str, rows: Iterable[Sequence[Any]]) -> None:
        """A part at a time, since the driver buffers without limit what the server has not yet taken."""
        remaining = iter(rows)
        for first in remaining:
            with self._cursor() as cursor, cursor.copy(f"COPY {table} ({columns}) FROM STDIN") as copy:
                for row in chain([first], islice(remaining, _ROWS_A_COPY)):
                    copy.write_row(list(map(storable, row)))

    def transaction(self) -> AbstractContextManager[None]:
        if self._depth:
            return self._within("SAVEPOINT part", "RELEASE part", "ROLLBACK TO part; RELEASE part")
        self.before_transaction()
        return self._within("BEGIN ISOLATION LEVEL READ COMMITTED", "COMMIT", "ROLLBACK")

    def snapshot(self) -> AbstractContextManager[None]:
        return self._within("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY", "COMMIT", "ROLLBACK")

    @contextmanager
    def _within(self, begin: str, end: str, undo: str) -> Iterator[None]:
        self._run(begin)
        self._depth += 1
        try:
            yield
            # The caller may have swallowed a failure, after which COMMIT rolls back without an error.
            if self._run(end).statusmessage == "ROLLBACK":
                raise sqlite3.OperationalError("a statement failed, so its whole transaction was rolled back")
        except BaseException:
            self._ingest_locks.clear()
            with suppress(sqlite3.Error):
                self._run(undo)
            raise
        finally:
            self._depth -= 1
            if not self._depth:
                self._ingest_locks.clear()

    def lock_ingest(self, shared: bool = False) -> None:
        # The leader may write anything next, and to raise a shared lock then could deadlock.
        function = "pg_advisory_xact_lock_shared" if shared and not self._is_leading else "pg_advisory_xact_lock"
        if self._depth and function not in self._ingest_locks:
            self._run(f"SELECT {function}({_INGEST_LOCK})")
            self._ingest_locks.add(function)

    def try_to_lead(self) -> bool:
        """The lock lasts as long as this connection, so whoever has lost it cannot write either."""
        self._is_leading = bool(self._run(f"SELECT pg_try_advisory_lock({LEADER_LOCK})").fetchall()[0][0])
        return self._is_leading

    def ping(self) -> None:
        """From any thread, and also within a transaction that has failed."""
        self._run("")

    def reopened(self) -> "Postgres":
        try:
            return Postgres(self._url)
        except InputError as error:
            raise sqlite3.OperationalError(str(error)) from None

    def scrub(self) -> bool:
        """That is up to the server's vacuum, and to how long its log is kept."""
        return True

    def close(self) -> None:
        self._is_closed = True
        self._connection.close()


def _parsed(url: str) -> dict[str, Any]:
    """A fault shows no part of it, since a password with a stray @ or / ends up in the other parts."""
    with suppress(psycopg.Error, ValueError):
        given = conninfo_to_dict(url)
        is_whole = not any("@" in str(given.get(key, "")) for key in ("host", "port", "dbname"))
        if url.startswith(("postgresql://", "postgres://")) and is_whole:
            return given
    raise InputError(
        "[store] url: write it as postgresql://USER:PASSWORD@HOST:PORT/DATABASE, with %40 for @, %2F for / and "
        "%25 for % in the password"
    )


def _words(error: psycopg.Error) -> str:
    """Without the detail, which may quote a row."""
    return error.diag.message_primary or " ".join(str(error).split())
