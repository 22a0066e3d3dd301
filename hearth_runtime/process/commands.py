"""What the three commands share: logging to standard error, and exit code 2 for bad input."""

import ctypes
import gc
import io
import logging
import os
import platform
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import Progress

from hearth_runtime.errors import InputError
from hearth_runtime.files.csv_text import csv_text
from hearth_runtime.secret import without_secrets

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
_M_ARENA_MAX = -8


def command_group(summary: str) -> typer.Typer:
    app = typer.Typer(help=summary, no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

    def show_version(asked: bool) -> None:
        if asked:
            print(f"hearthgrid {version('hearthgrid')}")
            raise typer.Exit

    @app.callback()
    def options(
        _: Annotated[
            bool, typer.Option("--version", callback=show_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        pass

    return app


def run_command(app: typer.Typer) -> None:
    # What the imports made lasts as long as the process, so no collection need search it, not even the one at exit.
    gc.freeze()
    # By default glibc gives each thread a heap, and what one has freed is of no use to the next.
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except InputError as error:
        print(without_secrets(f"error: {error}"), file=sys.stderr)
        sys.exit(error.exit_code)


class _Discreet(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return without_secrets(super().format(record))


def log_to_stderr(level: int) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Discreet("%(asctime)s %(levelname)-7s %(message)s", "%Y-%m-%d %H:%M:%S"))
    logging.basicConfig(level=level, handlers=[handler])
    for library in "amqtt", "apscheduler", "httpx", "transitions":
        logging.getLogger(library).setLevel(logging.ERROR)


def require_extra(extra: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(
            f"this command needs {', '.join(missing)}. In the Hearthgrid checkout, run: pip install '.[{extra}]'"
        )


def warn(warning: str) -> None:
    print(f"warning: {warning}", file=sys.stderr)


def print_rows(columns: Mapping[str, Sequence[object]], decimals: int = 4) -> None:
    """As CSV."""
    sys.stdout.write(csv_text(list(columns), zip(*columns.values(), strict=True), decimals))


@contextmanager
def progress_on_stderr(task: str) -> Iterator[Callable[[float], None]]:
    """The function is told each share of the work that has been done."""
    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        added = bar.add_task(task, total=1)
        yield lambda share: bar.advance(added, share)


def check_writable(path: Path, flag: str) -> None:
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written. Name a file in a folder that exists with {flag}")


def write_page(path: Path, html: str) -> None:
    try:
        path.write_text(html, "utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
    typer.echo(f"Wrote {path}", err=True)


def stop_requested() -> threading.Event:
    """An event that SIGINT, SIGTERM and a closed terminal set, so that a service ends in its own time."""
    stop, numbers = threading.Event(), [signal.SIGINT, signal.SIGTERM]
    # Under nohup it is ignored, and must stay so.
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    for number in numbers:
        signal.signal(number, lambda *_: stop.set())
    return stop
