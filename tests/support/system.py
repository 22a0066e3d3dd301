"""What tests need from the machine: programs, ports and patience."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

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


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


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
