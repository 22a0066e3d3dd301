"""Reads a store's file from outside, while its service may be running."""

import sqlite3
from contextlib import closing
from pathlib import Path
from typing import Any


def select(path: Path, query: str, *values: object) -> list[Any]:
    with closing(sqlite3.connect(f"{path.as_uri()}?mode=ro", uri=True)) as sql:
        return sql.execute(query, values).fetchall()
