"""Where long calculations run.

A `cluster` is the executor for work that splits by home. Its jobs are plain functions of what they are given, since
they may run on another machine, and more than once.
"""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from functools import partial
from typing import Any, TypeVar

from hearth_runtime.errors import InputError

Result = TypeVar("Result")


class ClusterError(InputError):
    """The cluster could not run a job, through no fault of the job's."""


def _run(future: Future[Result], call: Callable[[], Result]) -> None:
    try:
        future.set_result(call())
    except Exception as error:
        future.set_exception(error)


class AtOnce(Executor):
    """In the caller's thread. On a virtual clock, no time may pass meanwhile."""

    def submit(self, job: Callable[..., Result], /, *arguments: Any, **named: Any) -> Future[Result]:
        future: Future[Result] = Future()
        _run(future, partial(job, *arguments, **named))
        return future

    def map(
        self, fn: Callable[..., Result], *iterables: Iterable[Any], timeout: float | None = None, chunksize: int = 1
    ) -> Iterator[Result]:
        """Each when it is asked for, so that a caller can show progress."""
        return map(fn, *iterables)


class InBackground(Executor):
    """Each in a thread of its own, which does not hold up the service's exit."""

    def submit(self, job: Callable[..., Result], /, *arguments: Any, **named: Any) -> Future[Result]:
        future: Future[Result] = Future()
        call = partial(job, *arguments, **named)
        threading.Thread(target=_run, args=(future, call), name="calculation", daemon=True).start()
        return future


IN_PROCESS = AtOnce()


def shards_of(count: int, size: int) -> list[slice]:
    """There is always one. The cut never depends on the cluster, so neither does a result."""
    return [slice(first, first + size) for first in range(0, max(count, 1), size)]


def map_shards(cluster: Executor, job: Callable[..., Result], shards: Iterable[tuple[Any, ...]]) -> Iterator[Result]:
    """Each shard is one call's arguments. A lone one is not worth the journey."""
    calls = list(shards)
    return (cluster if len(calls) > 1 else IN_PROCESS).map(job, *zip(*calls, strict=True))
