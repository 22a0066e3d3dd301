"""The homes and the market of a run with dynamic prices."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.fleet.market import Market
from aggregator.programs.pricing.terms import FleetPricing, RetailPricing
from aggregator.settings import AggregatorSettings
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, GeneratedWeather
from edge_agent.drivers.simulated.surroundings import DayByDay
from edge_agent.programs.pricing.program import HomePricing
from energy_data.prices import PriceFeed
from energy_data.weather import Weather
from fleet_sim.households.elastic import draw_customers
from fleet_sim.households.fuzzy import FuzzyHomes
from fleet_sim.households.residents import HourlyPrice, Resident, elastic_habit, fuzzy_habit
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


@dataclass(frozen=True)
class MarkedUp:
    wholesale: PriceFeed
    markup: float

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        return self.markup * self.wholesale.prices(first_slot, count, now)


class SimulatedMarket(Market):
    def __init__(self, seed: int) -> None:
        super().__init__(AggregatorSettings(timezone=ZONE.key), Path(), None)
        self._day_ahead, self._forecast = (
            DayAheadMarket(GeneratedPrices(seed, ZONE), ZONE),
            GeneratedWeather(seed, ZONE),
        )

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        return self._day_ahead.prices(first_slot, count, now)

    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        return self._forecast.weather(first_slot, count, now)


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
            habit = (
                fuzzy_habit(FuzzyHomes.draw(1, rng), _CENTS_A_EURO)
                if kind == FUZZY
                else elastic_habit(draw_customers(1, rng, _ELASTIC_SIZE_KW), hourly(wholesale), ZONE)
            )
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
