"""A two-hour shed for a million homes: in this process, on two local Ray nodes, and there with a worker killed.

Linux only. Memory is the peak of the proportional set size, summed over this process and all that it has started.
"""

import argparse
import hashlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from aggregator.compute.cluster.settings import cluster_at
from aggregator.compute.workers import IN_PROCESS
from aggregator.programs.load_control import stack_method
from aggregator.programs.load_control.event import Event, Schedule, standards_of
from aggregator.programs.load_control.physics import Rooms
from aggregator.programs.load_control.shards import SHARD_UNITS
from fleet_sim.studies.load_control import paper
from fleet_sim.support.local_cluster import LocalCluster, two_local_nodes


def family(pid: int) -> Iterator[int]:
    yield pid
    with suppress(OSError):
        for children in Path(f"/proc/{pid}/task").glob("*/children"):
            for child in children.read_text().split():
                yield from family(int(child))


def gigabytes(pid: int) -> float:
    with suppress(OSError, IndexError):
        return int(Path(f"/proc/{pid}/smaps_rollup").read_text().split("Pss:")[1].split()[0]) * 1024 / 1e9
    return 0.0


def is_at_work(pid: int) -> bool:
    with suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_bytes().startswith(b"ray::run")
    return False


@contextmanager
def peaks() -> Iterator[dict[str, float]]:
    found, done = {"all": 0.0, "own": 0.0, "worker": 0.0}, threading.Event()

    def watch() -> None:
        while not done.wait(0.5):
            used = {pid: gigabytes(pid) for pid in family(os.getpid())}
            now = sum(used.values()), used[os.getpid()], max(gb * is_at_work(pid) for pid, gb in used.items())
            found.update({name: max(found[name], gb) for name, gb in zip(found, now, strict=True)})

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield found
    finally:
        done.set()
        watcher.join()


class Killing(Executor):
    """Kills a worker that is at work, once the first shard is done."""

    def __init__(self, cluster: Executor, nodes: LocalCluster) -> None:
        self._cluster, self._nodes, self.killed = cluster, nodes, 0

    def submit(self, job: Any, /, *arguments: Any, **named: Any) -> Future[Any]:
        future = self._cluster.submit(job, *arguments, **named)
        future.add_done_callback(self._kill)
        return future

    def _kill(self, _: Future[Any]) -> None:
        if not self.killed and (worker := next(filter(is_at_work, self._nodes.processes), None)):
            os.kill(worker, signal.SIGKILL)
            self.killed += 1


def replayed(result: Schedule) -> str:
    """The whole fleet at once, from the switching alone."""
    event, physics = result.event, result.event.physics
    rooms, has_left, power_kw = Rooms(physics, event.state), np.zeros(len(physics.units), bool), []
    for on in np.ascontiguousarray(result.on):
        rooms.advance(on)
        has_left |= (rooms.air < physics.floor) | (rooms.air > physics.ceiling)
        power_kw.append(physics.units.rated_kw @ on)
    measured = Schedule(event, result.on, np.array(power_kw), rooms.state).measured
    return (
        f"replayed: {measured.error_kw / np.nanmean(event.shed_kw):.4%} off, {measured.starts_per_hour:.2f} starts an "
        f"hour, rebound {measured.rebound:.3f}, {measured.left_k:.2f} K from the setpoints at the end, "
        f"{(has_left & ~event.left_to_thermostat).sum()} steered homes outside their band, "
        f"standards missed: {', '.join(standards_of(event).missed_by(measured)) or 'none'}"
    )


def timed(event: Event, firsts: dict[str, Any], name: str, cluster: Executor) -> Schedule:
    with peaks() as peak:
        began = time.perf_counter()
        result = stack_method.schedule(event, cluster).schedule
        seconds = time.perf_counter() - began
    digest = hashlib.sha256(np.packbits(result.on.T).tobytes() + result.power_kw.tobytes()).digest()
    print(
        f"{name:22} {seconds:6.1f} s, {seconds / firsts.setdefault('seconds', seconds):.2f} times the first; "
        f"{peak['all']:.2f} GB, of which {peak['own']:.2f} here and {peak['worker']:.2f} in the largest worker; "
        f"{np.nanmean(np.abs(result.delivered_kw / event.shed_kw - 1)):.4%} off; "
        f"{'the same' if digest == firsts.setdefault('digest', digest) else 'ANOTHER'} schedule",
        flush=True,
    )
    return result


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=1_000_000)
    parser.add_argument("--share", type=float, default=0.7, help="Of the capacity, as found in one shard's homes.")
    asked = parser.parse_args()
    sample = paper.afternoon(SHARD_UNITS, np.random.default_rng(1))
    shed_kw = asked.share * asked.homes / SHARD_UNITS * stack_method.capacity(sample).schedule.event.shed_kw
    event = paper.afternoon(asked.homes, np.random.default_rng(1)).asking(shed_kw)
    print(f"{asked.homes:,} homes shed {shed_kw[0] / 1000:.1f} of {event.baseline_kw[0] / 1000:.1f} MW", flush=True)
    run = partial(timed, event, {})
    run("in this process", IN_PROCESS)
    with two_local_nodes() as nodes, cluster_at(nodes.address) as cluster:
        run("on two nodes", cluster)
        result = run("with a worker killed", killing := Killing(cluster, nodes))
    print(f"workers killed: {killing.killed}\n{replayed(result)}")


if __name__ == "__main__":
    main()
