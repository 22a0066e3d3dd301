"""People, and the secrets that stand for someone: API tokens, sessions and sign-in links. Only hashes are kept."""

from typing import Literal, NamedTuple

from aggregator.store.sql import Tables, upsert

Role = Literal["viewer", "operator"]
Kind = Literal["token", "session", "link"]


class Person(NamedTuple):
    name: str
    role: Role
    password: str


class Pass(NamedTuple):
    kind: Kind
    name: str
    """Empty in the first start's link, whose holder chooses one."""
    role: Role
    made: int
    expires: int | None


class AccountTables(Tables):
    def people(self) -> dict[str, Person]:
        return {row[0]: Person(*row) for row in self._sql.execute("SELECT * FROM people ORDER BY name")}

    def save_person(self, person: Person) -> None:
        self._sql.execute(upsert("people", "name", "role, password"), person)

    def remove_person(self, name: str) -> None:
        self._sql.execute("DELETE FROM people WHERE name = ?", [name])

    def add_pass(self, hashed: str, issued: Pass) -> None:
        self._sql.execute("DELETE FROM passes WHERE expires < ?", [issued.made])
        self._sql.execute("INSERT INTO passes VALUES (?, ?, ?, ?, ?, ?)", (hashed, *issued))

    def find_pass(self, kind: Kind, hashed: str, now: int) -> Pass | None:
        return next(iter(self._passes(kind, now, "AND hash = ?", hashed)), None)

    def passes(self, kind: Kind, now: int) -> list[Pass]:
        return self._passes(kind, now, "ORDER BY name")

    def withdraw(self, kind: Kind, name: str) -> bool:
        return bool(self._sql.execute("DELETE FROM passes WHERE kind = ? AND name = ?", (kind, name)).rowcount)

    def remove_pass(self, hashed: str) -> None:
        self._sql.execute("DELETE FROM passes WHERE hash = ?", [hashed])

    def _passes(self, kind: Kind, now: int, rest: str, *values: str) -> list[Pass]:
        query = "SELECT kind, name, role, made, expires FROM passes WHERE kind = ? AND (expires IS NULL OR expires > ?)"
        return [Pass(*row) for row in self._sql.execute(f"{query} {rest}", (kind, now, *values))]
