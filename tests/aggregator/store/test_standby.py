"""Two aggregators as processes, on one PostgreSQL and one Mosquitto."""

import shutil
import signal
import socket
import subprocess
import threading
from contextlib import ExitStack, closing, suppress
from datetime import UTC, datetime
from unittest import mock

import httpx
import pytest

from aggregator.daemon.standby import lease as leases
from aggregator.daemon.standby.turn import check_store
from aggregator.fleet.membership.authority import create_authority
from aggregator.web.access import call_api
from fleet_sim.support.scratch import free_port
from hearth_runtime.errors import InputError
from hearth_runtime.slots import slot_of, start_of
from protocol.trust.identity import TurnedAway
from tests.support.messages import MINUTE, NOW, charging_offer, reading, state
from tests.support.postgres import PASSWORD, STORES, connected, rows
from tests.support.secured import SecuredFleet
from tests.support.system import eventually, script

pytestmark = pytest.mark.postgres
HOME, PRESENCE = "hearthgrid/default/homes/a", "hearthgrid/default/all/presence"


class Served:
    def __init__(self, folder, url, broker):
        self.folder, self._port = folder, free_port()
        self._http = httpx.Client(trust_env=False, limits=httpx.Limits(max_keepalive_connections=0))
        folder.mkdir()
        (folder / "aggregator.toml").write_text(f'store.url = "{url}"')
        flags = "--data-dir", folder, "--port", self._port, "--broker", broker
        with (folder / "log").open("w") as log:
            self.process = subprocess.Popen([script("hearth-aggregator"), "serve", *map(str, flags)], stderr=log)

    @property
    def log(self):
        return (self.folder / "log").read_text()

    def get(self, route):
        assert self.process.poll() is None, self.log
        with suppress(httpx.TransportError):
            answer = self._http.get(f"http://127.0.0.1:{self._port}{route}")
            return answer.status_code, answer.json()["status"]

    def until(self, status):
        eventually(lambda: self.get("/ready") == (200 if status == "ok" else 503, status))
        return self

    def close(self):
        self._http.close()
        self.process.kill()
        self.process.wait()


@pytest.fixture
def serve(tmp_path, database, mosquitto):
    started = []

    def start(name, url=database):
        started.append(Served(tmp_path / name, url, mosquitto.address))
        return started[-1]

    yield start
    for each in started:
        each.close()
    for each in started:
        assert PASSWORD not in each.log
        assert "Traceback" not in each.log, each.log


@pytest.fixture
def home(mosquitto, connect):
    return connect(mosquitto.address, f"{HOME}/down/+", PRESENCE)


def offer(home):
    now = datetime.now(UTC)
    home.publish(f"{HOME}/up/offer", charging_offer(start_of(slot_of(now))) | {"sent": now.isoformat()})


def limit(served, home, limit_kw):
    before = len(home.messages(f"{HOME}/down/signal"))
    offer(home)
    call_api(served.folder, "POST", "/dispatch/requests", {"limit_kw": limit_kw})
    eventually(
        lambda: limit_kw in [each.get("max_kw", [0])[0] for each in home.messages(f"{HOME}/down/signal")[before:]]
    )


def confirmed(home, name, minute):
    home.publish(f"{HOME}/up/state", state(name, reading(minute)))
    return eventually(lambda: name in [each["state_id"] for each in home.messages(f"{HOME}/down/receipt")])


def test_a_standby_replaces_a_frozen_leader_which_wakes_to_send_nothing_and_leads_again_once_that_is_killed(
    serve, home, database
):
    first, second = serve("first").until("ok"), serve("second").until("standby")
    assert (second.get("/health"), "connected to the broker" in second.log) == ((200, "ok"), False)
    with pytest.raises(InputError, match="stands by"):
        call_api(second.folder, "GET", "/status")
    limit(first, home, 4)

    first.process.send_signal(signal.SIGSTOP)
    # Awake, it would answer this by sending its schedule again.
    home.publish(f"{HOME}/up/presence", {"type": "presence", "online": True})
    limit(second.until("ok"), home, 3)
    assert confirmed(home, "before", -2)
    heard = len(home.received)
    first.process.send_signal(signal.SIGCONT)
    first.until("standby")
    assert confirmed(home, "after", -1)
    later = [payload for topic, payload in home.received[heard:] if topic == PRESENCE or b'"max_kw":[4' in payload]
    assert (later, first.log.count("connected to the broker"), "lost the broker" in second.log) == ([], 1, False)

    second.process.kill()
    requests = call_api(first.until("ok").folder, "GET", "/dispatch")["requests"]
    assert [each["limit_kw"] for each in requests] == [4, 3]
    limit(first, home, 2)
    stored = {signal_id for (signal_id,) in rows(database, "SELECT id FROM signals")}
    assert {each["id"] for each in home.messages(f"{HOME}/down/signal")} <= stored


def test_a_leader_outlasts_a_crash_of_the_database_and_confirms_nothing_meanwhile(serve, home, cluster, database):
    leader = serve("leader").until("ok")
    assert confirmed(home, "before", -3)
    cluster.crash()
    try:
        home.publish(f"{HOME}/up/state", state("during", reading(-2)))
        leader.until("no store")
    finally:
        cluster.start()
    leader.until("ok")
    assert confirmed(home, "after", -1)
    assert [each["state_id"] for each in home.messages(f"{HOME}/down/receipt")] == ["before", "after"]
    assert rows(database, "SELECT start FROM readings ORDER BY 1") == [
        ((NOW - minutes * MINUTE).timestamp(),) for minutes in (3, 1)
    ]
    leader.process.terminate()
    assert leader.process.wait(60) == 0


class Cable:
    """Relays one connection on loopback until it is cut, and then swallows all without a sign."""

    def __init__(self, to_port):
        self._listener, self.is_cut = socket.create_server(("127.0.0.1", 0)), False
        self.port, self._ends = self._listener.getsockname()[1], [socket.create_connection(("127.0.0.1", to_port))]
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        self._ends.append(self._listener.accept()[0])
        threading.Thread(target=self._relay, args=self._ends, daemon=True).start()
        self._relay(*self._ends[::-1])

    def _relay(self, source, target):
        with suppress(OSError):
            while data := source.recv(65536):
                if not self.is_cut:
                    target.sendall(data)

    def close(self):
        for each in self._listener, *self._ends:
            with suppress(OSError), each:
                each.shutdown(socket.SHUT_RDWR)


def test_a_leader_that_is_cut_off_without_a_sign_is_evicted_and_publishes_no_more(cluster, database):
    with ExitStack() as stack:
        cable, standby = Cable(cluster.port), stack.enter_context(closing(connected(database)))
        leader = stack.enter_context(closing(connected(cluster.url(database.rpartition("/")[2], cable.port))))
        assert leader.try_to_lead()
        stack.enter_context((lease := leases.Lease(leader)).renewing())
        stack.callback(cable.close)
        lease.fence(link := mock.Mock(publish=(publish := mock.Mock())))
        assert link.publish("topic", "while it leads")
        assert (leases.evict_silent_leader(standby), standby.try_to_lead()) == (False, False)

        cable.is_cut = True
        with mock.patch.object(leases, "SILENT_SECONDS", 1):
            eventually(standby.try_to_lead, lambda: leases.evict_silent_leader(standby))
        eventually(lambda: not lease.is_confirmed)
        (late := threading.Thread(target=link.publish, args=("topic", "cut off"))).start()
        cable.close()
        late.join()
        assert (lease.is_over, link.publish("topic", "over"), publish.call_count) == (True, False, 1)


def test_a_key_that_the_leader_revoked_stays_revoked_for_a_standby_with_older_files(tmp_path, database, monkeypatch):
    monkeypatch.setattr(leases, "HANDOVER_SECONDS", 0)
    monkeypatch.setattr(STORES, "cluster", None)
    with closing(fleet := SecuredFleet(tmp_path, f'store.url = "{database}"')):
        stolen = fleet.enrol("a")
        shutil.copytree(fleet.data_dir / "authority", tmp_path / "older")
        fleet.call("DELETE", "/homes/a")
        fleet.stop()
        shutil.rmtree(fleet.data_dir / "authority")
        (tmp_path / "older").rename(fleet.data_dir / "authority")
        fleet.start()
        with pytest.raises(TurnedAway, match="revoked"):
            stolen.renew()

    (other := tmp_path / "other").mkdir()
    create_authority(other)
    with closing(connected(database)) as sql, pytest.raises(InputError, match="does not have the keys"):
        check_store(sql, other)
