"""On two local nodes, every result is the one of this process."""

import ipaddress
import json
from contextlib import contextmanager

import pytest

from aggregator.compute.cluster.connection import Connection
from aggregator.compute.cluster.settings import cluster_at
from aggregator.compute.workers import IN_PROCESS
from aggregator.learning.job import TrainingFailed, TrainingJob
from fleet_sim.support.local_cluster import two_local_nodes
from tests.support import portfolios
from tests.support import sharded_work as work
from tests.support.fleets import fleet, save, timeline
from tests.support.scenarios import small_demo
from tests.support.system import call_script, eventually

pytestmark = [pytest.mark.ray, pytest.mark.xdist_group("ray")]


@pytest.fixture(scope="module")
def nodes():
    with two_local_nodes() as started:
        yield started


@pytest.fixture(scope="module")
def cluster(nodes):
    with cluster_at(nodes.address) as joined:
        yield joined


@pytest.mark.parametrize(
    "kind", [work.load_control, work.profiles, work.price_curves, work.incentive_curves, work.training]
)
def test_results_are_equal_though_a_worker_is_killed(kind, cluster, small_shards, tmp_path):
    expected, harmed = kind(IN_PROCESS), work.Harmed(cluster, tmp_path)
    work.assert_equal(kind(harmed), expected)
    assert_killed_and_retried(harmed)


def assert_killed_and_retried(harmed):
    (killed, _), (second, _) = harmed.attempts()
    assert second != killed
    assert not work.is_alive(killed)
    assert len(harmed.attempts(1)) == 1


def test_a_training_job_runs_on_a_node_and_its_shards_are_tasks_too(nodes, cluster):
    own, shards = TrainingJob(work.own_and_shards_workers, cluster, cluster=cluster).result()
    assert own in nodes.processes
    assert len(shards) == 2
    assert own not in shards
    with pytest.raises(TrainingFailed, match="ValueError: invalid literal"):
        TrainingJob(int, "x", cluster=cluster).result()


def test_a_cancelled_training_job_ends_its_worker(cluster, tmp_path):
    job = TrainingJob(work.attempt, tmp_path, 1, work.linger, int, cluster=cluster)
    [(worker, _)] = eventually(lambda: work.attempts(tmp_path, 1))
    assert not job.is_done()
    job.cancel()
    eventually(lambda: not work.is_alive(worker))


def test_a_simulation_is_equal_though_a_worker_is_killed(nodes, cluster, tmp_path, monkeypatch):
    @contextmanager
    def harmed_at(address):
        assert address == nodes.address
        yield harmed

    def figures(*flags):
        return json.loads(call_script("hearth-sim", "run", scenario, "--json", *flags, cwd=tmp_path).stdout)

    harmed, scenario = (
        work.Harmed(cluster, tmp_path),
        small_demo(tmp_path, 2, length=("days = 1", "hours = 1\nhistory_days = 2")),
    )
    monkeypatch.setattr("fleet_sim.support.workers.cluster_at", harmed_at)
    assert figures("--ray", nodes.address) == figures()
    assert_killed_and_retried(harmed)


def test_shed_prints_the_same(nodes, tmp_path, monkeypatch):
    monkeypatch.setattr("aggregator.programs.load_control.shards.SHARD_UNITS", 50)
    files = save(tmp_path / "fleet.csv", fleet(200)), save(tmp_path / "event.csv", timeline(35, [60] * 4 + [""] * 8))
    submit, jobs = Connection.submit, []
    monkeypatch.setattr(Connection, "submit", lambda *call: jobs.append(call) or submit(*call))
    here, there = (
        call_script("hearth-aggregator", "shed", *files, *flags, cwd=tmp_path)
        for flags in ((), ("--ray", nodes.address))
    )
    assert (there.returncode, there.stdout) == (0, here.stdout)
    assert len(jobs) >= 3


def test_assess_prints_the_same(nodes, tmp_path, monkeypatch):
    homes = [portfolios.home(portfolios.load(3, seed), kwh=10) for seed in range(2)]
    path = portfolios.write_portfolio(tmp_path, homes, "[groups.fleet]\nimport_limit_kw = 5")
    submit, jobs = Connection.submit, []
    monkeypatch.setattr(Connection, "submit", lambda *call: jobs.append(call) or submit(*call))
    done = call_script("hearth-sim", "assess", path.name, "--json", "--ray", nodes.address, cwd=tmp_path)
    assert json.loads(done.stdout) == portfolios.assessed(path).figures()
    assert len(jobs) >= 2


def test_every_socket_of_the_cluster_is_on_loopback(nodes, cluster):
    import psutil

    assert cluster.submit(int, "1").result() == 1
    processes = nodes.processes
    sockets = [each for each in psutil.net_connections("inet") if each.pid in processes]
    addresses = {ipaddress.ip_address(end.ip) for each in sockets for end in (each.laddr, each.raddr) if end}
    assert len(sockets) > 10
    assert all((getattr(address, "ipv4_mapped", None) or address).is_loopback for address in addresses)
