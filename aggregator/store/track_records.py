"""How far each home has done what it said, and how much of its production was curtailed."""

from collections.abc import Mapping
from typing import NamedTuple

from aggregator.store.sql import Tables, upsert

_BENEFIT_OF_DOUBT_KWH, _TRUSTED_IN_FULL, _LEAST_TRUST = 0.25, 0.85, 0.1


class TrackRecord(NamedTuple):
    """The sums fade, so that they tell of the recent past."""

    updated: int = 0
    asked_kwh: float = 0.0
    """What the home promised to move, up or down."""
    followed_kwh: float = 0.0
    """How much of that its meter showed."""
    error_kw: float = 0.0
    """The root mean square by which its meter passed what the aggregator had counted on."""
    curtailed_kwh: float = 0.0
    curtailable_kwh: float = 0.0

    @property
    def trust(self) -> float:
        """The share of a promised move that is counted on. A home is always asked a little, so that it can recover."""
        share = (self.followed_kwh + _BENEFIT_OF_DOUBT_KWH) / (self.asked_kwh + _BENEFIT_OF_DOUBT_KWH)
        return 1.0 if share >= _TRUSTED_IN_FULL else max(share, _LEAST_TRUST)

    @property
    def curtailed_share(self) -> float:
        return self.curtailed_kwh / (self.curtailable_kwh + 1)


class TrackRecords(Tables):
    def all(self) -> dict[str, TrackRecord]:
        return {home: TrackRecord(*values) for home, *values in self._sql.execute("SELECT * FROM track_records")}

    def save(self, records: Mapping[str, TrackRecord]) -> None:
        query = upsert("track_records", "home", ", ".join(TrackRecord._fields))
        self._sql.executemany(query, [(home, *record) for home, record in records.items()])
