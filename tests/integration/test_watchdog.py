"""Both services speak to systemd as their units in deploy/ expect."""

import os
import socket
import subprocess
from contextlib import ExitStack
from tempfile import TemporaryDirectory

from tests.support.system import script

SERVICES = {"hearth-edge": ["run", "--simulate"], "hearth-aggregator": ["serve", "--port", "0", "--mqtt-port", "0"]}


def test_each_service_says_that_it_is_ready_alive_and_stopping():
    with ExitStack() as stack:
        # A socket's path must be short, which tmp_path is not.
        folder, running = stack.enter_context(TemporaryDirectory()), []
        for name, arguments in SERVICES.items():
            manager = stack.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
            manager.bind(address := f"{folder}/{name}")
            manager.settimeout(60)
            environment = os.environ | {"NOTIFY_SOCKET": address}
            process = stack.enter_context(subprocess.Popen([script(name), *arguments], cwd=folder, env=environment))
            stack.callback(process.kill)
            running.append((manager, process))
        for manager, process in running:
            assert [manager.recv(99), manager.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            process.terminate()
            while (message := manager.recv(99)) == b"WATCHDOG=1":
                pass
            assert message == b"STOPPING=1"
            assert process.wait(60) == 0
