"""The `[ray]` table and the `--ray` flag."""

import re
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Annotated

import typer
from pydantic import AfterValidator

from aggregator.compute.cluster.connection import Connection
from aggregator.compute.workers import IN_PROCESS
from hearth_runtime.errors import InputError
from hearth_runtime.process.commands import require_extra
from hearth_runtime.settings import Section

RayFlag = Annotated[
    str | None,
    typer.Option("--ray", metavar="HOST:PORT", help="Work on this Ray cluster: docs/scale.md.", show_default=False),
]
_ADDRESS = re.compile(r"(?:[A-Za-z0-9][A-Za-z0-9._-]{0,252}|\[[0-9A-Fa-f:]+\]):([0-9]{1,5})")


def head_address(address: str) -> str:
    """Ray's other forms would start a cluster, or join whichever is found."""
    if not ((match := _ADDRESS.fullmatch(address)) and 0 < int(match[1]) < 2**16):
        raise InputError(f"{address[:80]!r} is not the address of a Ray head node. Write it like 10.0.0.5:6379")
    return address


class RaySettings(Section):
    address: Annotated[str, AfterValidator(head_address)]


@contextmanager
def cluster_at(address: str | None) -> Iterator[Executor]:
    """For a command, which stops if its cluster cannot be used."""
    if address is None:
        yield IN_PROCESS
        return
    require_extra("ray", "ray")
    with Connection(head_address(address)) as connection:
        connection.wait_until_ready()
        yield connection
