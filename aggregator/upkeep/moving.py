"""Puts a SQLite store into PostgreSQL: a data directory's own, or that of a backup."""

from collections.abc import Callable
from pathlib import Path

from aggregator.fleet.membership.revocations import Revocations
from aggregator.store import STORE_FILE, copying
from aggregator.store.location import MARK_FILE, connected, mark, marked_id
from aggregator.store.postgres_schema import read_note
from aggregator.store.sql.postgres import Postgres
from hearth_runtime.errors import InputError
from hearth_runtime.secret import Secret
from hearth_runtime.sqlite.data_dir import claim_data_dir


def move_store(data_dir: Path, url: Secret, report: Callable[[str, int], None]) -> tuple[str, int]:
    """Returns the database's name, and the count of rows."""
    if not (path := data_dir / STORE_FILE).is_file():
        raise InputError(f"{path}: is not there. Give the --data-dir that `serve` uses")
    with claim_data_dir(data_dir), connected(url, f"{path} is as it was, so the move can be run again") as sql:
        take_over(sql)
        if not copying.is_empty(sql):
            raise InputError(f"{sql.name}: is not empty, so nothing was moved. Name a new database in [store] url")
        if marked_id(data_dir) is not None:
            raise InputError(
                f"{path}: lacks all that came after it was moved. Restore a backup, or delete {MARK_FILE} to move it "
                "all the same"
            )
        with sql.transaction():
            count = copying.into_postgres(path, sql, report)
            Revocations(sql, data_dir).save()
            store_id = read_note(sql, "id")
        mark(data_dir, store_id)
        return sql.name, count


def take_over(sql: Postgres) -> None:
    if not sql.try_to_lead():
        raise InputError(f"{sql.name}: an aggregator is using it. Stop that one, and any standby first")
