"""The closed periods and their statements, in which nothing changes but the mark that one is paid."""

from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

from aggregator.store.books import TURN, entry_id
from aggregator.store.sql import Tables
from hearth_runtime.slots import from_epoch
from protocol.messages.statement import PeriodStatement


class Period(NamedTuple):
    name: str
    start: int
    closed: int
    currency: str
    earliest: int
    """The start of the oldest event in its statements."""
    open_from: int
    """Every entry with a lower number is dealt with."""


class Line(NamedTuple):
    """An entry of the ledger, as far as a statement repeats it."""

    id: str
    home: str
    number: int
    booked: int
    programme: str
    event: str
    start: int
    amount: Decimal


class Stated(NamedTuple):
    home: str
    statement: PeriodStatement
    reference: str
    """Of its payment."""


class Statements(Tables):
    def periods(self) -> list[Period]:
        return [Period(*row) for row in self._sql.execute("SELECT * FROM periods ORDER BY name")]

    def add_period(self, period: Period) -> None:
        self._sql.execute("INSERT INTO periods VALUES (?, ?, ?, ?, ?, ?)", period)

    def open_lines(self) -> list[Line]:
        """The entries that no statement has. They are told by their ids, so one that is booked again is left out."""
        closed = self.periods()
        query = f"""SELECT id, {TURN}, home, number, booked, programme, event, start, amount FROM ledger
                    WHERE number >= ? AND booked >= ? AND kind <> 'unsettled'
                        AND NOT EXISTS (SELECT 1 FROM statement_lines s WHERE s.id = ledger.id) ORDER BY number"""
        rows = self._sql.execute(query, [closed[-1].open_from, closed[0].start] if closed else [0, 0]).fetchall()
        lines = []
        for held, turn, home, number, booked, programme, event, start, amount in rows:
            own_id = held or entry_id(programme, event, home, turn)
            if Decimal(amount) and (held or not self._is_stated(own_id)):
                lines.append(Line(own_id, home, number, booked, programme, event, start, Decimal(amount)))
        return lines

    def add(self, home: str, statement: PeriodStatement, lines: Iterable[Line]) -> None:
        row = statement.number, statement.period, home, statement.model_dump_json(exclude={"paid"})
        self._sql.execute("INSERT INTO statements VALUES (?, ?, ?, ?, NULL, '')", row)
        rows = ((line.id, statement.number, *line[2:-1], f"{line.amount:f}") for line in lines)
        self._sql.executemany("INSERT INTO statement_lines VALUES (?, ?, ?, ?, ?, ?, ?, ?)", rows)

    def find(self, number: str) -> Stated | None:
        return next(iter(self._where("number = ?", number)), None)

    def of_period(self, period: str) -> list[Stated]:
        return self._where("period = ? ORDER BY length(number), number", period)

    def of_home(self, home: str, count: int) -> list[PeriodStatement]:
        """The newest, the oldest first."""
        return [each.statement for each in self._where("home = ? ORDER BY period DESC LIMIT ?", home, count)[::-1]]

    def lines(self, stated: Stated) -> list[Line]:
        query = "SELECT * FROM statement_lines WHERE statement = ? ORDER BY start, entry"
        rows = self._sql.execute(query, [stated.statement.number])
        return [Line._make([own_id, stated.home, *cells, Decimal(amount)]) for own_id, _, *cells, amount in rows]

    def mark(self, numbers: Iterable[str], paid: int | None, reference: str) -> None:
        query = "UPDATE statements SET paid = ?, reference = ? WHERE number = ?"
        self._sql.executemany(query, [(paid, reference, number) for number in numbers])

    def _is_stated(self, own_id: str) -> bool:
        return bool(self._sql.execute("SELECT 1 FROM statement_lines WHERE id = ?", [own_id]).fetchall())

    def _where(self, condition: str, *values: object) -> list[Stated]:
        rows = self._sql.execute(f"SELECT home, body, paid, reference FROM statements WHERE {condition}", values)
        return [
            Stated(
                home,
                PeriodStatement.model_validate_json(body).model_copy(update={"paid": paid and from_epoch(paid)}),
                reference,
            )
            for home, body, paid, reference in rows
        ]
