"""This process's processor time with SQLAlchemy Core, as a ratio to the store's own layer, on the same tables.

pip install sqlalchemy; python benchmarks/sql_layer.py [POSTGRESQL_URL_OF_AN_EMPTY_DATABASE]
"""

import sys
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

import sqlalchemy as core
from sqlalchemy.dialects import postgresql, sqlite

from aggregator.store.readings import Readings, Row
from aggregator.store.sql import Sql
from aggregator.store.sql.postgres import Postgres
from aggregator.store.sql.sqlite import Sqlite

NAMES, ROUNDS, HEALTH = sorted(f"home-{number}" for number in range(2000)), 9, '{"model":"starter"}'
TABLES = (
    "CREATE TABLE homes (name TEXT PRIMARY KEY, last_seen INTEGER, health TEXT)",
    """CREATE TABLE readings (home TEXT NOT NULL, start INTEGER NOT NULL, "end" INTEGER, grid_kw REAL, load_kw REAL,
       PRIMARY KEY (home, start)) WITHOUT ROWID""",
)


class Own:
    def __init__(self, sql: Sql) -> None:
        self._sql, self._readings = sql, Readings(sql)

    def write(self, start: int) -> None:
        with self._sql.transaction():
            self._readings.note_seen(dict.fromkeys(NAMES, HEALTH), start)
            self._readings.insert([(name, start, start + 60, 1.5, 0.7) for name in NAMES])

    def read(self) -> list[Row | None]:
        with self._sql.snapshot():
            return [self._readings.last(name) for name in NAMES]


class WithCore:
    """Each statement is built once, so that only running it counts."""

    def __init__(self, connection: Any) -> None:
        homes, readings = (
            core.Table(name, core.MetaData(), autoload_with=connection) for name in ("homes", "readings")
        )
        connection.commit()
        seen = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(homes)
        changes = {name: seen.excluded[name] for name in ("last_seen", "health")}
        self._connection, self._insert = connection, readings.insert()
        self._note_seen = seen.on_conflict_do_update(index_elements=["name"], set_=changes)
        of_home = core.select(*readings.c[1:]).where(readings.c.home == core.bindparam("home"))
        self._last = of_home.order_by(readings.c.start.desc()).limit(core.literal_column("1"))

    def write(self, start: int) -> None:
        seen = [{"name": name, "last_seen": start, "health": HEALTH} for name in NAMES]
        rows = [{"home": name, "start": start, "end": start + 60, "grid_kw": 1.5, "load_kw": 0.7} for name in NAMES]
        with self._connection.begin():
            self._connection.execute(self._note_seen, seen)
            self._connection.execute(self._insert, rows)

    def read(self) -> list[Row | None]:
        with self._connection.begin():
            return [Row(*self._connection.execute(self._last, {"home": name}).one()) for name in NAMES]


def microseconds_a_home(work: Callable[[], object]) -> float:
    began = time.process_time()
    work()
    return 1e6 * (time.process_time() - began) / len(NAMES)


def main(url: str = "") -> None:
    with TemporaryDirectory() as folder:
        path = Path(folder, "store.db")
        engine = core.create_engine(f"postgresql+psycopg:{url.partition(':')[2]}" if url else f"sqlite:///{path}")
        with closing(Postgres(url) if url else Sqlite(path, {})) as sql, engine.connect() as connection:
            for statement in TABLES:
                sql.execute(statement)
            own, other, writes, reads = Own(sql), WithCore(connection), [], []
            for start in range(0, 120 * ROUNDS, 120):
                turns = partial(own.write, start), partial(other.write, start + 60)
                writes.append([microseconds_a_home(turn) for turn in turns])
                reads.append([microseconds_a_home(layer.read) for layer in (own, other)])
            assert own.read() == other.read()
    for name, pairs in ("writing a reading", writes), ("reading a home's last", reads):
        ours, theirs = map(median, zip(*pairs, strict=True))
        print(f"{name}: own {ours:.1f} µs, Core {theirs:.1f} µs; ratio {median(b / a for a, b in pairs):.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
