"""Generated households, weather and prices, for a place like central Germany."""

from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import lru_cache, partial
from itertools import groupby
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.drivers.simulated.surroundings import Day, Days
from energy_data.prices import PriceFeed
from energy_data.weather import Weather
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_of
from home_physics.demand import HOUR_OF_MINUTE, Household
from home_physics.solar import KW_PER_KWP_AND_W_M2, clear_sky_yield, cloud_transmission

LATITUDE_DEG = 51.0
PUBLICATION_HOUR = 13
# Separate random streams from one seed.
_HOUSEHOLD, _DEMAND, _WEATHER, _MARKET, _WARMTH, _FORECAST = range(6)


def generated_days(seed: int, home_number: int) -> Days:
    """Homes with the same seed share their weather."""
    household = Household.draw(np.random.default_rng([seed, _HOUSEHOLD, home_number]))
    return partial(_generated_day, seed, home_number, household)


def _generated_day(seed: int, home_number: int, household: Household, when: date) -> Day:
    demand_rng = np.random.default_rng([seed, _DEMAND, home_number, when.toordinal()])
    clouds = cloud_transmission(HOUR_OF_MINUTE, np.random.default_rng([seed, _WEATHER, when.toordinal()]))
    outdoor_c = _outdoor_c(seed, when, HOUR_OF_MINUTE, 0)
    return Day(household.day_kw(when.weekday() >= 5, demand_rng), _clear_sky(when) * clouds, outdoor_c)


@lru_cache(maxsize=64)
def _clear_sky(when: date) -> Floats:
    return clear_sky_yield(when.timetuple().tm_yday, HOUR_OF_MINUTE, LATITUDE_DEG)


def _outdoor_c(seed: int, when: date, hour: Floats, error_k: float) -> Floats:
    spells_k = []
    for day in range(when.toordinal() - 1, when.toordinal() + 2):
        spells_k.append(np.random.default_rng([seed, _WARMTH, day]).normal(0, [2.5, error_k]).sum())
    season_c = 9.5 - 9 * np.cos(2 * np.pi * (when.timetuple().tm_yday + hour / 24 - 18) / 365)
    return np.asarray(season_c + np.interp(hour, [-12, 12, 36], spells_k) + 2.5 * np.cos(2 * np.pi * (hour - 15) / 24))


@dataclass(frozen=True)
class GeneratedWeather:
    """A forecast of the generated weather, as wrong as a real one: it misses passing clouds, and errs on each day."""

    seed: int
    zone: ZoneInfo

    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        days = range(first_slot // SLOTS_A_DAY, (first_slot + count - 1) // SLOTS_A_DAY + 1)
        told = np.concatenate([_forecast_of_utc_day(self.seed, self.zone, day) for day in days], axis=1)
        return Weather(*told[:, first_slot % SLOTS_A_DAY :][:, :count])


@lru_cache(maxsize=64)
def _forecast_of_utc_day(seed: int, zone: ZoneInfo, day: int) -> Floats:
    middles = [datetime.fromtimestamp(day * 86400 + (at + 0.5) * SLOT_SECONDS, zone) for at in range(SLOTS_A_DAY)]
    parts = []
    for when, times in groupby(middles, datetime.date):
        minutes = np.array([at.hour * 60 + at.minute for at in times])
        clouds = cloud_transmission(HOUR_OF_MINUTE, np.random.default_rng([seed, _WEATHER, when.toordinal()])).mean()
        clouds += np.random.default_rng([seed, _FORECAST, when.toordinal()]).normal(0, 0.15)
        solar_w_m2 = _clear_sky(when)[minutes] * np.clip(clouds, 0.05, 1) / KW_PER_KWP_AND_W_M2
        parts.append([_outdoor_c(seed, when, minutes / 60, 1.5), solar_w_m2])
    return np.concatenate(parts, axis=1)


@dataclass(frozen=True)
class GeneratedPrices:
    """Spot prices in EUR with the shape of a still winter's weekday: a cheap night, and two peaks."""

    seed: int
    zone: ZoneInfo

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        days = range(first_slot // SLOTS_A_DAY, (first_slot + count - 1) // SLOTS_A_DAY + 1)
        prices = np.concatenate([_prices_of_utc_day(self.seed, self.zone, day) for day in days])
        return prices[first_slot % SLOTS_A_DAY :][:count]


@lru_cache(maxsize=64)
def _prices_of_utc_day(seed: int, zone: ZoneInfo, day: int) -> Floats:
    return np.array([_price(seed, zone, day * SLOTS_A_DAY + at) for at in range(SLOTS_A_DAY)])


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
