"""Tracks what no sensor shows of a room: its walls' temperature, its air's inertia, and the heat that its model misses.

The house's model is fitted to quarter-hours, in which a thermostat's cycles hardly show, so its air can be many times
too heavy, or too closely tied to the walls. Each cycle would then pass for unexplained heat, and move the baseline.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from edge_agent.planning.horizon import HouseEstimate
from home_physics.building import Building

_MEMORY_HOURS, _FIRST_HOURS, _SMOOTHING_HOURS = 1.0, 0.3, 0.05
_LONGEST_STEP_SECONDS = 600
_MOST_UNEXPLAINED_KW = 1000
_PRIOR_KW2H, _MOST_KW2H = 0.2, 20.0
"""The weight of the house's model and of all readings, as the variance of the heat times the hours."""
_INERTIA_SHARES, _NOTICED_SHARE = (0.02, 5.0), 0.03
_LEAST_AIR_HOURS = 0.75
"""The time constant between the air and the walls."""


@dataclass(frozen=True, slots=True)
class RoomReading:
    epoch: float
    air_c: float
    outdoor_c: float
    gains_kw: float


class Room:
    def __init__(self, house: HouseEstimate, reading: RoomReading) -> None:
        self._fitted, self.wall_c, self.unexplained_kw = house.building, house.wall_c, 0.0
        self.reading, self._hours_seen = reading, 0.0
        self._smooth, self._mean = np.zeros((2, 2))
        """Each has the unit's heat in kW, and the air's measured rise in K an hour."""
        self._others = np.zeros(3)
        """The means of the gains in kW, and of the air above outdoors and above the walls."""
        self._products = np.zeros(2)
        """Of the heat's swing with its own, and with the rise's."""
        self._use(house.building)

    def can_follow(self, house: HouseEstimate, epoch: float) -> bool:
        return house.building == self._fitted and 0 <= epoch - self.reading.epoch <= _LONGEST_STEP_SECONDS

    def update(self, reading: RoomReading, heat_kw: float) -> None:
        """`heat_kw` is the unit's mean since the last reading. Sensor noise cancels from one step to the next."""
        if (seconds := reading.epoch - self.reading.epoch) > 0:
            hours, air_c = seconds / 3600, (reading.air_c + self.reading.air_c) / 2
            others = np.array([self.reading.gains_kw, air_c - self.reading.outdoor_c, air_c - self.wall_c])
            self.wall_c = self._after(seconds, heat_kw)[1]
            self._learn(np.array([heat_kw, (reading.air_c - self.reading.air_c) / hours]), others, hours)
        self.reading = reading

    def change_k(self, minutes: int, heat_kw: float) -> float:
        return self._after(60 * minutes, heat_kw)[0] - self.reading.air_c

    def holding_heat_kw(self, air_c: float, wall_c: float) -> float:
        """The unit's heat that would keep the air as it is. It is negative for cooling."""
        return self._lost_kw(air_c, wall_c) - self.reading.gains_kw - self.unexplained_kw

    def _learn(self, seen: np.ndarray, others: np.ndarray, hours: float) -> None:
        self._hours_seen += hours
        share = hours / min(self._hours_seen, _MEMORY_HOURS)
        self._smooth += (seen - self._smooth) * min(hours / min(self._hours_seen, _SMOOTHING_HOURS), 1)
        self._mean += (seen - self._mean) * share
        self._others += (others - self._others) * share
        swing = self._smooth - self._mean
        self._products += swing[0] * swing * hours
        self._products *= _MOST_KW2H / max(self._products[0], _MOST_KW2H)
        fitted = float(self._fitted.air_kwh_per_k)
        speed = (fitted * self._products[1] + _PRIOR_KW2H) / (self._products[0] + _PRIOR_KW2H)
        kwh_per_k = fitted / float(np.clip(speed, 1 / _INERTIA_SHARES[1], 1 / _INERTIA_SHARES[0]))
        if abs(kwh_per_k / float(self.building.air_kwh_per_k) - 1) > _NOTICED_SHARE:
            self._use(replace(self._fitted, air_kwh_per_k=kwh_per_k))
        building, (gains_kw, outdoors_k, walls_k) = self.building, self._others
        lost_kw = outdoors_k / building.air_outdoor_k_per_kw + walls_k / building.air_wall_k_per_kw
        missed_kw = float(building.air_kwh_per_k * self._mean[1] - self._mean[0] - gains_kw + lost_kw)
        # The first readings say little, since the air's inertia is not known yet.
        missed_kw *= min(self._hours_seen / _FIRST_HOURS, 1)
        self.unexplained_kw = min(max(missed_kw, -_MOST_UNEXPLAINED_KW), _MOST_UNEXPLAINED_KW)

    def _use(self, building: Building) -> None:
        least_k_per_kw = _LEAST_AIR_HOURS / float(building.air_kwh_per_k)
        building = replace(building, air_wall_k_per_kw=max(float(building.air_wall_k_per_kw), least_k_per_kw))
        self.building = building
        self._step = cache(lambda seconds: [part.ravel().tolist() for part in building.step(seconds / 3600)])

    def _lost_kw(self, air_c: float, wall_c: float) -> float:
        building, outside_k = self.building, air_c - self.reading.outdoor_c
        return float(outside_k / building.air_outdoor_k_per_kw + (air_c - wall_c) / building.air_wall_k_per_kw)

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
