"""The record of erasures, which keeps a restore or a gateway from bringing a home's data back. It holds no name."""

import hmac
import secrets
from collections.abc import Collection
from functools import lru_cache

from aggregator.store.sql import Schema, Sql


def note_erasure(database: Schema, home: str, epoch: int) -> None:
    # With one salt for all, a look-up takes one hash.
    salt = database.execute("SELECT min(salt) FROM erasures").fetchone()[0] or secrets.token_hex(16)
    database.execute("INSERT INTO erasures VALUES (?, ?, ?) ON CONFLICT DO NOTHING", (_hashed(salt, home), salt, epoch))


def erased_at(sql: Sql, homes: Collection[str]) -> dict[str, int]:
    """When each of them that has been erased was last erased."""
    found: dict[str, int] = {}
    salt = ""
    # A restore can bring two stores' salts together.
    while salt := sql.execute("SELECT min(salt) FROM erasures WHERE salt > ?", [salt]).fetchone()[0]:
        for home, time in sql.execute_over(
            {"home": str, "salt": str, "hash": str},
            [(home, salt, _hashed(salt, home)) for home in homes],
            """SELECT home, (SELECT max(time) FROM erasures e WHERE e.salt = given.salt AND e.hash = given.hash)
               FROM given""",
        ):
            if time is not None:
                found[home] = max(time, found.get(home, time))
    return found


@lru_cache(maxsize=2**16)
def _hashed(salt: str, home: str) -> str:
    return hmac.digest(salt.encode(), home.encode(), "sha256").hex()[:32]
