"""A job and its outcome as bytes, which the driver and Ray pass on unopened."""

import pickle
import sys
import traceback
from collections.abc import Callable
from concurrent.futures import Executor
from functools import cache
from importlib.metadata import version
from typing import Any

from aggregator.compute.workers import IN_PROCESS, ClusterError


@cache
def own_version() -> str:
    return version("hearthgrid")


def pack(call: Callable[[], Any]) -> bytes:
    return pickle.dumps(call, pickle.HIGHEST_PROTOCOL)


def run(pickled: bytes, senders_version: str) -> bytes:
    """The result and the job's own error, one of them None. What this raises is the node's fault."""
    if senders_version != own_version():
        raise RuntimeError(f"a node has Hearthgrid {own_version()}, and this machine has {senders_version}")
    call = pickle.loads(pickled)
    try:
        return pickle.dumps((call(), None), pickle.HIGHEST_PROTOCOL)
    except (ImportError, MemoryError, ClusterError):
        raise
    except Exception as error:
        error.add_note(f"On the cluster:\n{traceback.format_exc()}")
        return pickle.dumps((None, error))


def cluster_on_arrival() -> Executor:
    """What a cluster becomes when it is a job's argument, so that a task can have shards of its own."""
    if "ray" not in sys.modules or not sys.modules["ray"].is_initialized():
        return IN_PROCESS
    from aggregator.compute.cluster.tasks import Subtasks

    return Subtasks()
