"""An ingest worker as a process, beside a secured aggregator on PostgreSQL."""

import subprocess
from contextlib import closing
from datetime import timedelta

import pytest

from aggregator.fleet.ingest.sync import LOOK_EVERY
from protocol.messages import Health, Reading, State
from protocol.transport.topics import Topics
from tests.support.messages import MINUTE, NOW
from tests.support.postgres import STORES
from tests.support.secured import SecuredFleet
from tests.support.system import call_script, eventually, script

TOPICS = Topics("f")


class Member:
    def __init__(self, fleet, name):
        self.name, self.confirmed = name, set()
        topics = TOPICS.up(name, "presence"), [TOPICS.down(name, "receipt")]
        self.link = fleet.enrol(name).make_link(fleet.address, name, *topics)
        self.link.start()
        eventually(lambda: self.link.ready.is_set() and fleet.service.fleet.get(name))

    def send(self, batch, minute, grid_kw=1.0):
        reading = Reading(start=NOW + minute * MINUTE, end=NOW + (minute + 1) * MINUTE, grid_kw=grid_kw)
        state = State(id=batch, readings=(reading,), health=Health(warnings=(batch,)))
        self.link.publish(TOPICS.up(self.name, "state"), state)

    def wait_for(self, *batches):
        def take():
            self.link.deliver(lambda delivery: self.confirmed.add(delivery.message.state_id))

        eventually(lambda: self.confirmed >= set(batches), take)


@pytest.fixture
def shared(database, tmp_path):
    log = tmp_path / "worker.log"
    store = "" if STORES.cluster else f'[store]\nurl = "{database}"\n'
    with closing(SecuredFleet(tmp_path, f"{store}[ingest]\nworkers = 1\n")) as fleet:
        with log.open("w") as file:
            command = [script("hearth-aggregator"), "ingest", "1", "--data-dir", fleet.data_dir]
            fleet.worker, fleet.worker_log = subprocess.Popen(command, stderr=file), log
        try:
            eventually(lambda: "connected to the broker" in log.read_text())
            fleet.member = Member(fleet, "a")
            yield fleet
            fleet.member.link.stop()
        finally:
            fleet.worker.kill()
            fleet.worker.wait()


def by_the_worker(fleet, batch, minute, grid_kw=1.0):
    """The aggregator drops its own share, and the home sends again, as it would a minute later."""
    fleet.service.link.inbox.put = lambda *_: None
    for _ in range(2):
        fleet.member.send(batch, minute, grid_kw)
    fleet.member.wait_for(batch)
    del fleet.service.link.inbox.put


@pytest.mark.postgres
def test_worker_and_aggregator_share_the_readings_count_each_once_and_outlast_a_killed_worker(shared):
    batches = [f"b{minute}" for minute in range(20)]
    for minute, batch in enumerate(batches):
        for _ in range(2):
            shared.member.send(batch, -1 - minute)
    shared.member.wait_for(*batches)
    eventually(lambda: shared.refused().get("repeated", 0) + shared.worker_log.read_text().count("(repeated") == 20)
    assert shared.rows("SELECT count(*) FROM readings") == [(20,)]
    assert shared.rows("SELECT sum(seconds) FROM fleet_slots") == [(20 * 60,)]

    shared.worker.kill()
    shared.worker.wait()
    eventually(lambda: "fleet.ingest.1 " in (shared.folder / "broker.log").read_text().splitlines()[-1])
    shared.member.send("later", 0)
    shared.member.wait_for("later")


@pytest.mark.postgres
def test_the_aggregator_learns_what_a_worker_took_in_and_sets_a_liar_aside(shared):
    home = shared.service.fleet.get("a")
    by_the_worker(shared, "honest", -2, 3.0)
    shared.now += LOOK_EVERY
    eventually(lambda: home.reading)
    assert (home.reading.grid_kw, home.health.warnings, home.set_aside) == (3.0, ("honest",), "")

    by_the_worker(shared, "lie", -1, 900.0)
    shared.now += LOOK_EVERY + timedelta(seconds=1)
    assert "900 kW" in eventually(lambda: home.set_aside)
    assert shared.rows("SELECT grid_kw FROM readings") == [(3.0,)]


@pytest.mark.postgres
def test_a_worker_refuses_an_erased_home_that_the_broker_still_lets_through(shared):
    by_the_worker(shared, "before", -2)
    shared.service.enrolment.credentials.broker.reload = lambda: True
    shared.call("DELETE", "/homes/a")
    for _ in range(2):
        shared.member.send("after", -1)
    eventually(lambda: "(revoked" in shared.worker_log.read_text())
    assert shared.rows("SELECT count(*) FROM readings") == [(0,)]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ("", "Set workers in [ingest]"),
        ("[ingest]\nworkers = 2", "[store]"),
        ('[ingest]\nworkers = 2\n[store]\nurl = "postgresql://127.0.0.1/x"', "--broker"),
    ],
)
def test_a_worker_that_the_settings_do_not_provide_for_is_refused(settings, cause, tmp_path):
    (tmp_path / "aggregator.toml").write_text(settings)
    done = call_script("hearth-aggregator", "ingest", "1", "--data-dir", tmp_path, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr) == (2, True)
