"""Adds to a backup's store what the store that it replaces has recorded since."""

from collections.abc import Iterator, Set
from contextlib import closing, contextmanager
from pathlib import Path

from aggregator.store import Store
from aggregator.store.erasures import erased_at
from aggregator.store.home_data import new_alias
from aggregator.store.schema import BACKUP_FIRST, ERASED, LATER_FIRST, LATER_ONLY, WITHDRAWN_CLAIMS
from aggregator.store.sql import Sql

CARRIED = frozenset({*LATER_ONLY, *LATER_FIRST, *BACKUP_FIRST, "readings"})

_HISTORY = (
    ("audit", "number", "time, action"),
    ("requests", "id", "programme"),
    ("ledger", "number", "booked, programme, event"),
)
"""Tables that are numbered as they grow, each with columns that never change."""


def carry_over(store: Store, path: Path, unread: Set[str]) -> set[str] | None:
    """`path` is a sound copy, which is changed, and which lacks rows of the tables in `unread`.

    Returns the tables that may still lack rows, or None if `path` is no later state of `store` and nothing was done.
    """
    sql, known = store.sql, {each.id for each in store.recoveries.all}
    with closing(Store(path, durable=False)) as later, _attached(sql, path):
        lost = {
            *unread,
            *(table for each in later.recoveries.all if each.id not in known for table in each.lost.split()),
        }
        if not _is_later(sql, lost):
            return None
        erased_since = _erased_without_a_record(sql, lost) | _erased_unknown_to(store, later)
        aliases = _aliases(sql)
        with later.transaction():
            for home, time in _erased_unknown_to(later, store).items():
                later.home_data.erase(home, new_alias(), time)
        with store.transaction():
            for home, time in erased_since.items():
                store.home_data.erase(home, aliases.get(home) or new_alias(), time)
            if "ledger" in lost:
                _leave_out_rebooked(store)
            _merge(sql, lost)
    return lost & CARRIED


def end_access(sql: Sql) -> None:
    """With nothing to tell who has been removed since, or which password has been changed."""
    for statement in "DELETE FROM passes", "DELETE FROM invitations", "UPDATE people SET password = ''":
        sql.execute(statement)


@contextmanager
def _attached(sql: Sql, path: Path) -> Iterator[None]:
    sql.execute("ATTACH ? AS later", [str(path)])
    try:
        yield
    finally:
        sql.execute("DETACH later")


def _is_later(sql: Sql, lost: Set[str]) -> bool:
    """Neither an earlier state, nor a store that was begun anew. A few rows may differ through damage."""
    alike = unlike = 0
    for table, key, columns in _HISTORY:
        own, other = (sql.execute(f"SELECT max({key}) FROM {side}.{table}").fetchone()[0] for side in ("main", "later"))
        if (other or 0) < (own or 0) and table not in lost:
            return False
        same = " AND ".join(f"a.{name} IS b.{name}" for name in columns.split(", "))
        query = f"SELECT total({same}), count(*) FROM main.{table} a JOIN later.{table} b USING ({key})"
        matching, shared = sql.execute(query).fetchone()
        alike, unlike = alike + matching, unlike + shared - matching
    return not unlike or alike > unlike


def _names(sql: Sql) -> list[str]:
    others = "".join(f" UNION SELECT home FROM main.{table}" for table in ("audit", "certificates", "standings"))
    return [name for (name,) in sql.execute(f"SELECT name FROM main.homes{others}") if name is not None]


def _erased_unknown_to(store: Store, other: Store) -> dict[str, int]:
    known = erased_at(store.sql, names := _names(store.sql))
    return {home: time for home, time in erased_at(other.sql, names).items() if time > known.get(home, -1)}


def _aliases(sql: Sql) -> dict[str, str]:
    """The names that the later store has replaced, each with its alias there."""
    query = f"""SELECT a.home, b.home FROM main.{{0}} a JOIN later.{{0}} b USING (number)
                WHERE b.home LIKE '{ERASED}%' AND a.home NOT LIKE '{ERASED}%'"""
    return dict(sql.execute(f"{query.format('audit')} UNION {query.format('ledger')}").fetchall())


def _erased_without_a_record(sql: Sql, lost: Set[str]) -> dict[str, int]:
    """The record can be damaged, and store 11 kept none. Only an erasure replaces a name or deletes a home."""
    query = """SELECT home, time FROM later.audit WHERE action = 'erased'
               AND number > (SELECT coalesce(max(number), 0) FROM main.audit)"""
    if not (times := dict(sql.execute(query).fetchall())):
        return {}
    query = "SELECT name FROM main.homes EXCEPT SELECT name FROM later.homes"
    gone = [] if "homes" in lost else sql.execute(query).fetchall()
    renamed = {home: times[alias] for home, alias in _aliases(sql).items() if alias in times}
    return {name: max(times.values()) for (name,) in gone} | renamed


def _leave_out_rebooked(store: Store) -> None:
    """The entries that the later store booked in place of lost ones, which the backup still has."""
    sql = store.sql
    sql.execute("DROP TRIGGER later.ledger_keeps")
    for (home,) in sql.execute("SELECT DISTINCT home FROM later.ledger WHERE id IS NOT NULL"):
        ids = store.books.ids_of(home).values()
        sql.executemany("DELETE FROM later.ledger WHERE home = ? AND id = ?", [(home, each) for each in ids])


def _merge(sql: Sql, lost: Set[str]) -> None:
    end_access(sql)
    for table in LATER_ONLY:
        if table not in lost:
            sql.execute(f"DELETE FROM main.{table}")
    sql.execute(f"DELETE FROM main.claims WHERE {WITHDRAWN_CLAIMS}")
    for tables, clash in ((*LATER_ONLY, *LATER_FIRST), "REPLACE"), (BACKUP_FIRST, "IGNORE"):
        for table in tables:
            sql.execute(f"INSERT OR {clash} INTO main.{table} SELECT * FROM later.{table}")
    sql.execute(
        """INSERT OR IGNORE INTO main.readings SELECT * FROM later.readings l WHERE start >= coalesce((
               SELECT r."end" FROM main.readings r WHERE r.home = l.home AND r.start < l."end"
               ORDER BY r.start DESC LIMIT 1), start)"""
    )
