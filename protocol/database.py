"""Opens a versioned SQLite file."""

import sqlite3
from collections.abc import Callable, Sequence
from pathlib import Path

from sqlite_utils import Database

from protocol.errors import InputError

Migration = Callable[[Database], None]
IN_MEMORY = Path(":memory:")
_IDLE_LOG_BYTES = 8 * 2**20
"""What the write-ahead log shrinks to after a large transaction."""


def open_database(
    path: Path, migrations: Sequence[Migration], durable: bool = True, page_bytes: int = 4096
) -> Database:
    """Open `path` and apply the migrations that it lacks. Its schema version is the number applied.

    The caller uses the result from one thread at a time. A `durable` commit survives a power cut.
    `page_bytes` holds for a new file: a commit writes each page that it touched whole.
    """
    try:
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        database = Database(sqlite3.connect(path, check_same_thread=False))
        version = database.execute("PRAGMA user_version").fetchone()[0]
        if version > len(migrations):
            database.close()
            raise InputError(f"{path}: schema version {version} was written by a newer Hearthgrid. Upgrade this one")
        database.execute(f"PRAGMA page_size = {page_bytes}")
        database.enable_wal()
        database.execute(f"PRAGMA journal_size_limit = {_IDLE_LOG_BYTES}")
        # Debian's SQLite would write zeros over every page that is freed.
        database.execute("PRAGMA secure_delete = FAST")
        database.execute(f"PRAGMA synchronous = {'FULL' if durable else 'OFF'}")
        for number, migrate in enumerate(migrations[version:], start=version + 1):
            with database.atomic():
                migrate(database)
                database.execute(f"PRAGMA user_version = {number}")
    except (OSError, sqlite3.DatabaseError) as error:
        raise InputError(f"{path}: cannot open the database: {error}") from error
    return database
