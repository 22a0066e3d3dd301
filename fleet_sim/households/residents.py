"""A household in a running home. Each hour it reads the price from its gateway, and sets its load."""

from collections.abc import Callable
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.programs.pricing.retail.model import Customers, relative_rise
from edge_agent.drivers.simulated.surroundings import Conditions, Surroundings
from fleet_sim.households.fuzzy import FuzzyHomes
from hearth_runtime.slots import Floats

HourlyPrice = Callable[[int], float]
"""For an hour, numbered from the Unix epoch."""
Habit = Callable[[int, float, float, float], float]
"""From the hour, its price, the outdoor temperature and the load before, to the load in kW."""
_WHIM = 0.05


class Resident:
    def __init__(self, habit: Habit, weather: Surroundings, price: HourlyPrice, rng: np.random.Generator) -> None:
        self._habit, self._weather, self._rng = habit, weather, rng
        self.price = price
        self._hour, self._load_kw = -1, 1.0

    def __call__(self, start: float, seconds: float) -> Conditions:
        conditions = self._weather(start, seconds)
        if (hour := int(start // 3600)) != self._hour:
            load_kw = self._habit(hour, self.price(hour), conditions.outdoor_c or 0.0, self._load_kw)
            self._hour, self._load_kw = hour, load_kw * self._rng.normal(1, _WHIM)
        return conditions._replace(load_kw=self._load_kw)


def fuzzy_habit(home: FuzzyHomes, cents_a_unit: float) -> Habit:
    return lambda _, price, outdoor_c, kw: float(home.next_kw(np.array([kw]), cents_a_unit * price, outdoor_c)[0])


def elastic_habit(customer: Customers, wholesale: HourlyPrice, zone: ZoneInfo) -> Habit:
    def load_kw(hour: int, price: float, _outdoor_c: float, _previous_kw: float) -> float:
        rise: Floats = relative_rise(np.array(price), np.array(wholesale(hour)), price)
        return float(customer.answer(rise).load_kw[0, datetime.fromtimestamp(3600 * hour, zone).hour])

    return load_kw
