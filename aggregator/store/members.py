"""Membership's tables: invitations, the certificates that were issued, and each home's standing."""

from collections.abc import Sequence
from typing import NamedTuple

from aggregator.store.erasures import erased_at
from aggregator.store.readings import Row
from aggregator.store.sql import Tables, upsert
from protocol.messages import Reading


class Invited(NamedTuple):
    home: str
    expires: int
    serial: str | None
    """Of the certificate that it was redeemed for."""


class Issued(NamedTuple):
    serial: str
    home: str
    key_id: str
    """The serial of the first certificate of this enrolment. Renewals keep it."""
    expires: int
    pem: str


class Standing(NamedTuple):
    max_kw: float | None = None
    revoked: int | None = None


class MemberTables(Tables):
    def invite(self, hashed: str, home: str, expires: int) -> None:
        """Only a hash of the secret is kept."""
        self.withdraw_invitations(home)
        self._sql.execute("INSERT INTO invitations VALUES (?, ?, ?, NULL)", (hashed, home, expires))

    def withdraw_invitations(self, home: str) -> bool:
        return self._sql.execute("DELETE FROM invitations WHERE home = ? AND serial IS NULL", (home,)).rowcount > 0

    def invitation(self, hashed: str) -> Invited | None:
        row = self._sql.execute("SELECT home, expires, serial FROM invitations WHERE hash = ?", (hashed,)).fetchone()
        return None if row is None else Invited(*row)

    def open_invitations(self, epoch: float) -> list[Invited]:
        query = "SELECT home, expires, serial FROM invitations WHERE serial IS NULL AND expires > ? ORDER BY home"
        return [Invited(*row) for row in self._sql.execute(query, (int(epoch),))]

    def redeem(self, hashed: str, serial: str) -> None:
        self._sql.execute("UPDATE invitations SET serial = ? WHERE hash = ?", (serial, hashed))

    def add_certificate(self, issued: Issued) -> None:
        self._sql.execute("INSERT INTO certificates VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING", issued)

    def certificates(self, home: str) -> list[Issued]:
        """The newest last."""
        rows = self._sql.execute("SELECT * FROM certificates WHERE home = ?", (home,))
        return sorted((Issued(*row) for row in rows), key=lambda issued: int(issued.serial, 16))

    def newest_key_ids(self) -> dict[str, int]:
        newest: dict[str, int] = {}
        for home, key_id in self._sql.execute("SELECT DISTINCT home, key_id FROM certificates"):
            newest[home] = max(int(key_id, 16), newest.get(home, 0))
        return newest

    def standings(self) -> dict[str, Standing]:
        return {home: Standing(*rest) for home, *rest in self._sql.execute("SELECT * FROM standings")}

    def save_standing(self, home: str, standing: Standing) -> None:
        self._sql.execute(upsert("standings", "home", "max_kw, revoked"), (home, *standing))

    def keep_doubtful(self, home: str, readings: Sequence[Row]) -> None:
        since = erased_at(self._sql, [home]).get(home, 0)
        rows = [(home, *reading) for reading in readings if reading.start >= since]
        self._sql.executemany("INSERT INTO doubtful_readings VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING", rows)

    def newest_doubtful(self, since: float) -> dict[str, tuple[int, float, float | None]]:
        """Each home's start, grid power and load."""
        query = "SELECT home, start, grid_kw, load_kw FROM doubtful_readings WHERE start >= ? ORDER BY start"
        return {row[0]: (row[1], row[2], row[3]) for row in self._sql.execute(query, (int(since),))}

    def take_doubtful(self, home: str, max_kw: float) -> list[Reading]:
        """Those that are within `max_kw`."""
        which = "FROM doubtful_readings WHERE home = ? AND abs(grid_kw) <= ? AND abs(coalesce(load_kw, 0)) <= ?"
        rows = self._sql.execute(f"SELECT * {which}", values := (home, max_kw, max_kw)).fetchall()
        self._sql.execute(f"DELETE {which}", values)
        return [Row(*row).as_reading() for _, *row in rows]
