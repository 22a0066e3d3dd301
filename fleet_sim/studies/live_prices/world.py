"""The homes and the market of a run with dynamic prices."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.fleet.market import Market
from aggregator.programs.pricing.retail.model import Customers, relative_rise
from aggregator.programs.pricing.terms import FleetPricing, RetailPricing
from aggregator.settings import AggregatorSettings
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, GeneratedWeather
from edge_agent.drivers.simulated.surroundings import Conditions, DayByDay, Surroundings
from edge_agent.programs.pricing.program import HomePricing
from energy_data.prices import PriceFeed
from energy_data.weather import Weather
from fleet_sim.households.elastic import draw_customers
from fleet_sim.households.fuzzy import FuzzyHomes
from fleet_sim.populations.generated import GeneratedHomes, Shares
from fleet_sim.simulation.lockstep import Lockstep, lockstep
from fleet_sim.simulation.scenario import Scenario, World
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.slots import Floats, from_epoch

FIRST_DAY, ZONE = date(2025, 1, 13), ZoneInfo("Europe/Berlin")
FUZZY, ELASTIC, PLANNER = "fuzzy", "elastic", "planner"
_CYCLE_SECONDS, _ELASTIC_SIZE_KW = 300, 0.7
# Fuzzy homes answer between 4 and 7 cents. This puts that within the night's markups.
_CENTS_A_EURO = 30
_PLANNED = Shares(pv=0, battery=0, heat_pump=1, chp=0, water_heater=0, ev=0, appliance=0)
HourlyPrice = Callable[[int], float]
"""For an hour, numbered from the Unix epoch."""
Habit = Callable[[int, float, float, float], float]
"""From the hour, its price, the outdoor temperature and the load before, to the load in kW."""
_WHIM = 0.05


@dataclass(frozen=True)
class MarkedUp:
    wholesale: PriceFeed
    markup: float

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        return self.markup * self.wholesale.prices(first_slot, count, now)


class SimulatedMarket(Market):
    def __init__(self, seed: int) -> None:
        super().__init__(AggregatorSettings(timezone=ZONE.key), Path(), None)
        self._day_ahead = DayAheadMarket(GeneratedPrices(seed, ZONE), ZONE)
        self._forecast = GeneratedWeather(seed, ZONE)

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        return self._day_ahead.prices(first_slot, count, now)

    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        return self._forecast.weather(first_slot, count, now)


class Resident:
    """A household in a running home. Each hour it reads the price from its gateway, and sets its load."""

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


def _fuzzy_habit(home: FuzzyHomes) -> Habit:
    return lambda _, price, outdoor_c, kw: float(home.next_kw(np.array([kw]), _CENTS_A_EURO * price, outdoor_c)[0])


def _elastic_habit(customer: Customers, wholesale: HourlyPrice) -> Habit:
    def load_kw(hour: int, price: float, _outdoor_c: float, _previous_kw: float) -> float:
        rise: Floats = relative_rise(np.array(price), np.array(wholesale(hour)), price)
        return float(customer.answer(rise).load_kw[0, datetime.fromtimestamp(3600 * hour, ZONE).hour])

    return load_kw


def hourly(feed: PriceFeed, otherwise: HourlyPrice = lambda _: np.nan) -> HourlyPrice:
    def price(hour: int) -> float:
        mean = float(feed.prices(4 * hour, 4, from_epoch(3600 * hour)).mean())
        return otherwise(hour) if np.isnan(mean) else mean

    return price


def priced_world(kinds: list[str], start: date, days: int, markup: float, seed: int) -> World:
    """A home's own tariff is the plain one. Planner homes have a heat pump, and the others no device."""
    population = GeneratedHomes(kind="generated", count=len(kinds), shares=_PLANNED)
    scenario = Scenario(timezone=ZONE.key, start=start, days=days, history_days=2, homes=population)
    wholesale, dwellings = GeneratedPrices(seed, ZONE), population.dwellings(seed, Path(), scenario.moment(0))
    plain = MarkedUp(wholesale, markup)
    for at, (kind, dwelling) in enumerate(zip(kinds, dwellings, strict=True)):
        if kind != PLANNER:
            rng = np.random.default_rng([seed, at])
            if kind == FUZZY:
                habit = _fuzzy_habit(FuzzyHomes.draw(1, rng))
            else:
                habit = _elastic_habit(draw_customers(1, rng, _ELASTIC_SIZE_KW), hourly(wholesale))
            resident = Resident(habit, DayByDay(dwelling.days, ZONE), hourly(plain), rng)
            dwellings[at] = replace(dwelling, devices={}, surroundings=resident)
    return World(scenario, seed, dwellings, plain, _CYCLE_SECONDS)


@contextmanager
def priced_fleet(world: World, broker: BrokerAddress, pricing: FleetPricing | RetailPricing) -> Iterator[Lockstep]:
    """Each resident sees the price that has reached the home's gateway."""
    with lockstep(world, broker, SimulatedMarket(world.seed), pricing) as fleet:
        for dwelling, gateway in zip(world.dwellings, fleet.gateways, strict=True):
            if isinstance(resident := dwelling.surroundings, Resident):
                resident.price = hourly(gateway.program(HomePricing), otherwise=resident.price)
        yield fleet
