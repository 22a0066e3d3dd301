"""Keeps two services out of one data directory."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from protocol.errors import InputError


@contextmanager
def claim_data_dir(folder: Path) -> Iterator[None]:
    # SQLite's lock works on every platform, and ends with the process that holds it.
    try:
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        lock = sqlite3.connect(folder / "lock", timeout=1)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{folder}: cannot be used as the data directory: {error}") from error
    with closing(lock):
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError as error:
            raise InputError(f"{folder}: another process is using it. Stop that one, or change --data-dir") from error
        yield


def is_claimed(folder: Path) -> bool:
    if not (folder / "lock").exists():
        return False
    try:
        with closing(sqlite3.connect(folder / "lock", timeout=0)) as lock:
            lock.execute("PRAGMA user_version")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False
