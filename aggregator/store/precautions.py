"""Makes a SQLite store safe to serve when rows of some tables may be missing or out of date.

A missing row may have taken access away, freed the homes or booked money, so each doubt is settled on the side that
lets nobody in, holds no home and owes nothing twice.
"""

from collections.abc import Set
from datetime import datetime
from pathlib import Path

from aggregator.store import timeline
from aggregator.store.audit import Audit
from aggregator.store.deferred_writes import ORDERS_FOLDER, Order
from aggregator.store.schema import RECORDS
from aggregator.store.sql import Schema

REQUESTS = frozenset({"requests", "openadr_requests", *(table for table, _ in RECORDS.values())})
_MEASURED_FROM = {"claims", "readings", "signals", "replies", "shares", "priced_hours", "outdoors"}
_OF_THE_CLAIM = "FROM ledger l WHERE (l.home, l.programme, l.event) = (claims.home, claims.programme, claims.event)"
_CHECKS = {
    "passes": "sessions, sign-in links and API tokens may be gone. Make again those that are needed",
    "invitations": "open invitations may be gone. Invite those homes again",
    "standings": "revocations may be missing. Repeat them, and invite again any home that was back from one",
    "erasures": "erasures may be missing. Repeat them",
    "requests": "requests may be missing. New ones have much higher ids, so that no id is given out twice",
    "request_keys": "an Idempotency-Key that was used before may make a request again",
    "replies": "repayments that were not yet booked may be too low, since the homes' replies may be missing",
    "statements": "statements, and their marks as paid, may be missing. Before you pay a month that you close again, "
    "compare it with what has been paid",
    "ledger": "ledger entries may be missing. Those that are booked again keep their id, are dated back, and have a "
    "time in `rebooked`. Compare them with what has been paid",
}


def take_precautions(
    database: Schema, lost: Set[str], data_dir: Path, now: datetime, must_release: bool = False
) -> list[str]:
    """Returns what the operator must check."""
    checks = [words for table, words in _CHECKS.items() if table in lost]
    if lost & {"readings", "fleet_slots"}:
        timeline.add_up_again(database)
    if "signals" in lost:
        # An erasure finds a home's replies through its signals.
        database.execute("DELETE FROM replies WHERE signal_id NOT IN (SELECT id FROM signals)")
    if "standings" in lost:
        _revoke_as_logged(database, is_log_whole="audit" not in lost)
    if lost & REQUESTS:
        _pair_requests_and_records(database, int(now.timestamp()))
    _review_claims(database, lost)
    if "holds" in lost and "audit" not in lost:
        _hold_as_logged(database)
    may_follow_a_declined_event = (
        lost & {"requests", "openadr_requests"} and database.execute("SELECT 1 FROM openadr_events").fetchall()
    )
    if must_release or may_follow_a_declined_event or {"holds", "audit"} <= lost:
        _release(database, data_dir, now)
        checks.insert(
            0,
            "every home is released, since a release or a cancellation may be missing. Resume, make again the "
            "requests that should stand, and cancel again any of a utility that was declined",
        )
    return checks


def _revoke_as_logged(database: Schema, is_log_whole: bool) -> None:
    query = """SELECT home, action, time FROM audit WHERE action IN ('revoked', 'kept revoked', 'joined')
               AND home NOT LIKE 'erased.%' ORDER BY number"""
    for home, (action, time) in {home: rest for home, *rest in database.execute(query)}.items():
        if action != "joined":
            database.execute(
                "INSERT INTO standings VALUES (?1, NULL, ?2) ON CONFLICT (home) DO UPDATE SET revoked = ?2",
                (home, time),
            )
        elif is_log_whole:
            database.execute("UPDATE standings SET revoked = NULL WHERE home = ?", [home])


def _hold_as_logged(database: Schema) -> None:
    database.execute("DELETE FROM holds")
    database.execute(
        """INSERT INTO holds SELECT time, actor FROM audit WHERE action = 'released every home'
           AND number = (SELECT max(number) FROM audit WHERE action IN ('released every home', 'resumed'))"""
    )


def _pair_requests_and_records(database: Schema, epoch: int) -> None:
    """An event that lacks either could be neither listed nor cancelled."""
    for programme, (table, ending) in RECORDS.items():
        database.execute(
            f"""INSERT OR IGNORE INTO requests
                SELECT request, ?, ?, (SELECT max(time) FROM audit WHERE request = e.request AND action = 'cancelled'),
                    '{{}}' FROM {table} e""",
            (programme, epoch),
        )
        unrecorded = f"programme = '{programme}' AND id NOT IN (SELECT request FROM {table})"
        database.execute(f"UPDATE requests SET cancelled = coalesce(cancelled, ?) WHERE {unrecorded}", [epoch])
        database.execute(
            f"""INSERT INTO {table} SELECT id, 0, '{{"request": ' || body || ? FROM requests WHERE {unrecorded}""",
            [f", {ending.format(epoch)}}}"],
        )


def _review_claims(database: Schema, lost: Set[str]) -> None:
    if "ledger" in lost:
        database.execute(f"UPDATE claims SET is_stale = 1 WHERE is_stale = 0 OR NOT EXISTS (SELECT 1 {_OF_THE_CLAIM})")
    if lost & _MEASURED_FROM:
        # Settled again from what is left, a claim would lose pay, or swing with each batch that a gateway sends again.
        database.execute(
            f"UPDATE claims SET is_stale = 2 WHERE EXISTS (SELECT 1 {_OF_THE_CLAIM} AND kind <> 'unsettled')"
        )


def _release(database: Schema, data_dir: Path, now: datetime) -> None:
    """The order has each programme end its own requests at the start."""
    order = Order.given(now, "release")
    (folder := data_dir / ORDERS_FOLDER).mkdir(mode=0o700, exist_ok=True)
    (folder / order.file_name).touch(mode=0o600)
    if not database.execute("SELECT 1 FROM holds").fetchall():
        database.execute("INSERT INTO holds VALUES (?, ?)", (int(now.timestamp()), order.actor))
        Audit(database).note(now, "released every home")
