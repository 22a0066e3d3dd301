"""The steps from an empty file to today's schema. One that has been released is never changed."""

import json
from contextlib import suppress
from datetime import datetime

from sqlite_utils import Database

_UNREADABLE = ValueError, TypeError, LookupError, AttributeError
"""A kept value that is damaged is passed over, as it is everywhere else."""


def _create_tables(database: Database) -> None:
    for table in (
        """readings (start INTEGER, channel TEXT, seconds INTEGER, value REAL, PRIMARY KEY (start, channel))
           WITHOUT ROWID""",
        "slots (slot INTEGER PRIMARY KEY, is_rolled_up INTEGER NOT NULL DEFAULT 0)",
        "fine_slots (arrival INTEGER PRIMARY KEY, slot INTEGER NOT NULL UNIQUE)",
        'outbox (start INTEGER PRIMARY KEY, "end" INTEGER, grid_kw REAL, load_kw REAL)',
        "kept (key TEXT PRIMARY KEY, value BLOB)",
    ):
        database.execute(f"CREATE TABLE {table}")


def _add_thermostats_and_savings(database: Database) -> None:
    for table in (
        """thermostat_slots (device TEXT, slot INTEGER, mean_c REAL, setpoint_c REAL, normal_c REAL, gap_k REAL,
           lead_k REAL, backup_kw REAL, backup_gap_k REAL, lag_hours REAL, steered_share REAL,
           PRIMARY KEY (device, slot)) WITHOUT ROWID""",
        """savings (day INTEGER, part TEXT, hours REAL, bill REAL, saved REAL, expected REAL, peak_kw REAL,
           alone_peak_kw REAL, PRIMARY KEY (day, part)) WITHOUT ROWID""",
    ):
        database.execute(f"CREATE TABLE {table}")


def _add_bills_and_plans(database: Database) -> None:
    for table in (
        """priced_slots (slot INTEGER PRIMARY KEY, import_price REAL, export_price REAL, is_steered INTEGER,
           has_surcharge INTEGER DEFAULT 0, added_kw REAL DEFAULT 0)""",
        """bills (day INTEGER PRIMARY KEY, hours REAL, unpriced_hours REAL, bought_kwh REAL, bought REAL, sold_kwh REAL,
           sold REAL, surcharge REAL, surcharge_saved REAL, peak_charge REAL, peak_charge_saved REAL)""",
        """payments (start INTEGER, programme TEXT, event TEXT, "end" INTEGER, kind TEXT, delivered_kwh REAL,
           payment REAL, note TEXT, PRIMARY KEY (start, programme, event))""",
        "day_plans (day INTEGER PRIMARY KEY, first_slot INTEGER, is_steered INTEGER, channels TEXT, series BLOB)",
    ):
        database.execute(f"CREATE TABLE {table}")
    for column in "on_bill", "wear", "stored":
        database.execute(f"ALTER TABLE savings ADD COLUMN {column} REAL")
    _copy_kept_prices(database)
    _copy_kept_payments(database)


def _copy_kept_prices(database: Database) -> None:
    """Those of the last week's steered quarter-hours."""
    for (kept,) in database.execute("SELECT CAST(value AS BLOB) FROM kept WHERE key LIKE 'savings/%'").fetchall():
        with suppress(*_UNREADABLE):
            rows = [(int(slot), float(terms[0]), float(terms[1])) for slot, terms in json.loads(kept).items()]
            database.conn.executemany("REPLACE INTO priced_slots VALUES (?, ?, ?, 1, 1, 0)", rows)


def _copy_kept_payments(database: Database) -> None:
    """The statement comes last, so that its entries take the place of those that its ledger has dropped."""
    query = "SELECT key, CAST(value AS BLOB) FROM kept WHERE key IN ('dropped_entries', 'statement') ORDER BY key"
    for key, kept in database.execute(query).fetchall():
        with suppress(*_UNREADABLE):
            entries = json.loads(kept)["entries"] if key == "statement" else json.loads(kept)
            for each in {(each["programme"], each["event"]): each for each in entries}.values():
                start, end = (int(datetime.fromisoformat(each[edge]).timestamp()) for edge in ("start", "end"))
                outcome = each["kind"], each.get("delivered_kwh"), float(each["payment"]), each.get("note", "")
                database.execute(
                    "REPLACE INTO payments VALUES (?, ?, ?, ?, ?, ?, ?, ?)",
                    [start, each["programme"], each["event"], end, *outcome],
                )


MIGRATIONS = {1: _create_tables, 2: _add_thermostats_and_savings, 3: _add_bills_and_plans}
