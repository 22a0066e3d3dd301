"""A battery's charge between its reports. Most give whole percents, a minute late, and a limit is finer than that."""

from edge_agent.devices.capabilities import Storage
from edge_agent.drivers.readings import NoReading

_PERCENT = 0.01
# A worn battery fills and empties sooner than its nameplate says, so the count runs a little ahead.
_WORN_SHARE = 0.88
# Some batteries show 100% for the first few percent of a discharge.
_STUCK_BEYOND = 0.15
# A power below this share of the capacity may be the inverter's own use, and counts for one percent at most.
_TRICKLE_PER_HOUR = 0.03


class ChargeLevel:
    def __init__(self, battery: Storage, source: str) -> None:
        self._battery, self._source = battery, source
        self._reading: float | None = None
        self._soc, self._half_step, self._is_stuck = 0.0, _PERCENT / 2, False
        self._trickled_kwh = 0.0

    def count(self, power_kw: float, hours: float) -> None:
        battery, kwh = self._battery, power_kw * hours
        if abs(power_kw) < _TRICKLE_PER_HOUR * battery.capacity_kwh:
            if self._trickled_kwh > _PERCENT * battery.capacity_kwh:
                return
            self._trickled_kwh += abs(kwh)
        stored_kwh = kwh * battery.charge_efficiency if kwh > 0 else kwh / battery.discharge_efficiency
        self._soc = min(max(self._soc + stored_kwh / (_WORN_SHARE * battery.capacity_kwh), 0), 1)

    def refine(self, reading: float) -> float:
        if reading != self._reading:
            if abs(reading / _PERCENT - round(reading / _PERCENT)) > 1e-6:
                self._half_step = 0.0
            counted = reading if self._reading is None else self._soc
            self._reading, self._soc = reading, min(max(counted, reading - self._half_step), reading + self._half_step)
            self._is_stuck, self._trickled_kwh = False, 0.0
        if self._is_stuck or abs(self._soc - reading) > _STUCK_BEYOND:
            self._is_stuck = True
            raise NoReading(f"{self._source} stays at {reading:.0%}, though the battery has charged or discharged")
        # The count can be wrong by a step, so a reading that is at a limit is believed.
        is_at_limit = self._soc < self._battery.max_soc <= reading or reading <= self._battery.min_soc < self._soc
        if is_at_limit and abs(self._soc - reading) < _PERCENT:
            return reading
        # The count runs ahead, so only a reading shows that a limit has been passed.
        return min(max(self._soc, min(reading, self._battery.min_soc)), max(reading, self._battery.max_soc))
