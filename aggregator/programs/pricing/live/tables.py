"""What each home was told to pay in each hour, beside what it drew, and the model that was learned from that."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from aggregator.store.sql import Sql, upsert
from hearth_runtime.slots import Floats
from protocol.price_response.metered import Metered

HOUR_SECONDS = 3600
_LEAST_METERED_SECONDS = 3000


class PricedHour(NamedTuple):
    home: str
    hour: int
    """Numbered from the Unix epoch."""
    price: float
    wholesale: float
    outdoor_c: float


class PriceLedger:
    def __init__(self, sql: Sql) -> None:
        self._sql = sql

    def publish(self, rows: Iterable[PricedHour], present_hour: int) -> None:
        """An hour that has begun is left as it is."""
        coming = ((*row, None) for row in rows if row.hour > present_hour)
        self._sql.executemany(upsert("priced_hours", "home, hour", "price, wholesale, outdoor_c, load_kw"), coming)

    def meter(self, homes: Sequence[str], first_hour: int, present_hour: int) -> None:
        """Enter the grid power of the hours whose readings have come."""
        self._sql.executemany(
            f"""UPDATE priced_hours SET load_kw = (
                    SELECT CASE WHEN sum("end" - start) >= {_LEAST_METERED_SECONDS}
                        THEN sum(grid_kw * ("end" - start)) / sum("end" - start) END
                    FROM readings
                    WHERE readings.home = ?1 AND start >= hour * {HOUR_SECONDS} AND start < (hour + 1) * {HOUR_SECONDS})
                WHERE home = ?1 AND hour >= ?2 AND hour < ?3 AND load_kw IS NULL""",
            [(home, first_hour, present_hour) for home in homes],
        )

    def read(self, homes: Sequence[str], first_hour: int, hours: int) -> tuple[Metered, Floats]:
        """With the wholesale prices, by home and hour."""
        series = np.full((4, len(homes), hours), np.nan)
        query = """SELECT hour - ?2, price, outdoor_c, load_kw, wholesale FROM priced_hours
                   WHERE home = ?1 AND hour >= ?2 AND hour < ?2 + ?3"""
        for at, home in enumerate(homes):
            rows = np.array(self._sql.execute(query, (home, first_hour, hours)).fetchall(), float).reshape(-1, 5)
            series[:, at, rows[:, 0].astype(np.intp)] = rows[:, 1:].T
        return Metered(tuple(homes), float(first_hour * HOUR_SECONDS), 60, *series[:3]), series[3]

    def save_model(self, trained_at: int, network: str, homes: bytes) -> None:
        """The new model replaces the one before."""
        self._sql.execute("DELETE FROM response_models")
        self._sql.execute("INSERT INTO response_models VALUES (?, ?, ?)", (trained_at, network, homes))

    def model(self) -> tuple[str, bytes] | None:
        row = self._sql.execute("SELECT network, homes FROM response_models").fetchone()
        return None if row is None else (row[0], row[1])
