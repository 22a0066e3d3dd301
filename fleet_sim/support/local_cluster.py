"""A Ray cluster of two nodes on this machine, which neither listens nor speaks beyond loopback."""

import json
import os
import secrets
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

_STORE_BYTES = 600 * 2**20
_QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    # With statistics off, a head still reports that they are off, unless it has nowhere to.
    "RAY_USAGE_STATS_REPORT_URL": "none",
    # Otherwise Ray finds its own address by a socket to a public name server, and listens on every interface.
    "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",
}


@dataclass(frozen=True)
class LocalCluster:
    session: int
    address: str
    raylets: list[int]
    """A node dies with this process. The head's is first."""

    @property
    def processes(self) -> list[int]:
        return _processes_in(self.session)

    def signal_all(self, number: int) -> None:
        _signal_all(self.session, number)


@contextmanager
def two_local_nodes(port: int = 0) -> Iterator[LocalCluster]:
    """Each node has one core, and needs Linux. Meanwhile, this process's environment holds the cluster's token."""
    # Ray's sockets are in the folder, and a socket's path must be short.
    with tempfile.TemporaryDirectory(prefix="hg", ignore_cleanup_errors=True) as folder:
        token = os.environ.get("RAY_AUTH_TOKEN") or secrets.token_hex(32)
        # Without this file, a head asks the clouds' metadata addresses where it is.
        Path(folder, "ray_bootstrap_config.yaml").write_text("{}\n")
        with (
            patch.dict(os.environ, RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=token, RAY_TMPDIR=folder),
            subprocess.Popen(
                [sys.executable, "-m", __name__, str(port)], stdin=subprocess.PIPE, stdout=subprocess.PIPE,
                env=os.environ | _QUIET | {"HOME": folder}, start_new_session=True,
            ) as host,
        ):  # fmt: skip
            try:
                if not (started := next((line for line in host.stdout or () if line.startswith(b"{")), b"")):
                    raise RuntimeError("Ray did not start, for the reason above")
                yield LocalCluster(host.pid, **json.loads(started))
            finally:
                # `ray stop` would end every Ray on the machine. Twice, since a worker may be born meanwhile.
                for _ in range(2):
                    _signal_all(host.pid, signal.SIGKILL)


def _processes_in(session: int) -> list[int]:
    found = []
    for pid in (int(path.name) for path in Path("/proc").glob("[0-9]*")):
        with suppress(ProcessLookupError):
            if os.getsid(pid) == session:
                found.append(pid)
    return found


def _signal_all(session: int, number: int) -> None:
    for pid in _processes_in(session):
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def _host(port: int) -> None:
    """Runs both nodes until standard input closes."""
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    each: dict[str, Any] = {"num_cpus": 1, "object_store_memory": _STORE_BYTES, "node_ip_address": "127.0.0.1"}
    head = cluster.add_node(gcs_server_port=port, include_dashboard=False, no_monitor=True, **each)
    raylets = [node.all_processes["raylet"][0].process.pid for node in (head, cluster.add_node(**each))]
    print(json.dumps({"address": cluster.address, "raylets": raylets}), flush=True)
    sys.stdin.read()


if __name__ == "__main__":
    _host(int(sys.argv[1]))
