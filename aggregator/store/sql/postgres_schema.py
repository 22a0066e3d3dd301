"""Brings a PostgreSQL database to the store's schema, from the same migrations as a SQLite file."""

import secrets
from contextlib import closing

from aggregator.store import FOR_BOTH, FOR_SQLITE, MIGRATIONS
from aggregator.store.home_data import ERASED
from aggregator.store.sql.postgres import Postgres
from hearth_runtime.errors import InputError
from hearth_runtime.sqlite.database import IN_MEMORY, open_database

NOTES = "hearthgrid"
"""A table that only PostgreSQL has: the schema's version, the store's id, and what a standby must know."""

_TRIGGERS = (
    f"""CREATE OR REPLACE FUNCTION guard_ledger() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF TG_OP = 'UPDATE' AND new.home LIKE '{ERASED}%' AND (new.number, new.amount, new.payment, new.booked)
                = (old.number, old.amount, old.payment, old.booked) THEN RETURN new; END IF;
            RAISE integrity_constraint_violation USING MESSAGE = 'the ledger is append-only';
        END $$""",
    "CREATE TRIGGER ledger_stays BEFORE UPDATE OR DELETE ON ledger FOR EACH ROW EXECUTE FUNCTION guard_ledger()",
    "CREATE TRIGGER ledger_keeps BEFORE TRUNCATE ON ledger EXECUTE FUNCTION guard_ledger()",
)


def table_names(sql: Postgres) -> list[str]:
    query = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema() ORDER BY 1"
    return [name for (name,) in sql.execute(query)]


def read_note(sql: Postgres, name: str) -> str | None:
    if NOTES not in table_names(sql):
        return None
    return next((text for (text,) in sql.execute(f"SELECT body FROM {NOTES} WHERE name = ?", [name])), None)


def write_note(sql: Postgres, name: str, text: str) -> None:
    sql.execute(f"INSERT INTO {NOTES} VALUES (?1, ?2) ON CONFLICT (name) DO UPDATE SET body = ?2", (name, text))


def version_of(sql: Postgres) -> int:
    """0 if it has no store."""
    if (version := int(read_note(sql, "version") or 0)) > len(MIGRATIONS):
        raise InputError(f"{sql.name}: schema version {version} was written by a newer Hearthgrid. Upgrade this one")
    return version


def migrate(sql: Postgres, to_version: int = len(MIGRATIONS)) -> None:
    """All or nothing. The caller has the leader's lock."""
    with sql.transaction():
        if not (version := version_of(sql)):
            _create(sql)
        for migration in FOR_BOTH[max(version - len(FOR_SQLITE), 0) : to_version - len(FOR_SQLITE)]:
            migration(sql)
        write_note(sql, "version", str(to_version))


def _create(sql: Postgres) -> None:
    """What the migrations that are for SQLite alone add up to."""
    # A later migration replaces that index, whose condition is no boolean.
    query = """SELECT sql FROM sqlite_master WHERE sql IS NOT NULL AND type <> 'trigger' AND name <> 'stale_claims'
               ORDER BY type DESC, name"""
    with closing(open_database(IN_MEMORY, FOR_SQLITE)) as model:
        statements = [statement for (statement,) in model.execute(query)]
    for statement in *statements, *_TRIGGERS, f"CREATE TABLE {NOTES} (name TEXT PRIMARY KEY, body TEXT)":
        sql.execute(statement)
    write_note(sql, "id", secrets.token_hex(8))
