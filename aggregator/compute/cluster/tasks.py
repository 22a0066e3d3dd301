"""The one kind of Ray task. Ray places it, and runs it again if its worker or its node dies."""

import pickle
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayError

from aggregator.compute.cluster import pickled_jobs
from aggregator.compute.workers import ClusterError, Result

RETRIES = 3
_task = ray.remote(num_cpus=1, max_retries=RETRIES)(pickled_jobs.run)


def start(pickled: bytes) -> Any:
    return _task.remote(pickled, pickled_jobs.own_version())


def in_a_line(error: BaseException) -> str:
    cause = getattr(error, "cause", None) or error
    return f"{type(cause).__name__}: {' '.join(str(cause).split()):.300}"


class Subtasks(Executor):
    """For use within a task. Ray lends out the task's core while it waits."""

    def map(
        self, fn: Callable[..., Result], *iterables: Iterable[Any], timeout: float | None = None, chunksize: int = 1
    ) -> Iterator[Result]:
        started = [start(pickled_jobs.pack(partial(fn, *arguments))) for arguments in zip(*iterables, strict=True)]
        for task in started:
            try:
                result, error = pickle.loads(ray.get(task, timeout=timeout))
            except RayError as fault:
                raise ClusterError(in_a_line(fault)) from None
            if error is not None:
                raise error
            yield result
