"""Waits for an aggregator's turn to lead, and then opens the store."""

import logging
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from aggregator.daemon.standby import Stopped
from aggregator.daemon.standby import lease as leases
from aggregator.fleet.membership.revocations import Revocations
from aggregator.store import Store
from aggregator.store import postgres_schema as schema
from aggregator.store.location import check_database_is_the_store, connect, mark
from aggregator.store.sql.postgres import Postgres
from hearth_runtime.errors import InputError
from hearth_runtime.process import watchdog
from hearth_runtime.secret import Secret

log = logging.getLogger(__name__)

_TRY_SECONDS = 0.5


def check_store(sql: Postgres, data_dir: Path) -> None:
    """That this data directory may serve it."""
    schema.version_of(sql)
    check_database_is_the_store(data_dir, sql.name, store_id := schema.read_note(sql, "id"))
    Revocations(sql, data_dir).check_keys()
    mark(data_dir, store_id)


def wait_for_lock(url: Secret, stop: threading.Event, tell: Callable[[str], None]) -> Postgres:
    """`tell` hears why it waits."""
    sql, logged = None, ""
    while not stop.is_set():
        try:
            sql = sql or connect(url)
            if sql.try_to_lead():
                return sql
            if leases.evict_silent_leader(sql):
                log.warning("the leader has been silent for %d s, so its connection is ended", leases.SILENT_SECONDS)
            status, words = "standby", f"another aggregator leads on {sql.name}, so this one stands by"
        except (InputError, sqlite3.Error) as error:
            status, words = "no store", f"waiting for the store: {error}"
        tell(status)
        if status != logged:
            logged = status
            log.warning("%s", words)
        watchdog.notify("READY=1", "WATCHDOG=1")
        stop.wait(_TRY_SECONDS)
    if sql is not None:
        sql.close()
    raise Stopped


@contextmanager
def leading(sql: Postgres, data_dir: Path, stop: threading.Event) -> Iterator[tuple[Store, leases.Lease]]:
    """`sql` has just got the lock."""
    with closing(sql), (lease := leases.Lease(sql)).renewing():
        check_store(sql, data_dir)
        # A new store has had no leader.
        if schema.version_of(sql) and stop.wait(leases.HANDOVER_SECONDS):
            raise Stopped
        schema.migrate(sql)
        mark(data_dir, schema.read_note(sql, "id"))
        (revocations := Revocations(sql, data_dir)).adopt()
        revocations.save()
        # A revocation writes its files and then the store, so it is there for a standby before it is confirmed.
        sql.before_transaction = revocations.save
        log.info("this aggregator leads on %s", sql.name)
        yield Store(sql), lease
