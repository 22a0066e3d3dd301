"""Copies a damaged SQLite file's rows to a new one: all but those on a damaged page, or below one in their table."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from functools import cached_property
from itertools import groupby
from typing import Any

from sqlite_utils import Database
from sqlite_utils.db import Table

from hearth_runtime.sqlite.pages import Cell, Pages

_ROOTS = "SELECT name, rootpage FROM sqlite_master WHERE type = 'table'"
_STORED_AS: dict[str, tuple[type, ...]] = {"TEXT": (str,), "INTEGER": (int, float), "REAL": (int, float)}


class _Damaged(Exception):
    """Unlike an error of the new file, such as a full disk, it does not end the salvage."""


class Salvage:
    """`new` has the tables, and no rows yet."""

    def __init__(self, old: sqlite3.Connection, pages: Pages, new: Database) -> None:
        self._old, self._pages, self._new = old, pages, new
        self._shapes = {table.name: _Shape(table) for table in new.tables}
        self._usual_roots = _usual_roots(new)

    def copy(self, table: str) -> bool:
        """True if no row was lost."""
        shape = self._shapes[table]
        with suppress(_Damaged, sqlite3.IntegrityError), self._new.atomic():
            self._new.conn.executemany(shape.insert(len(shape.columns)), self._selected(table, shape))
            return True
        return self._copy_from_pages(table, shape)

    def _selected(self, table: str, shape: "_Shape") -> Iterator[Any]:
        """Through SQLite, which is the quick way for a sound table."""
        try:
            yield from self._old.execute(f"SELECT {_listed(shape.columns)} FROM {table} NOT INDEXED")
        except (sqlite3.Error, UnicodeDecodeError, MemoryError) as error:
            raise _Damaged from error

    def _copy_from_pages(self, table: str, shape: "_Shape") -> bool:
        if (root := self._roots.get(table)) is None:
            return False
        is_whole = True
        # A row from before a column was added is shorter.
        for width, rows in groupby(map(shape.row, self._pages.tree(root)), len):
            if width:
                self._new.conn.executemany(shape.insert(width), rows)
            else:
                is_whole = False
        return is_whole

    @cached_property
    def _roots(self) -> dict[str, int]:
        """Each table's first page. Where the schema is lost, it is the usual one, if all that is left agrees."""
        schema: list[Any] = list(self._pages.tree(1))
        if None in schema:
            schema = [*self._pages.leaves_with(b"CREATE TABLE"), *filter(None, schema)]
        rows = (record.values for record in schema if len(record.values) == 5)
        named = {name: root for kind, name, _, root, _ in rows if kind == "table" and isinstance(root, int)}
        agreeing = [roots for roots in self._usual_roots if named.items() <= roots.items()]
        return max(map(self._fitting, agreeing), key=len, default={}) | named

    def _fitting(self, roots: Mapping[str, int]) -> dict[str, int]:
        firsts = {table: next(filter(None, self._pages.tree(roots[table])), None) for table in self._shapes}
        return {table: roots[table] for table, first in firsts.items() if not first or self._shapes[table].fits(first)}


class _Shape:
    """How a table's rows lie in its records."""

    def __init__(self, table: Table) -> None:
        self._name, self._has_rowid = table.name, "WITHOUT ROWID" not in table.schema
        keys = sorted((column for column in table.columns if column.is_pk), key=lambda column: column.is_pk)
        stored = table.columns if self._has_rowid else keys + [each for each in table.columns if not each.is_pk]
        self.columns, self._types = [column.name for column in stored], [column.type for column in stored]
        is_aliased = self._has_rowid and [key.type for key in keys] == ["INTEGER"]
        self._rowid_at = keys[0].cid if is_aliased else None

    def insert(self, width: int) -> str:
        return f"INSERT OR IGNORE INTO {self._name} ({_listed(self.columns[:width])}) VALUES ({', '.join('?' * width)})"

    def row(self, record: Cell | None) -> list[Any]:
        """Empty unless the record can be one of this table."""
        if record is None or (record.rowid is not None) != self._has_rowid or len(record.values) > len(self.columns):
            return []
        return [record.rowid if at == self._rowid_at else value for at, value in enumerate(record.values)]

    def fits(self, record: Cell) -> bool:
        return len(row := self.row(record)) == len(self.columns) and all(
            value is None or isinstance(value, _STORED_AS.get(kind, object))
            for value, kind in zip(row, self._types, strict=True)
        )


def _listed(columns: list[str]) -> str:
    return ", ".join(f'"{column}"' for column in columns)


def _usual_roots(empty: Database) -> list[dict[str, int]]:
    """Where tables begin in a file that was made at this version, and in a backup of one."""
    with closing(sqlite3.connect(":memory:")) as copy:
        empty.conn.backup(copy)
        as_made = dict(copy.execute(_ROOTS).fetchall())
        copy.execute("VACUUM")
        return [as_made, dict(copy.execute(_ROOTS).fetchall())]
