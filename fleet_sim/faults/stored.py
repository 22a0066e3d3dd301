"""A store's file from outside: read while its service may run, or damaged, as by a failing card, while it does not."""

import random
import sqlite3
from contextlib import closing, suppress
from pathlib import Path
from typing import Any


def select(path: Path, query: str, *values: object) -> list[Any]:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as sql:
        return sql.execute(query, values).fetchall()


def damage_database(path: Path, rng: random.Random) -> set[int]:
    """Returns the pages that it took, which SQLite numbers from 1."""
    # Closing moves the write-ahead log into the file. It would otherwise hide the damage.
    with closing(sqlite3.connect(path)) as sql:
        page_bytes, pages = (sql.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_size", "page_count"))
    with path.open("r+b") as file:
        match rng.choice(["pages", "pages", "pages", "end", "head"]):
            case "pages":
                file.seek(page_bytes * (kept := rng.randrange(1, pages)))
                file.write(rng.randbytes(page_bytes * (count := min(rng.randint(1, 8), pages - kept))))
            case "end":
                file.truncate(page_bytes * (kept := rng.randrange(pages // 2, pages)))
                count = pages - kept
            case _:
                file.write(bytes(page_bytes))
                kept, count = 0, 1
    return set(range(kept + 1, kept + count + 1))


def damage_bundle(path: Path, rng: random.Random) -> None:
    """The load forecast that a gateway has kept. SQLite itself sees nothing wrong."""
    with closing(sqlite3.connect(path)) as sql, sql, suppress(sqlite3.DatabaseError):
        for key, value in sql.execute("SELECT key, value FROM kept WHERE key LIKE 'model/%'").fetchall():
            at = rng.randrange(len(value))
            sql.execute(
                "UPDATE kept SET value = ? WHERE key = ?", [value[:at] + rng.randbytes(8) + value[at + 8 :], key]
            )
