"""A job and its outcome as bytes, which the driver and Ray pass on unopened."""

import pickle
import traceback
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from typing import Any

from aggregator.compute.workers import ClusterError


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
