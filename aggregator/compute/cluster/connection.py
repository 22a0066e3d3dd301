"""An executor whose jobs are Ray tasks.

Ray ends a process that has lost its cluster, and may block one for minutes before that. So a child process talks to
Ray, and this one only to the child.
"""

import itertools
import multiprocessing
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Executor, Future, InvalidStateError
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import Any

from aggregator.compute.cluster import pickled_jobs
from aggregator.compute.workers import IN_PROCESS, ClusterError, Result

JOIN_SECONDS, SILENCE_SECONDS = 30.0, 15.0
_ENVIRONMENT = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # Otherwise Ray finds its own address by a socket to a public name server, and puts that in place of loopback.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


def cluster_on_arrival() -> Executor:
    """What a cluster becomes when it is a job's argument, so that a task can have shards of its own."""
    if "ray" not in sys.modules or not sys.modules["ray"].is_initialized():
        return IN_PROCESS
    from aggregator.compute.cluster.tasks import Subtasks

    return Subtasks()


class Connection(Executor):
    """Only `wait_until_ready` and `shutdown` block. Once it has failed, so does every job, with a `ClusterError`."""

    def __init__(self, address: str) -> None:
        self.address, self.fault = address, ""
        self._futures: dict[int, Future[Any]] = {}
        self._outbox: SimpleQueue[tuple[int, Callable[[], Any] | None] | None] = SimpleQueue()
        self._numbers, self._lock, self._settled = itertools.count(), threading.Lock(), threading.Event()
        self._pipe, far_end = multiprocessing.Pipe()
        with far_end:
            # In a session of its own, since Ctrl-C is for this process to answer.
            self._driver = subprocess.Popen(
                [sys.executable, "-P", "-m", "aggregator.compute.cluster.driver", address, str(far_end.fileno())],
                stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
                env=os.environ | _ENVIRONMENT, pass_fds=[far_end.fileno()], start_new_session=True,
            )  # fmt: skip
        self._sender = threading.Thread(target=self._send, name="to Ray", daemon=True)
        self._receiver = threading.Thread(target=self._receive, name="from Ray", daemon=True)
        self._sender.start()
        self._receiver.start()

    def __reduce__(self) -> tuple[Callable[[], Executor], tuple[()]]:
        return cluster_on_arrival, ()

    @property
    def is_ready(self) -> bool:
        return self._settled.is_set() and not self.fault

    def wait_until_ready(self) -> None:
        self._settled.wait()
        if self.fault:
            raise ClusterError(self.fault)

    def submit(self, job: Callable[..., Result], /, *arguments: Any, **named: Any) -> Future[Result]:
        future: Future[Result] = Future()
        with self._lock:
            if self.fault:
                future.set_exception(ClusterError(self.fault))
                return future
            self._futures[number := next(self._numbers)] = future
        self._outbox.put((number, partial(job, *arguments, **named)))
        future.add_done_callback(partial(self._forget, number))
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Ray ends the tasks of a driver that has gone."""
        self._fail("is no longer in use")
        self._receiver.join()

    def _forget(self, number: int, future: Future[Any]) -> None:
        with self._lock:
            del self._futures[number]
        if future.cancelled():
            self._outbox.put((number, None))

    def _send(self) -> None:
        with suppress(OSError):
            for number, call in iter(self._outbox.get, None):
                if call is None:
                    self._pipe.send((number, None))
                elif number in self._futures:
                    try:
                        pickled = pickled_jobs.pack(call)
                    except Exception as error:
                        self._finish(number, None, error)
                    else:
                        self._pipe.send((number, pickled))

    def _receive(self) -> None:
        try:
            self._fail(self._take_answers())
        except (EOFError, OSError):
            self._fail("was lost" if self._settled.is_set() else "cannot be joined: Ray's driver ended at its start")
        self._driver.wait()
        self._sender.join()
        self._pipe.close()

    def _take_answers(self) -> str:
        """Returns why there will be no more."""
        while self._pipe.poll(SILENCE_SECONDS if self._settled.is_set() else JOIN_SECONDS):
            match self._pipe.recv():
                case None:
                    self._settled.set()
                case str(fault):
                    return fault
                case number, str(fault):
                    self._finish(number, None, ClusterError(f"the Ray cluster at {self.address} {fault}"))
                case number, pickled:
                    try:
                        self._finish(number, *pickle.loads(pickled))
                    except Exception as error:
                        self._finish(number, None, error)
        if self._settled.is_set():
            return f"has been silent for {SILENCE_SECONDS:g} s"
        return f"cannot be joined within {JOIN_SECONDS:g} s. Is that its head's port, and is this machine a node of it?"

    def _finish(self, number: int, result: Any, error: BaseException | None) -> None:
        # It may be cancelled at any moment.
        with suppress(KeyError, InvalidStateError):
            if error is None:
                self._futures[number].set_result(result)
            else:
                self._futures[number].set_exception(error)

    def _fail(self, fault: str) -> None:
        with self._lock:
            self.fault, numbers = self.fault or f"the Ray cluster at {self.address} {fault}", list(self._futures)
        self._driver.kill()
        self._outbox.put(None)
        self._settled.set()
        for number in numbers:
            self._finish(number, None, ClusterError(self.fault))
