"""The right to send signals: the database's lock, for as long as the database has lately confirmed it.

The lock ends with the leader's connection. The leader trusts each answer on that connection for `TRUSTED_SECONDS` from
when it asked, and whoever gets the lock next waits longer than that before it acts. No two clocks are compared.
"""

import logging
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from aggregator.store.sql.postgres import LEADER_LOCK, Postgres
from protocol.messages import Message, Presence
from protocol.transport.link import Link

log = logging.getLogger(__name__)

TRUSTED_SECONDS, HANDOVER_SECONDS, SILENT_SECONDS = 2.0, 3.0, 15
_RENEW_SECONDS, _LEADER = 0.5, "hearthgrid leader"
_LOOK_SECONDS = 0.05
"""Well within the second after which a link connects again."""


def _seconds() -> float:
    """Where it can, this clock counts the time for which the machine was suspended."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()


def evict_silent_leader(sql: Postgres) -> bool:
    """Ends the connection of one that is frozen or cut off. One that waits for the database is left alone."""
    return bool(
        sql.execute(
            f"""SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid)
                WHERE locktype = 'advisory' AND granted AND (classid, objid, objsubid) = (0, {LEADER_LOCK}, 1)
                    AND datname = current_database() AND application_name = '{_LEADER}'
                    AND extract(epoch FROM clock_timestamp() - greatest(query_start, state_change))
                        > CASE wait_event WHEN 'ClientRead' THEN ?1 WHEN 'ClientWrite' THEN 8 * ?1 END""",
            [SILENT_SECONDS],
        ).fetchall()
    )


class Lease:
    def __init__(self, sql: Postgres) -> None:
        """`sql` has the lock."""
        self._sql, self._until, self._ended = sql, 0.0, threading.Event()
        sql.execute(f"SET application_name = '{_LEADER}'")

    @property
    def is_over(self) -> bool:
        """For good. What the leader knew may be out of date by the time that it has the lock again."""
        return self._ended.is_set() or not self._sql.is_connected

    @property
    def is_confirmed(self) -> bool:
        return _seconds() < self._until

    def holds(self) -> bool:
        """A long statement keeps the renewals waiting, so this asks the database if it must."""
        for _ in range(2):
            if not (self.is_confirmed or self.is_over):
                self._renew()
        return self.is_confirmed and not self.is_over

    def end(self) -> None:
        self._ended.set()

    @contextmanager
    def renewing(self) -> Iterator[None]:
        def renew_until_over() -> None:
            self._renew()
            while not self._ended.wait(_RENEW_SECONDS):
                self._renew()

        (renewer := threading.Thread(target=renew_until_over, name="lease")).start()
        try:
            yield
        finally:
            self.end()
            renewer.join()

    def fence(self, link: Link) -> None:
        """Keeps a leader that may have been replaced from reaching the homes.

        Every part holds the link itself, so its methods are replaced.
        """
        publish, clear = link.publish, link.clear

        def publish_if_leading(topic: str, message: Message, retain: bool = False) -> bool:
            return self.holds() and publish(topic, message, retain)

        def clear_if_leading(topic: str) -> None:
            if self.holds():
                clear(topic)

        link.publish, link.clear = publish_if_leading, clear_if_leading  # type: ignore[method-assign]

    @contextmanager
    def watching(self, link: Link) -> Iterator[None]:
        """Stops the link with the lease, or it would reconnect, displace the new leader's, and repeat its sends."""

        def watch() -> None:
            has_greeted = False
            while not done.wait(_LOOK_SECONDS):
                may_be_displaced = link.connections > 0 and not link.ready.is_set()
                if self.is_over or (may_be_displaced and not self.is_confirmed):
                    log.error("the store's lock is lost, so nothing is sent until it is held again")
                    self.end()
                    if not self.is_confirmed:
                        # A goodbye could come after the new leader's greeting.
                        link.ready.clear()
                    link.stop()
                    return
                if not has_greeted and self.is_confirmed and (topic := link.presence_topic):
                    # The last leader may have said no goodbye, and gateways repeat their offers only after an absence.
                    greeting = Presence(online=False), Presence(online=True)
                    has_greeted = all(link.publish(topic, each, retain=True) for each in greeting)

        done, watcher = threading.Event(), threading.Thread(target=watch, name="fence")
        watcher.start()
        try:
            yield
        finally:
            done.set()
            watcher.join()

    def _renew(self) -> None:
        asked_at = _seconds()
        try:
            self._sql.ping()
        except sqlite3.Error:
            self.end()
        else:
            self._until = asked_at + TRUSTED_SECONDS
