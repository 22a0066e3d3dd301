import gc
import os
from contextlib import nullcontext

import pytest
from hypothesis import settings

from aggregator.fleet.broker import embedded_broker
from tests.support.brokers import Mosquitto, Peer
from tests.support.postgres import STORES, Cluster

FIXTURES_THAT_TRAIN = {"models", "trial"}

settings.register_profile("seeded", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("seeded")

# A worker holds every library at once, which makes each full collection slow.
gc.set_threshold(50_000)

# A gateway that a test starts serves its page only if it is given --page.
os.environ["HEARTH_EDGE_PAGE"] = "false"


def pytest_addoption(parser):
    parser.addoption("--store", choices=["sqlite", "postgres"], default="sqlite", help="of the tests' aggregators")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if FIXTURES_THAT_TRAIN & set(item.fixturenames):
            item.add_marker(pytest.mark.long)


@pytest.fixture(scope="session")
def cluster():
    server = Cluster()
    yield server
    server.remove()


@pytest.fixture(scope="session", autouse=True)
def _chosen_store(request):
    with pytest.MonkeyPatch.context() as patch:
        if request.config.getoption("--store") == "postgres":
            patch.setattr(STORES, "cluster", request.getfixturevalue("cluster"))
            # An aggregator in the test's own process has stopped before the next one starts.
            patch.setattr("aggregator.daemon.standby.lease.HANDOVER_SECONDS", 0)
        yield


@pytest.fixture
def database(cluster):
    """The URL of an empty one."""
    with nullcontext() if STORES.cluster else cluster.dropping_new_databases():
        yield cluster.new_database()


@pytest.fixture(autouse=True)
def _dropped_afterwards(_chosen_store):
    with STORES.cluster.dropping_new_databases() if STORES.cluster else nullcontext():
        yield


@pytest.fixture
def mosquitto(tmp_path):
    server = Mosquitto(tmp_path)
    server.start()
    yield server
    server.stop()


@pytest.fixture
def secured(tmp_path):
    from tests.support.secured import SecuredFleet

    fleet = SecuredFleet(tmp_path)
    yield fleet
    fleet.close()


@pytest.fixture
def broker():
    with embedded_broker() as address:
        yield address


@pytest.fixture(params=["embedded", "mosquitto"])
def either_broker(request):
    if request.param == "embedded":
        return request.getfixturevalue("broker")
    return request.getfixturevalue("mosquitto").address


@pytest.fixture
def connect():
    """Connects plain MQTT clients, and closes them afterwards."""
    peers = []

    def connect_peer(address, *filters, tls=None):
        peers.append(Peer(address, filters, tls))
        return peers[-1]

    yield connect_peer
    for peer in peers:
        peer.close()
