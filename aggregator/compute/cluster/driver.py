"""The child process of a `Connection`, which joins the cluster and passes pickled jobs both ways.

The driver is sent a number with a pickled job, or with None to cancel that job. It answers with the number and the
outcome or a fault. None is a sign of life, and a text alone is why it gives up.
"""

import os
import socket
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from queue import SimpleQueue
from typing import Any

import ray

from aggregator.compute.cluster import tasks

_KNOCK_SECONDS, _PULSE_SECONDS = 5.0, 1.0


class Driver:
    def __init__(self, pipe: Connection) -> None:
        self._pipe = pipe
        self._inbox: SimpleQueue[tuple[int, bytes | None]] = SimpleQueue()
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        self._running: dict[int, Any] = {}

    def serve(self, address: str) -> None:
        threading.Thread(target=self._receive, daemon=True).start()
        if fault := _join(address):
            self._outbox.put(fault)
        else:
            threading.Thread(target=self._start_tasks, daemon=True).start()
            threading.Thread(target=self._watch, daemon=True).start()
        while True:
            self._pipe.send(self._outbox.get())

    def _receive(self) -> None:
        """This thread never calls Ray, so that the process ends with its parent whatever Ray waits for."""
        with suppress(EOFError, OSError):
            while True:
                self._inbox.put(self._pipe.recv())
        os._exit(0)

    def _start_tasks(self) -> None:
        while True:
            number, pickled = self._inbox.get()
            try:
                if pickled is not None:
                    self._running[number] = task = tasks.start(pickled)
                    task.future().add_done_callback(partial(self._answer, number))
                elif (task := self._running.get(number)) is not None:
                    ray.cancel(task, force=True)
            except Exception as error:
                self._outbox.put((number, f"did not take a job: {tasks.in_a_line(error)}"))
            pickled = task = None

    def _answer(self, number: int, done: Future[bytes]) -> None:
        del self._running[number]
        error = done.exception()
        self._outbox.put((number, done.result() if error is None else f"failed a job: {tasks.in_a_line(error)}"))

    def _watch(self) -> None:
        """Without a core, tasks would wait for ever."""
        try:
            while ray.cluster_resources().get("CPU", 0) >= 1:
                self._outbox.put(None)
                time.sleep(_PULSE_SECONDS)
            self._outbox.put("has no node with a core to work on")
        except Exception as error:
            self._outbox.put(f"was lost: {tasks.in_a_line(error)}")


def _join(address: str) -> str:
    """Returns why it failed, if so."""
    host, _, port = address.rpartition(":")
    try:
        # Ray itself would go on trying for many minutes.
        socket.create_connection((host.strip("[]"), int(port)), _KNOCK_SECONDS).close()
    except (OSError, UnicodeError) as error:
        return f"does not answer: {getattr(error, 'strerror', None) or error}. Is `ray start --head` running there?"
    try:
        ray.init(address, log_to_driver=False)
    except Exception as error:
        return f"cannot be joined: {tasks.in_a_line(error)}"
    return ""


if __name__ == "__main__":
    Driver(Connection(int(sys.argv[2]))).serve(sys.argv[1])
