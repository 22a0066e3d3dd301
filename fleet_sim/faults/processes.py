"""Starts, kills and starves the processes of a fault run."""

import logging
import multiprocessing
import os
import resource
import shutil
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from fleet_sim.support.workers import exit_with_parent
from hearth_runtime.errors import InputError
from hearth_runtime.process.commands import log_to_stderr

CONTEXT = multiprocessing.get_context("forkserver")
# A restart then takes no longer, by the fast clock, than a real one.
CONTEXT.set_forkserver_preload(["fleet_sim.faults.services"])


def find_mosquitto() -> str:
    if (path := shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}{os.pathsep}/usr/sbin")) is None:
        raise InputError("this command needs Mosquitto. On Debian: sudo apt install mosquitto")
    return path


class Broker:
    def __init__(self, settings: Path, log: Path) -> None:
        self._command, self._log = [find_mosquitto(), "-c", str(settings)], log
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(self._command, stderr=log)

    def kill(self) -> None:
        if self._process is not None:
            self._process.kill()
            self._process.wait()


class Service:
    def __init__(self, log: Path, run: Callable[..., None], arguments: Callable[[], tuple[Any, ...]]) -> None:
        self.log, self._run, self._arguments = log, run, arguments
        self._process: Any = None

    @property
    def has_crashed(self) -> bool:
        return self._process is not None and not self._process.is_alive()

    def start(self) -> None:
        """The service's log goes through a pipe, which a full disk does not stop."""
        (reader, writer), arguments = CONTEXT.Pipe(duplex=False), self._arguments()
        self._process = CONTEXT.Process(target=_logging_to, args=(writer, self._run, *arguments))
        self._process.start()
        for passed in writer, *arguments:
            if isinstance(passed, Connection):
                passed.close()
        threading.Thread(target=self._copy_log, args=(reader,), daemon=True).start()

    def kill(self) -> None:
        if (process := self._process) is not None:
            self._process = None
            process.kill()
            process.join()

    def fill_disk(self, is_full: bool) -> None:
        """Every write to a file then fails, in this process alone."""
        hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        with suppress(ProcessLookupError):
            resource.prlimit(self._process.pid, resource.RLIMIT_FSIZE, (0 if is_full else hard, hard))

    def _copy_log(self, reader: Connection) -> None:
        with reader, suppress(OSError), self.log.open("ab", buffering=0) as log:
            while chunk := os.read(reader.fileno(), 2**16):
                log.write(chunk)


def _logging_to(pipe: Connection, run: Callable[..., None], *arguments: Any) -> None:
    os.dup2(pipe.fileno(), 2)
    log_to_stderr(logging.INFO)
    exit_with_parent()
    run(*arguments)
