"""Tracks what no sensor shows of a room: its walls' temperature, and the heat that its model misses."""

from dataclasses import dataclass
from functools import cache

from edge_agent.planning.horizon import HouseEstimate

_MEMORY_HOURS, _FIRST_MEMORY_HOURS = 1.0, 0.25
_LONGEST_STEP_SECONDS = 600
_MOST_UNEXPLAINED_KW = 1000


@dataclass(frozen=True, slots=True)
class RoomReading:
    epoch: float
    air_c: float
    outdoor_c: float
    gains_kw: float


class Room:
    def __init__(self, house: HouseEstimate, reading: RoomReading) -> None:
        self.building, self.wall_c, self.unexplained_kw = house.building, house.wall_c, 0.0
        self.reading, self._hours_seen = reading, 0.0
        self._step = cache(lambda seconds: [part.ravel().tolist() for part in self.building.step(seconds / 3600)])

    def can_follow(self, house: HouseEstimate, epoch: float) -> bool:
        return house.building == self.building and 0 <= epoch - self.reading.epoch <= _LONGEST_STEP_SECONDS

    def update(self, reading: RoomReading, heat_kw: float) -> None:
        """`heat_kw` is the unit's mean since the last reading. Sensor noise cancels from one step to the next."""
        seconds = reading.epoch - self.reading.epoch
        air_c, self.wall_c = self._after(seconds, heat_kw)
        self._hours_seen += seconds / 3600
        memory_hours = min(_FIRST_MEMORY_HOURS + self._hours_seen, _MEMORY_HOURS)
        missed_kw = self.unexplained_kw + (reading.air_c - air_c) * float(self.building.air_kwh_per_k) / memory_hours
        self.unexplained_kw = min(max(missed_kw, -_MOST_UNEXPLAINED_KW), _MOST_UNEXPLAINED_KW)
        self.reading = reading

    def change_k(self, minutes: int, heat_kw: float) -> float:
        return self._after(60 * minutes, heat_kw)[0] - self.reading.air_c

    def holding_heat_kw(self, air_c: float, wall_c: float) -> float:
        """The unit's heat that would keep the air as it is. It is negative for cooling."""
        building, last = self.building, self.reading
        lost_kw = (air_c - last.outdoor_c) / building.air_outdoor_k_per_kw + (
            air_c - wall_c
        ) / building.air_wall_k_per_kw
        return float(lost_kw) - last.gains_kw - self.unexplained_kw

    def _after(self, seconds: float, heat_kw: float) -> tuple[float, float]:
        (carry, per_outdoor, per_kw), last = self._step(seconds), self.reading
        heat_kw += last.gains_kw + self.unexplained_kw
        air_c, wall_c = (
            carry[2 * at] * last.air_c
            + carry[2 * at + 1] * self.wall_c
            + per_outdoor[at] * last.outdoor_c
            + per_kw[at] * heat_kw
            for at in (0, 1)
        )
        return air_c, wall_c
