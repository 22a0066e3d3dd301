"""The right to send signals: the database's lock, for as long as the database has lately confirmed it.

The lock ends with the leader's connection. The leader trusts each answer on that connection for `TRUSTED_SECONDS` from
when it asked, and whoever gets the lock next waits longer than that before it acts. No two clocks are compared.
"""

import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from aggregator.store.sql.postgres import LEADER_LOCK, Postgres

TRUSTED_SECONDS, HANDOVER_SECONDS, SILENT_SECONDS = 2.0, 3.0, 15
_RENEW_SECONDS, _LEADER = 0.5, "hearthgrid leader"


def _seconds() -> float:
    """Where it can, it counts the time for which the machine was suspended."""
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

    def _renew(self) -> None:
        asked_at = _seconds()
        try:
            self._sql.ping()
        except sqlite3.Error:
            self.end()
        else:
            self._until = asked_at + TRUSTED_SECONDS
