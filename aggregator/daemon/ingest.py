"""Runs one ingest worker in real time, until it is told to stop."""

import logging
import threading
import time
from contextlib import ExitStack, closing
from datetime import timedelta
from typing import cast

from aggregator.daemon import Deployment
from aggregator.daemon.stepping import collect_seldom
from aggregator.fleet.bulk_link import BulkLink
from aggregator.fleet.ingest.worker import IngestWorker
from aggregator.fleet.ingest_settings import shared_states, worker_name
from aggregator.fleet.membership import authority
from aggregator.fleet.membership.revocations import Revocations
from aggregator.fleet.membership.seals import FleetSeals
from aggregator.fleet.membership.settings import Network
from aggregator.store import Store
from aggregator.store.location import join_store
from aggregator.store.sql.postgres import Postgres
from hearth_runtime.errors import InputError
from hearth_runtime.process import watchdog
from protocol.transport.topics import Topics
from protocol.trust.identity import trusting

log = logging.getLogger(__name__)

_RENEW_EVERY_SECONDS = 3600


class _Keys:
    """A worker's certificate, and the seals, with the revocations that the aggregator puts in the store."""

    def __init__(self, deployment: Deployment, network: Network, store: Store, number: int) -> None:
        self._authority, self._number = authority.Authority(deployment.data_dir / authority.FOLDER), number
        self._revocations = Revocations(cast(Postgres, store.sql), deployment.data_dir)
        self._revocations.check_keys()
        self.seals, self.tls = FleetSeals(self._authority, {}, deployment.clock), trusting(self._authority.pem)
        self._life, self._floors, self._renew_at = timedelta(days=network.certificate_days), "", 0.0
        self.renew_when_due()

    def renew_when_due(self) -> None:
        if time.monotonic() >= self._renew_at:
            stem = f"ingest-{self._number}"
            self._authority.keep_loaded(self.tls, stem, worker_name(self._number), self._life)
            self._renew_at = time.monotonic() + _RENEW_EVERY_SECONDS

    def learn_revocations(self) -> None:
        if (floors := self._revocations.stored_floors()) != self._floors:
            self._authority.hold_floors(floors)
            self.seals.check_all_again()
            self._floors = floors


def ingest_until(stop: threading.Event, deployment: Deployment, number: int) -> None:
    deployment.check()
    settings, network = deployment.settings, deployment.settings.network
    if not 1 <= number <= settings.ingest.workers:
        raise InputError(f"worker {number}: the settings have {settings.ingest.workers}. Set workers in [ingest]")
    broker = deployment.broker or (network.local_broker if network else None)
    assert broker is not None
    assert settings.store.url is not None
    topics = Topics(deployment.fleet_name)
    with closing(join_store(settings.store.url)) as store, ExitStack() as stack:
        keys = _Keys(deployment, network, store, number) if network else None
        client_id, filters = f"hearthgrid.{topics.fleet}.ingest.{number}", [shared_states(topics)]
        link = BulkLink(broker, client_id, None, filters, *((keys.tls, keys.seals) if keys else ()))
        worker = IngestWorker(store, link, topics, settings.homes, keys.learn_revocations if keys else lambda: None)
        link.start()
        stack.callback(link.stop)
        collect_seldom()
        watchdog.notify("READY=1")
        pulse = watchdog.Pulse()
        while not stop.is_set():
            link.inbox.is_deep.wait(deployment.step_seconds)
            worker.step(deployment.clock())
            if pulse.beat() and keys is not None:
                try:
                    keys.renew_when_due()
                except OSError as error:
                    log.error("cannot renew the certificate: %s", error)
