"""Which readings and ledger entries lay on damaged pages, by SQLite's own account of a file and not the rescue's."""

import sqlite3
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from random import Random
from typing import Any

from edge_agent.snapshot import GRID
from fleet_sim.faults.ledger import LedgerHistory, bookings
from fleet_sim.faults.stored import damage_database
from hearth_runtime.errors import InputError

Key = tuple[str, int, int]
"""A reading's home, start and end."""
Placed = list[tuple[Any, frozenset[int]]]


def placed_rows(path: Path, table: str) -> Placed:
    """Each row of a sound file, with its page and those above that in the table's tree."""
    with closing(sqlite3.connect(path)) as sql:
        if not sql.execute("SELECT sqlite_compileoption_used('ENABLE_DBSTAT_VTAB')").fetchone()[0]:
            raise InputError("this command needs a Python whose SQLite has the dbstat table, as Debian's has")
        query = "SELECT path, pageno, pagetype, ncell FROM dbstat WHERE name = ?"
        tree = {place: page for place, *page in sql.execute(query, [table])}
        (schema,) = sql.execute("SELECT sql FROM sqlite_master WHERE name = ?", [table]).fetchone()
        rows = sql.execute(f"SELECT * FROM {table} NOT INDEXED").fetchall()

    def pages_of_rows(place: str, above: frozenset[int]) -> Iterator[frozenset[int]]:
        number, kind, cells = tree[place]
        pages = above | {number}
        for cell in range(cells + 1):
            if kind == "internal":
                yield from pages_of_rows(f"{place}{cell:03x}/", pages)
            if cell < cells and (kind == "leaf" or "WITHOUT ROWID" in schema):
                yield pages

    return list(zip(rows, pages_of_rows("/", frozenset()), strict=True))


def _hit_and_sound(placed: Placed, damaged: set[int]) -> tuple[set[Key], set[Key]]:
    by_hit = defaultdict[bool, set[Key]](set)
    for key, pages in placed:
        by_hit[bool(pages & damaged)].add(key)
    return by_hit[True], by_hit[False]


class Copies:
    """A reading has up to three: in its gateway's history, in its outbox, and at the aggregator."""

    def __init__(self) -> None:
        self._hit_in_history, self._hit_unsent = set[Key](), set[Key]()
        self._hit_at_aggregator, self._sound_at_aggregator = set[Key](), set[Key]()

    @property
    def destroyed(self) -> set[Key]:
        """Readings of which every copy was hit. One that left the outbox sound must have been hit at the aggregator."""
        return (self._hit_in_history & self._hit_at_aggregator) | (self._hit_unsent - self._sound_at_aggregator)

    def damage_gateway(self, home: str, path: Path, rng: Random) -> None:
        history = [
            ((home, start, start + seconds), pages)
            for (start, channel, seconds, _), pages in placed_rows(path, "readings")
            if channel == GRID
        ]
        outbox = [((home, *row[:2]), pages) for row, pages in placed_rows(path, "outbox")]
        damaged = damage_database(path, rng)
        self.note_gateway(*_hit_and_sound(history, damaged), *_hit_and_sound(outbox, damaged))

    def damage_aggregator(self, path: Path, rng: Random, history: LedgerHistory) -> None:
        readings = [(row[:3], pages) for row, pages in placed_rows(path, "readings")]
        ledger = bookings(path)
        entries = list(zip(ledger, placed_rows(path, "ledger"), strict=True))
        damaged = damage_database(path, rng)
        self.note_aggregator(*_hit_and_sound(readings, damaged))
        history.note(ledger, {entry for entry, (_, pages) in entries if pages & damaged})

    def note_gateway(self, hit: set[Key], sound: set[Key], hit_in_outbox: set[Key], sound_in_outbox: set[Key]) -> None:
        self._hit_in_history |= hit
        self._hit_unsent |= hit_in_outbox - sound
        # They are owed to the aggregator again.
        self._hit_at_aggregator -= sound_in_outbox

    def note_aggregator(self, hit: set[Key], sound: set[Key]) -> None:
        self._hit_at_aggregator = (self._hit_at_aggregator | hit) - sound
        self._sound_at_aggregator = (self._sound_at_aggregator | sound) - hit
