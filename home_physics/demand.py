"""Generated household demand: a daily routine, a cycling fridge, and appliances that start at random."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MINUTES_A_DAY = 1440
HOUR_OF_MINUTE = (np.arange(MINUTES_A_DAY, dtype=np.float64) + 0.5) / 60

# Power in kW, minutes of running, and starts a day in a household of size 1.
_APPLIANCES = {
    "kettle": (2.0, 3, 3.0),
    "microwave": (1.0, 5, 1.5),
    "hob": (1.5, 25, 1.0),
    "oven": (1.8, 40, 0.4),
    "washer": (1.7, 30, 0.7),
    "dryer": (2.0, 60, 0.25),
}


@dataclass(frozen=True)
class Household:
    size: float
    standby_kw: float
    wake_hour: float
    dinner_hour: float
    daytime_presence: float

    @classmethod
    def draw(cls, rng: np.random.Generator) -> "Household":
        return cls(
            size=rng.uniform(0.7, 1.8),
            standby_kw=rng.uniform(0.1, 0.3),
            wake_hour=rng.normal(7.0, 0.6),
            dinner_hour=rng.normal(18.8, 0.6),
            daytime_presence=rng.uniform(0.05, 0.4),
        )

    def day_kw(self, weekend: bool, rng: np.random.Generator) -> NDArray[np.float64]:
        """Power in each minute of one day, from local midnight."""
        activity = self._activity(weekend, rng)
        fridge_on = (np.arange(MINUTES_A_DAY) + rng.integers(50)) % 50 < 18
        power_kw = self.standby_kw + 0.08 * fridge_on + 0.75 * self.size * rng.lognormal(0, 0.15) * activity
        for appliance_kw, minutes, starts in _APPLIANCES.values():
            running = np.zeros(MINUTES_A_DAY, dtype=bool)
            for start in rng.choice(MINUTES_A_DAY, rng.poisson(starts * self.size), p=activity / activity.sum()):
                running[start : start + minutes] = True
            power_kw += appliance_kw * running
        return np.asarray(power_kw)

    def _activity(self, weekend: bool, rng: np.random.Generator) -> NDArray[np.float64]:
        def around(hour: float, spread_hours: float) -> NDArray[np.float64]:
            return np.asarray(np.exp(-0.5 * ((HOUR_OF_MINUTE - hour - rng.normal(0, 0.3)) / spread_hours) ** 2))

        morning = 0.45 * around(self.wake_hour + (1.5 if weekend else 0), 0.9)
        daytime = (0.45 if weekend else self.daytime_presence) * around(13, 2.8)
        return np.asarray(0.01 + morning + daytime + around(self.dinner_hour, 1.4) + 0.4 * around(21.5, 1.1))
