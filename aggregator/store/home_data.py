"""All that the store holds of one home: as an archive for the resident, and gone."""

import hashlib
import io
import json
import secrets
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import numpy as np

from aggregator.store.books import Books
from aggregator.store.erasures import note_erasure
from aggregator.store.schema import ERASED, MODELS_OF_HOMES, ROWS_OF_A_HOME
from aggregator.store.sql import Tables
from hearth_runtime.files.csv_text import csv_text
from hearth_runtime.slots import from_epoch

DELETE_UNUSED_BUNDLES = "DELETE FROM device_bundles WHERE NOT EXISTS (SELECT 1 FROM models_in_use WHERE bundle = id)"
_TIMES = {
    "rolled_up_until", "start", "end", "last_seen", "sent", "expires", "received", "updated", "since", "due", "booked",
    "rebooked", "time", "revoked", "paid",
}  # fmt: skip


def new_alias() -> str:
    return ERASED + secrets.token_hex(6)


class HomeData(Tables):
    def files(self, home: str) -> Iterator[tuple[str, str]]:
        """A CSV file for each table that has anything."""
        for table, selection in ROWS_OF_A_HOME.items():
            cursor = self._sql.execute(f"SELECT * FROM {table} WHERE {selection} ORDER BY 1, 2, 3", (home,))
            names = [column[0] for column in cursor.description]
            if rows := [list(map(_readable, names, row)) for row in cursor]:
                yield f"{table}.csv", csv_text(names, rows, decimals=6)
        for table in MODELS_OF_HOMES:
            for (packed,) in self._sql.execute(f"SELECT homes FROM {table}").fetchall():
                if learned := _split_off(bytes(packed), home)[1]:
                    yield f"{table}.csv", csv_text(["learned"], zip(learned), decimals=6)

    def erase(self, home: str, alias: str, epoch: int) -> None:
        """Call it in a transaction. The home's amounts stay in the ledger and the statements under `alias`."""
        self._sql.lock_ingest()
        note_erasure(self._sql, home, epoch)
        self._sql.executemany(
            """UPDATE ledger SET home = ?, id = ?, baseline_kwh = NULL, metered_kwh = NULL, delivered_kwh = NULL,
                   note = '' WHERE number = ?""",
            [(alias, entry_id, number) for number, entry_id in Books(self._sql).ids_of(home).items()],
        )
        self._sql.execute("UPDATE statements SET home = ?, reference = '' WHERE home = ?", (alias, home))
        self._sql.execute(
            "UPDATE audit SET home = ?, detail = '', actor = CASE actor WHEN home THEN ? ELSE actor END WHERE home = ?",
            (alias, alias, home),
        )
        for table, selection in ROWS_OF_A_HOME.items():
            if table != "device_bundles":
                self._sql.execute(f"DELETE FROM {table} WHERE {selection}", (home,))
        self._sql.execute(DELETE_UNUSED_BUNDLES)
        self._unlearn(home)

    def _unlearn(self, home: str) -> None:
        for table in MODELS_OF_HOMES:
            for text, packed in self._sql.execute(f"SELECT network, homes FROM {table}").fetchall():
                network, rest = json.loads(text), _split_off(bytes(packed), home)[0]
                if "homes_sha256" in network.get("manifest", {}):
                    network["manifest"]["homes_sha256"] = hashlib.sha256(rest).hexdigest()
                self._sql.execute(f"UPDATE {table} SET network = ?, homes = ?", (json.dumps(network), rest))


def _split_off(packed: bytes, home: str) -> tuple[bytes, list[float]]:
    """The same arrays without one home's row, and that home's scale and vector, if it had any."""
    with np.load(io.BytesIO(packed), allow_pickle=False) as stored:
        arrays = dict(stored)
    if home not in (names := arrays["names"].tolist()):
        return packed, []
    row = names.index(home)
    np.savez(rest := io.BytesIO(), **{name: np.delete(array, row, axis=0) for name, array in arrays.items()})
    return rest.getvalue(), [float(arrays["scale_kw"][row]), *arrays["vectors"][row].tolist()]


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
