"""The service's cluster, which may come and go. What it does not do in time is done in this process."""

import logging
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from typing import Any

from aggregator.compute.cluster.connection import Connection, cluster_on_arrival
from aggregator.compute.workers import ClusterError, Result
from hearth_runtime.process.commands import require_extra

log = logging.getLogger(__name__)

PATIENCE_SECONDS = 20.0
"""For the next shard, which takes a few seconds once it has a core."""
RETRY_SECONDS, _LOOK_SECONDS = 60.0, 0.5


class ClusterWithFallback(Executor):
    """`submit` never blocks, and its future may hold a `ClusterError`. `map` blocks, and gives every result."""

    def __init__(self, address: str) -> None:
        require_extra("ray", "ray")
        self.address = address
        self.fault = f"the Ray cluster at {address} has not been joined yet"
        """Why work stays in this process, if it does."""
        self._connection: Connection | None = None
        self._failed_at, self._stopping = 0.0, threading.Event()
        self._keeper = threading.Thread(target=self._keep_connected, name="cluster", daemon=True)
        self._keeper.start()

    def __reduce__(self) -> tuple[Callable[[], Executor], tuple[()]]:
        return cluster_on_arrival, ()

    def submit(self, job: Callable[..., Result], /, *arguments: Any, **named: Any) -> Future[Result]:
        # A job may wait for the first attempt to join, or training would run here after each restart.
        if not ((fault := self.fault) and self._failed_at) and self._connection is not None:
            return self._connection.submit(job, *arguments, **named)
        refused: Future[Result] = Future()
        refused.set_exception(ClusterError(fault))
        return refused

    def map(
        self, fn: Callable[..., Result], *iterables: Iterable[Any], timeout: float | None = None, chunksize: int = 1
    ) -> Iterator[Result]:
        if self.fault:
            yield from map(fn, *iterables)
            return
        calls = [(self.submit(fn, *arguments), arguments) for arguments in zip(*iterables, strict=True)]
        try:
            while calls:
                try:
                    yield calls[0][0].result(PATIENCE_SECONDS)
                except TimeoutError:
                    self._rest(f"the Ray cluster at {self.address} has kept a shard for {PATIENCE_SECONDS:g} s")
                    break
                except ClusterError as error:
                    if not self.fault:
                        self._rest(str(error))
                    break
                del calls[0]
        finally:
            for future, _ in calls:
                future.cancel()
        for future, arguments in calls:
            yield fn(*arguments) if future.cancelled() or future.exception() else future.result()

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._stopping.set()
        self._keeper.join()

    def _rest(self, fault: str) -> None:
        if fault != self.fault and not self._stopping.is_set():
            log.error("working without the cluster, and trying it again each minute, since %s", fault)
        self._failed_at, self.fault = time.monotonic(), fault

    def _keep_connected(self) -> None:
        while not self._stopping.is_set():
            try:
                with Connection(self.address) as self._connection:
                    self._follow(self._connection)
            except OSError as error:
                self._rest(f"Ray's driver cannot be started: {error}")
            self._stopping.wait(RETRY_SECONDS)

    def _follow(self, connection: Connection) -> None:
        while not self._stopping.wait(_LOOK_SECONDS):
            if connection.fault:
                return self._rest(connection.fault)
            is_rested = not self._failed_at or time.monotonic() - self._failed_at >= RETRY_SECONDS
            if self.fault and connection.is_ready and is_rested:
                self.fault = ""
                log.info("working on the Ray cluster at %s", self.address)
        return None
