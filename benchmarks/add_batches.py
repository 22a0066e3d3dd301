"""Times the aggregator's write of minute readings, 2,000 homes to a transaction."""

import argparse
import random
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from statistics import median

from aggregator.store import Store
from aggregator.store.books import Claim
from aggregator.store.copying import is_empty
from aggregator.store.postgres_schema import migrate
from aggregator.store.readings import Batch, Row
from aggregator.store.sql.postgres import Postgres
from hearth_runtime.slots import from_epoch
from protocol.messages import Health

START, BATCHES_A_CALL = 1_800_000_000, 2000


def measure(store: Store, homes: int, minutes: int) -> None:
    names, health = [f"home-{number}" for number in range(homes)], Health().model_dump_json()
    with store.transaction():
        store.books.open([Claim("pricing", "day", name, START, START + 86400, START + 86400) for name in names])
    shuffled, processor, calls, commits = random.Random(0).sample(names, homes), [], [], []
    for start in range(START, START + 60 * minutes, 60):
        for at in range(0, homes, BATCHES_A_CALL):
            rows = [Row(start, start + 60, 1.5, 0.7)]
            batches = [Batch(name, rows, health) for name in shuffled[at:][:BATCHES_A_CALL]]
            began, used = time.perf_counter(), time.process_time()
            with store.transaction():
                store.readings.add_batches(batches, from_epoch(start + 60))
                calls.append((time.perf_counter() - began) / len(batches))
                processor.append((time.process_time() - used) / len(batches))
            commits.append((time.perf_counter() - began) / len(batches))
    for name, seconds in ("the call", calls), ("this process's CPU in it", processor), ("with its commit", commits):
        print(f"{name}: {1e6 * median(seconds[len(seconds) // 2 :]):.1f} µs a batch")


@contextmanager
def empty_store(url: str | None) -> Iterator[Store]:
    if url is None:
        with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder, "aggregator.db"))) as store:
            yield store
        return
    with closing(Postgres(url)) as sql:
        if not is_empty(sql):
            sys.exit(f"{sql.name} is not empty")
        migrate(sql)
        yield Store(sql)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=10_000)
    parser.add_argument("--minutes", type=int, default=30)
    parser.add_argument("--url", help="of an empty PostgreSQL database, in place of a SQLite file")
    given = parser.parse_args()
    with empty_store(given.url) as opened:
        measure(opened, given.homes, given.minutes)
