"""Brings a PostgreSQL database to the store's schema, from the same migrations as a SQLite file."""

import secrets

from aggregator.store.schema import ERASED, MIGRATIONS, STATEMENTS, VERSION
from aggregator.store.sql.postgres import Postgres
from hearth_runtime.sqlite.database import check_version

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
    check_version(sql.name, version := int(read_note(sql, "version") or 0), MIGRATIONS)
    return version


def migrate(sql: Postgres, to_version: int = VERSION) -> None:
    """All or nothing. The caller has the leader's lock."""
    with sql.transaction():
        present = version_of(sql)
        for statement in (each for at in STATEMENTS if present < at <= to_version for each in STATEMENTS[at]):
            sql.execute(statement)
        if not present:
            for statement in *_TRIGGERS, f"CREATE TABLE {NOTES} (name TEXT PRIMARY KEY, body TEXT)":
                sql.execute(statement)
            write_note(sql, "id", secrets.token_hex(8))
        write_note(sql, "version", str(to_version))
