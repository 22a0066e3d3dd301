"""The service's cluster comes late, loses a node, freezes, and dies."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from aggregator.compute.cluster.with_fallback import ClusterWithFallback
from aggregator.learning.job import TrainingJob
from fleet_sim.support.local_cluster import two_local_nodes
from fleet_sim.support.scratch import free_port
from tests.support import sharded_work as work
from tests.support.system import eventually

pytestmark = [pytest.mark.ray, pytest.mark.xdist_group("ray")]


def shards(cluster, folder, harm=None):
    """Two, which give the number of the process that ran each."""
    folder.mkdir()
    return list(cluster.map(work.attempt, [folder] * 2, [1, 2], [harm] * 2, [os.getpid] * 2))


def test_every_shard_and_training_gets_done(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("aggregator.compute.cluster.with_fallback.RETRY_SECONDS", 2)
    monkeypatch.setattr("aggregator.compute.cluster.with_fallback.PATIENCE_SECONDS", 120)
    here, port = [os.getpid()] * 2, free_port()
    # The token must be there when the driver starts.
    monkeypatch.setenv("RAY_AUTH_MODE", "token")
    monkeypatch.setenv("RAY_AUTH_TOKEN", os.urandom(32).hex())
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    with ClusterWithFallback(f"127.0.0.1:{port}") as cluster, ThreadPoolExecutor(1) as beside:
        eventually(lambda: "does not answer" in cluster.fault)
        assert shards(cluster, tmp_path / "early") == here
        with two_local_nodes(port) as nodes:
            eventually(lambda: not cluster.fault)

            running = beside.submit(shards, cluster, folder := tmp_path / "node", work.linger)
            first = [eventually(lambda number=number: work.attempts(folder, number))[0] for number in (1, 2)]
            assert {raylet for _, raylet in first} == set(nodes.raylets)
            for pid in nodes.raylets[1], *(worker for worker, _ in first):
                os.kill(pid, signal.SIGKILL)
            retried = [(worker, nodes.raylets[0]) for worker in running.result()]
            assert [work.attempts(folder, number)[1] for number in (1, 2)] == retried

            job = TrainingJob(work.attempt, tmp_path, 1, work.linger, int, "42", cluster=cluster)
            eventually(lambda: work.attempts(tmp_path, 1))
            monkeypatch.setattr("aggregator.compute.cluster.with_fallback.PATIENCE_SECONDS", 1)
            assert shards(cluster, tmp_path / "busy") == here
            assert "has kept a shard for 1 s" in caplog.text
            eventually(lambda: not cluster.fault)

            monkeypatch.setattr("aggregator.compute.cluster.with_fallback.PATIENCE_SECONDS", 120)
            monkeypatch.setattr("aggregator.compute.cluster.connection.SILENCE_SECONDS", 3)
            nodes.signal_all(signal.SIGSTOP)
            assert shards(cluster, tmp_path / "frozen") == here
            assert job.result() == 42
            assert "training on this machine, since the Ray cluster" in caplog.text
        assert shards(cluster, tmp_path / "dead") == here
