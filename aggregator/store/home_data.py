"""All that the store holds of one home: as an archive for the resident, and gone."""

import hashlib
import io
import secrets
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from sqlite_utils import Database

from aggregator.programs.pricing.bundle import split_off
from aggregator.store.books import Books
from aggregator.store.erasures import note_erasure
from aggregator.store.sql import Sql
from hearth_runtime.files.csv_text import csv_text
from hearth_runtime.slots import from_epoch
from protocol.price_response.messages import ResponseNetwork

ERASED = "erased."
"""Begins the name under which an erased home's amounts stay in the ledger. No home's name has a dot."""

SELECTIONS = {
    "replies": "signal_id IN (SELECT id FROM signals WHERE home = ?)",
    "device_bundles": "id IN (SELECT bundle FROM models_in_use WHERE home = ?)",
    "homes": "name = ?",
} | dict.fromkeys(
    (
        "readings", "doubtful_readings", "signals", "shares", "models_in_use", "priced_hours", "claims", "ledger",
        "parties", "invitations", "certificates", "standings", "audit",
    ),
    "home = ?",
)  # fmt: skip
"""Every table that has rows of a home. One that is found through another comes before it."""
DELETE_UNUSED_BUNDLES = "DELETE FROM device_bundles WHERE NOT EXISTS (SELECT 1 FROM models_in_use WHERE bundle = id)"
_TIMES = {
    "rolled_up_until",
    "start",
    "end",
    "last_seen",
    "sent",
    "expires",
    "received",
    "updated",
    "since",
    "due",
    "booked",
    "rebooked",
    "time",
    "revoked",
}


def allow_erasure(database: Database) -> None:
    """An entry can lose its name and its energy, and never its money."""
    database.execute("DROP TRIGGER ledger_stays")
    database.execute(
        f"""CREATE TRIGGER ledger_stays BEFORE UPDATE ON ledger
            WHEN NOT (new.home LIKE '{ERASED}%' AND new.number = old.number AND new.amount = old.amount
                AND new.payment = old.payment AND new.booked = old.booked)
            BEGIN SELECT RAISE(ABORT, 'the ledger is append-only'); END"""
    )


def new_alias() -> str:
    return ERASED + secrets.token_hex(6)


class HomeData:
    def __init__(self, sql: Sql) -> None:
        self._sql = sql

    def files(self, home: str) -> Iterator[tuple[str, str]]:
        """A CSV file for each table that has anything."""
        for table, selection in SELECTIONS.items():
            cursor = self._sql.execute(f"SELECT * FROM {table} WHERE {selection} ORDER BY 1, 2, 3", (home,))
            names = [column[0] for column in cursor.description]
            if rows := [list(map(_readable, names, row)) for row in cursor]:
                yield f"{table}.csv", csv_text(names, rows, decimals=6)
        for table in "response_models", "incentive_model":
            for (packed,) in self._sql.execute(f"SELECT homes FROM {table}").fetchall():
                if learned := split_off(bytes(packed), home)[1]:
                    yield f"{table}.csv", csv_text(["learned"], zip(learned), decimals=6)

    def erase(self, home: str, alias: str, epoch: int) -> None:
        """Call it in a transaction. The home's amounts stay in the ledger under `alias`, with their ids."""
        self._sql.lock_ingest()
        note_erasure(self._sql, home, epoch)
        self._sql.executemany(
            """UPDATE ledger SET home = ?, id = ?, baseline_kwh = NULL, metered_kwh = NULL, delivered_kwh = NULL,
                   note = '' WHERE number = ?""",
            [(alias, entry_id, number) for number, entry_id in Books(self._sql).ids_of(home).items()],
        )
        self._sql.execute(
            "UPDATE audit SET home = ?, detail = '', actor = CASE actor WHEN home THEN ? ELSE actor END WHERE home = ?",
            (alias, alias, home),
        )
        for table, selection in SELECTIONS.items():
            if table != "device_bundles":
                self._sql.execute(f"DELETE FROM {table} WHERE {selection}", (home,))
        self._sql.execute(DELETE_UNUSED_BUNDLES)
        self._unlearn(home)

    def _unlearn(self, home: str) -> None:
        for (packed,) in self._sql.execute("SELECT homes FROM incentive_model").fetchall():
            self._sql.execute("UPDATE incentive_model SET homes = ?", (split_off(bytes(packed), home)[0],))
        for text, packed in self._sql.execute("SELECT network, homes FROM response_models").fetchall():
            network, rest = ResponseNetwork.model_validate_json(text), split_off(bytes(packed), home)[0]
            manifest = network.manifest.model_copy(update={"homes_sha256": hashlib.sha256(rest).hexdigest()})
            text = network.model_copy(update={"manifest": manifest}).model_dump_json()
            self._sql.execute("UPDATE response_models SET network = ?, homes = ?", (text, rest))


def archive(files: list[tuple[str, str]]) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as zipped:
        for name, text in files:
            zipped.writestr(name, text)
    return packed.getvalue()


def _readable(column: str, cell: Any) -> Any:
    if isinstance(cell, int | float) and (column in _TIMES or column == "hour"):
        return from_epoch(cell * (3600 if column == "hour" else 1))
    if column in ("payment", "amount"):
        return Decimal(cell)
    return bytes(cell).decode(errors="replace") if isinstance(cell, bytes | memoryview) else cell
