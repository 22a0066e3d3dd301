"""What happens to a simulated home whatever its gateway does: the household, the weather and the market."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache, partial
from zoneinfo import ZoneInfo

import numpy as np

from home_physics.demand import HOUR_OF_MINUTE, Household
from home_physics.solar import clear_sky_yield, cloud_transmission
from protocol.prices import PriceFeed
from protocol.slots import SLOT_SECONDS, Floats, slot_of

LATITUDE_DEG = 51.0
PUBLICATION_HOUR = 13
# Separate random streams from one seed.
_HOUSEHOLD, _DEMAND, _WEATHER, _MARKET = range(4)


@dataclass(frozen=True)
class Day:
    """One value for each minute of the local clock."""

    load_kw: Floats
    pv_kw_per_kwp: Floats


Days = Callable[[date], Day]


def generated_days(seed: int, home_number: int) -> Days:
    """Homes with the same seed share their weather."""
    household = Household.draw(np.random.default_rng([seed, _HOUSEHOLD, home_number]))
    return partial(_generated_day, seed, home_number, household)


def _generated_day(seed: int, home_number: int, household: Household, when: date) -> Day:
    demand_rng = np.random.default_rng([seed, _DEMAND, home_number, when.toordinal()])
    clouds = cloud_transmission(HOUR_OF_MINUTE, np.random.default_rng([seed, _WEATHER, when.toordinal()]))
    sun = clear_sky_yield(when.timetuple().tm_yday, HOUR_OF_MINUTE, LATITUDE_DEG)
    return Day(household.day_kw(when.weekday() >= 5, demand_rng), sun * clouds)


@dataclass(frozen=True)
class GeneratedPrices:
    """Spot prices in EUR with the shape of a still winter's weekday: a cheap night, and two peaks."""

    seed: int
    zone: ZoneInfo

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        return np.array([_price(self.seed, self.zone, slot) for slot in range(first_slot, first_slot + count)])


@cache
def _price(seed: int, zone: ZoneInfo, slot: int) -> float:
    local = datetime.fromtimestamp(slot * SLOT_SECONDS, zone)
    rng = np.random.default_rng([seed, _MARKET, local.toordinal()])
    level, morning, evening = rng.uniform(0.1, 0.12), rng.uniform(0.06, 0.14), rng.uniform(0.14, 0.24)
    hour = local.hour + local.minute / 60
    bumps = np.exp(-0.5 * ((hour - np.array([3.0, 8.3, 12.5, 18.0])) / [2.2, 1.4, 2.5, 1.8]) ** 2)
    noise = np.random.default_rng([seed, _MARKET, 0, slot]).normal(0, 0.003)
    return round(float(level + bumps @ [-0.04, morning, 0.03, evening] + noise), 5)


@dataclass(frozen=True)
class DayAheadMarket:
    """Hides the prices that are not published yet: tomorrow's appear at 13:00."""

    all_prices: PriceFeed
    zone: ZoneInfo

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        local = now.astimezone(self.zone)
        days_known = 2 if local.hour >= PUBLICATION_HOUR else 1
        end_slot = slot_of(datetime.combine(local.date() + timedelta(days_known), time(), self.zone))
        published = np.arange(first_slot, first_slot + count) < end_slot
        return np.where(published, self.all_prices.prices(first_slot, count, now), np.nan)
