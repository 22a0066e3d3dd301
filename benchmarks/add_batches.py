"""Times the aggregator's write of minute readings: `python benchmarks/add_batches.py [HOMES] [MINUTES]`."""

import random
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

from aggregator.readings import Batch
from aggregator.settlement.books import Claim
from aggregator.store import Store
from protocol.messages import Health
from protocol.slots import from_epoch

START, BATCHES_A_CALL = 1_800_000_000, 2000


def measure(store: Store, homes: int, minutes: int) -> None:
    names, health = [f"home-{number}" for number in range(homes)], Health().model_dump_json()
    with store.transaction():
        store.books.open([Claim("pricing", "day", name, START, START + 86400, START + 86400) for name in names])
    shuffled, processor, calls, commits = random.Random(0).sample(names, homes), [], [], []
    for start in range(START, START + 60 * minutes, 60):
        for at in range(0, homes, BATCHES_A_CALL):
            batches = [Batch(name, [(start, start + 60, 1.5, 0.7)], health) for name in shuffled[at:][:BATCHES_A_CALL]]
            began, used = time.perf_counter(), time.process_time()
            with store.transaction():
                store.add_batches(batches, from_epoch(start + 60))
                calls.append((time.perf_counter() - began) / len(batches))
                processor.append((time.process_time() - used) / len(batches))
            commits.append((time.perf_counter() - began) / len(batches))
    for name, seconds in ("the call", calls), ("this process's CPU in it", processor), ("with its commit", commits):
        print(f"{name}: {1e6 * median(seconds[len(seconds) // 2 :]):.1f} µs a batch")


if __name__ == "__main__":
    homes, minutes = (int(text) for text in (sys.argv[1:] + ["10000", "60"][len(sys.argv) - 1 :]))
    with tempfile.TemporaryDirectory() as folder, closing(Store(Path(folder, "aggregator.db"))) as store:
        measure(store, homes, minutes)
