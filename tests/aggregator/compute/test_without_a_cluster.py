"""Wrong addresses, a missing extra, and a cluster that is not there."""

import operator
import socket
import subprocess
import sys

import pytest

from aggregator.compute.cluster import pickled_jobs
from aggregator.compute.cluster.settings import cluster_at
from aggregator.compute.cluster.with_fallback import ClusterWithFallback
from aggregator.compute.workers import ClusterError
from aggregator.learning.job import TrainingJob
from fleet_sim.support.scratch import free_port
from tests.support.fleets import fleet, save, timeline
from tests.support.system import call_script, eventually


@pytest.fixture
def shed(tmp_path):
    files = save(tmp_path / "fleet.csv", fleet(5)), save(tmp_path / "event.csv", timeline(35, [1, ""]))
    return lambda address: call_script("hearth-aggregator", "shed", *files, "--ray", address, cwd=tmp_path)


@pytest.mark.parametrize("address", ["", "auto", "local", "127.0.0.1", "127.0.0.1:70000", "ray://127.0.0.1:10001"])
def test_only_a_host_and_port_is_an_address(shed, address):
    done = shed(address)
    assert (done.returncode, done.stdout) == (2, "")
    assert "is not the address of a Ray head node" in done.stderr


def test_a_command_names_the_address_that_does_not_answer(shed):
    done = shed(address := f"127.0.0.1:{free_port()}")
    assert (done.returncode, done.stdout) == (2, "")
    assert f"{address} does not answer: Connection refused" in done.stderr


def test_a_missing_extra_is_named(shed, monkeypatch):
    monkeypatch.setattr("hearth_runtime.process.commands.find_spec", lambda _: None)
    done = shed(f"127.0.0.1:{free_port()}")
    assert done.returncode == 2
    assert "pip install '.[ray]'" in done.stderr


def test_a_port_that_is_not_rays_is_given_up_on(monkeypatch):
    monkeypatch.setattr("aggregator.compute.cluster.connection.JOIN_SECONDS", 2)
    monkeypatch.setenv("RAY_AUTH_MODE", "disabled")
    with socket.create_server(("127.0.0.1", 0)) as mute:
        joining = cluster_at(f"127.0.0.1:{mute.getsockname()[1]}")
        with pytest.raises(ClusterError, match="cannot be joined within 2 s"):
            joining.__enter__()


def test_the_service_says_that_its_cluster_is_away_and_does_the_work_itself(caplog):
    with ClusterWithFallback(f"127.0.0.1:{free_port()}") as cluster:
        assert list(cluster.map(operator.mul, [2, 3], [5, 7])) == [10, 21]
        eventually(lambda: "does not answer" in cluster.fault)
        assert TrainingJob(operator.mul, 6, 7, cluster=cluster).result() == 42
    assert "working without the cluster" in caplog.text
    assert "training on this machine" in caplog.text


def test_no_command_imports_ray():
    modules = "aggregator.cli, aggregator.daemon, fleet_sim.cli, fleet_sim.runs.cases"
    check = f"import sys, {modules}; print('ray' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], capture_output=True, text=True).stdout == "False\n"


def test_a_node_refuses_the_work_of_another_version():
    with pytest.raises(RuntimeError, match=r"a node has Hearthgrid .* and this machine has 0\.0"):
        pickled_jobs.run(pickled_jobs.pack(int), "0.0")
