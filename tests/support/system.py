"""What tests need from the machine: programs, ports and patience."""

import io
import logging
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, chdir, redirect_stderr, redirect_stdout
from importlib.metadata import entry_points
from pathlib import Path
from unittest.mock import patch

import pytest

ROOT = Path(__file__).parents[2]
QUIET_BROWSER = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def program(name):
    """A missing program skips the test, except in CI."""
    path = shutil.which(name, path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")
    return path


def script(name):
    return str(Path(sys.executable).with_name(name))


def run_script(name, *arguments, cwd, seconds=240):
    return subprocess.run(
        [script(name), *map(str, arguments)], cwd=cwd, capture_output=True, text=True, timeout=seconds
    )


def call_script(name, *arguments, cwd):
    """As `run_script`, but in this process, which saves a second of imports. It is not for services."""
    (entry,) = entry_points(group="console_scripts", name=name)
    command, out, err = [name, *map(str, arguments)], io.StringIO(), io.StringIO()
    with (
        ExitStack() as afterwards,
        chdir(cwd),
        patch.object(sys, "argv", command),
        patch.object(sys, "excepthook"),  # Typer installs its own.
        patch.object(logging.root, "handlers", []),  # With pytest's in place, the log would not reach stderr.
        redirect_stdout(out),
        redirect_stderr(err),
    ):
        afterwards.callback(logging.root.setLevel, logging.root.level)
        with pytest.raises(SystemExit) as ended:
            entry.load()()
    return subprocess.CompletedProcess(command, ended.value.code or 0, out.getvalue(), err.getvalue())


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def eventually(check, step=lambda: None, seconds=60):
    deadline, pause = time.monotonic() + seconds, 0.001
    while True:
        step()
        if result := check():
            return result
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(pause := min(2 * pause, 0.02))
