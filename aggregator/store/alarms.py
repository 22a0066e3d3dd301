"""Each run of quarter-hours in which a group's meters passed what was asked of it."""

from collections.abc import Mapping
from typing import NamedTuple

from aggregator.store.sql import Tables, upsert


class AlarmRow(NamedTuple):
    name: str
    """The group's."""
    start: int
    end: int
    is_open: int
    bound_kw: float
    """This, the power and the cause are those of the worst quarter-hour."""
    metered_kw: float
    missed_kwh: float
    cause: str
    told: str = ""
    """The state that the webhook has taken."""

    @property
    def state(self) -> str:
        return "firing" if self.is_open else "resolved"


class AlarmTables(Tables):
    def save(self, alarm: AlarmRow, homes_kwh: Mapping[str, float] = {}) -> None:
        """`homes_kwh` adds to each home's part in the miss."""
        query = upsert("alarms", "name, start", '"end", is_open, bound_kw, metered_kw, missed_kwh, cause, told')
        self._sql.execute(query, alarm)
        self._sql.executemany(
            """INSERT INTO alarm_homes VALUES (?, ?, ?, ?)
               ON CONFLICT (name, start, home) DO UPDATE SET kwh = alarm_homes.kwh + excluded.kwh""",
            [(alarm.name, alarm.start, *each) for each in homes_kwh.items()],
        )

    def note_told(self, alarm: AlarmRow) -> None:
        self._sql.execute("UPDATE alarms SET told = ? WHERE name = ? AND start = ?", (alarm.state, *alarm[:2]))

    def open(self) -> list[AlarmRow]:
        return self._rows("WHERE is_open = 1 ORDER BY start, name")

    def between(self, since: int, until: int, most: int, name: str | None = None) -> list[AlarmRow]:
        """The newest first."""
        selection = f'WHERE "end" > ? AND start < ? {"AND name = ?" if name else ""} ORDER BY start DESC, name LIMIT ?'
        return self._rows(selection, since, until, *([name] if name else []), most)

    def untold(self, since: int) -> list[AlarmRow]:
        selection = """WHERE "end" > ? AND told <> CASE is_open WHEN 1 THEN 'firing' ELSE 'resolved' END"""
        return self._rows(f"{selection} ORDER BY start, name", since)

    def homes_kwh(self, alarm: AlarmRow, most: int) -> dict[str, float]:
        query = "SELECT home, kwh FROM alarm_homes WHERE name = ? AND start = ? ORDER BY kwh DESC, home LIMIT ?"
        return dict(self._sql.execute(query, (*alarm[:2], most)).fetchall())

    def _rows(self, selection: str, *values: object) -> list[AlarmRow]:
        return [AlarmRow(*row) for row in self._sql.execute(f"SELECT * FROM alarms {selection}", values)]
