"""The record of erasures, which keeps a restore or a gateway from bringing a home's data back. It holds no name."""

import hmac
import secrets
from collections.abc import Iterable
from functools import lru_cache

from aggregator.sql import Schema


def create_tables(database: Schema) -> None:
    database.execute("CREATE TABLE erasures (hash TEXT, salt TEXT, time INTEGER, PRIMARY KEY (hash, time))")


def note_erasure(database: Schema, home: str, epoch: int) -> None:
    # With one salt for all, a look-up takes one hash.
    salt = database.execute("SELECT min(salt) FROM erasures").fetchone()[0] or secrets.token_hex(16)
    database.execute("INSERT INTO erasures VALUES (?, ?, ?) ON CONFLICT DO NOTHING", (_hashed(salt, home), salt, epoch))


def erased_at(database: Schema, homes: Iterable[str]) -> dict[str, int]:
    """When each of them that has been erased was last erased."""
    rows = database.execute("SELECT hash, salt, time FROM erasures ORDER BY time").fetchall()
    times, salts = {hashed: time for hashed, _, time in rows}, {salt for _, salt, _ in rows}
    found = ((times.get(_hashed(salt, home)), home) for home in homes for salt in salts)
    return {home: time for time, home in sorted(each for each in found if each[0] is not None)}


@lru_cache(maxsize=2**16)
def _hashed(salt: str, home: str) -> str:
    return hmac.digest(salt.encode(), home.encode(), "sha256").hex()[:32]
