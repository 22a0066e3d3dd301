"""What the runs with real processes share: a folder to work in, ports, waiting, and plain figures."""

import json
import random
import re
import signal
import socket
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer

from hearth_runtime.errors import InputError

Keep = Annotated[Path | None, typer.Option(metavar="DIR", help="A new folder in which to keep the logs and stores.")]
_PORTS = range(20_000, 32_768)
"""Below those that systems give to outgoing connections and for port 0, and above Ray's."""
_MOST_CLAIMS = 100
"""Each claim is an open file."""
_claims = deque[ExitStack]()


@contextmanager
def work_folder(keep: Path | None) -> Iterator[Path]:
    """Meanwhile SIGTERM unwinds the run. By default it ends this process at once, and those that it started run on."""
    with ExitStack() as stack:
        before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        stack.callback(signal.signal, signal.SIGTERM, before)
        if keep is None:
            yield Path(stack.enter_context(TemporaryDirectory(prefix="hearthgrid-", ignore_cleanup_errors=True)))
            return
        try:
            keep.mkdir(parents=True, mode=0o700)
        except OSError as error:
            raise InputError(f"--keep: cannot make the new folder {keep}: {error.strerror}") from error
        yield keep.resolve()


def print_figures(figures: Mapping[str, Any], as_json: bool) -> None:
    if as_json:
        print(json.dumps(figures))
        return
    for key, value in figures.items():
        label = f"{key.replace('_', ' '):<36}"
        if isinstance(value, dict):
            print(label, *(f"  {name:<34}{part:>8}" for name, part in value.items()), sep="\n")
        else:
            print(f"{label}{value!s:>8}")


def free_port() -> int:
    """A TCP port that nothing takes by chance before its server binds it, or while that restarts.

    Holding the UDP port of the same number keeps other callers off it, in every process.
    """
    for port in random.SystemRandom().sample(_PORTS, len(_PORTS)):
        with suppress(OSError), ExitStack() as unless_free, socket.socket() as probe:
            claim = unless_free.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            for each in claim, probe:
                each.bind(("127.0.0.1", port))
            _claims.append(unless_free.pop_all())
            if len(_claims) > _MOST_CLAIMS:
                _claims.popleft().close()
            return port
    raise InputError(f"no port from {_PORTS.start} to {_PORTS[-1]} is free")


def wait_for(check: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not check():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True


def peak_megabytes(pid: int) -> float | None:
    """The peak memory of a running process. None where the system does not tell."""
    with suppress(OSError):
        if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
            return round(int(found[1]) * 1024 / 1e6, 1)
    return None
