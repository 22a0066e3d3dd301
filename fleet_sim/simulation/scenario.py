"""A scenario's file, and the world that it describes. docs/simulator.md describes each key."""

import math
import zlib
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from itertools import chain, repeat
from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from aggregator.fleet.groups import FLEET, MOST_GROUPS, Group, GroupName, checked_tree
from aggregator.programs.load_control.event import DEFAULT_REBOUND
from aggregator.programs.load_control.live.requests import RECOVERY_MINUTES, SLOT_MINUTES, Window, minute_of
from aggregator.programs.load_control.methods import Method
from edge_agent.drivers.installation import Timing
from edge_agent.drivers.limits import Grid
from edge_agent.drivers.simulated.catalogue import drawn_interfaces
from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices
from edge_agent.drivers.simulated.home import SimulatedHome
from edge_agent.drivers.simulated.interface import Interface
from edge_agent.drivers.simulated.surroundings import DayByDay
from edge_agent.forecast.outlook import Outside
from edge_agent.home.settings import HomeSettings, Membership
from edge_agent.home.tariff import Tariff, TariffPrices
from edge_agent.snapshot import IntervalRecord
from energy_data.prices import PriceFeed, read_prices
from fleet_sim.populations import Population
from fleet_sim.populations.dwelling import Dwelling
from fleet_sim.populations.heat_wave import HeatWaveHomes
from fleet_sim.simulation.truth import Truth, watch
from hearth_runtime.errors import InputError
from hearth_runtime.settings import Section, ZoneName, load_settings
from hearth_runtime.slots import SLOT_SECONDS, Floats, slot_of, start_of
from hearth_runtime.timetable import ClockTime, seconds_of_day

DEMO = Path(__file__).parents[1] / "demo.toml"
CYCLE_SECONDS = 60
_HARDWARE_STREAM, _IDLE_STREAM = 101, 102
_MINUTES_TO_JOIN = 5


class FleetSettings(Section):
    limit_kw: float | None = Field(None, ge=0, le=1e9)
    limit_share: float | None = Field(None, gt=0, le=100)
    target_blend: float | None = Field(None, ge=0, le=1)
    train: bool = False
    idle_share: float = Field(0, ge=0, le=1)

    @model_validator(mode="after")
    def _one_limit(self) -> Self:
        if sum(each is not None for each in (self.limit_kw, self.limit_share, self.target_blend)) > 1:
            raise ValueError("give only one of limit_kw, limit_share and target_blend")
        return self


class ScenarioGroup(Group):
    homes: int = Field(0, ge=0)


class EventSettings(Section):
    start: ClockTime
    minutes: int = Field(ge=SLOT_MINUTES, le=720, multiple_of=SLOT_MINUTES)
    shed_kw: float | None = Field(None, gt=0, le=1e9)
    share_of_capacity: float = Field(0.7, gt=0, le=10)
    dropout_share: float = Field(0, ge=0, le=1)
    precondition_minutes: int = Field(0, ge=0, le=360)
    recovery_minutes: int = Field(RECOVERY_MINUTES, ge=0, le=720)
    rebound: float = Field(DEFAULT_REBOUND, ge=1, le=100)
    method: Method = Method.STACK

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if {"shed_kw", "share_of_capacity"} <= self.model_fields_set:
            raise ValueError("give shed_kw or share_of_capacity, not both")
        if seconds_of_day(self.start) % SLOT_SECONDS:
            raise ValueError("start must be on a quarter-hour")
        return self

    def window(self, run_start: datetime, zone: ZoneInfo) -> Window:
        """The window begins when the local clock first shows `start`."""
        start = datetime.combine(run_start.astimezone(zone).date(), self.start, zone)
        timing = self.model_dump(include=Window.model_fields.keys() - {"start"})
        return Window(start=start + timedelta(days=start < run_start), **timing)


class Scenario(Section):
    title: str = "A simulated fleet"
    credit: str = ""
    timezone: ZoneName
    start: date = Field(ge=date(2001, 1, 1), lt=date(2198, 1, 1))
    start_hour: int = Field(0, ge=0, le=23)
    days: int = Field(1, ge=1, le=366)
    hours: int | None = Field(None, ge=1, le=24)
    history_days: int = Field(14, ge=0, le=60)
    homes: Population
    grid: Grid = Grid()
    tariff: Tariff = Tariff()
    fleet: FleetSettings = FleetSettings()
    groups: Annotated[dict[GroupName, ScenarioGroup], AfterValidator(checked_tree)] = Field({}, max_length=MOST_GROUPS)
    event: EventSettings | None = None

    @model_validator(mode="after")
    def _fits_the_run(self) -> Self:
        if self.hours is not None and "days" in self.model_fields_set:
            raise ValueError("give days or hours, not both")
        if self.fleet.target_blend is not None and self.days > 30:
            raise ValueError("a target lasts at most 30 days")
        if self.event is not None:
            if not isinstance(self.homes, HeatWaveHomes):
                raise ValueError('an event needs homes that have joined load control. Set homes.kind = "heat_wave"')
            steered = self.event.window(self.moment(0), ZoneInfo(self.timezone)).steered_minutes
            if not minute_of(self.moment(0)) + _MINUTES_TO_JOIN <= steered.start < steered.stop <= minute_of(self.end):
                raise ValueError(
                    "the event, with its lead and its recovery, must lie within the run. Change start_hour or hours"
                )
        return self

    @property
    def end(self) -> datetime:
        return self.moment(self.days) if self.hours is None else self.moment(0) + timedelta(hours=self.hours)

    @field_validator("tariff")
    @classmethod
    def _no_live_feed(cls, tariff: Tariff) -> Tariff:
        if tariff.feed or tariff.export_feed:
            raise ValueError("a scenario cannot use a live feed. Save the prices to a file, and set prices_file")
        return tariff

    def moment(self, day: int) -> datetime:
        local = datetime.combine(self.start + timedelta(day), time(self.start_hour), ZoneInfo(self.timezone))
        return local.astimezone(UTC)


@dataclass(frozen=True)
class World:
    """All that the three cases have in common."""

    scenario: Scenario
    seed: int
    dwellings: list[Dwelling]
    spot: PriceFeed
    cycle_seconds: int = CYCLE_SECONDS
    report_seconds: int = SLOT_SECONDS

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.scenario.timezone)

    @property
    def start(self) -> datetime:
        return self.scenario.moment(0)

    @property
    def end(self) -> datetime:
        return self.scenario.end

    @property
    def slots(self) -> range:
        return range(slot_of(self.start), slot_of(self.end))

    @property
    def home_groups(self) -> dict[str, str]:
        """Each group takes the next of the homes, and the rest are in the fleet alone."""
        dealt = chain(*(repeat(name, group.homes) for name, group in self.scenario.groups.items()), repeat(FLEET))
        return {dwelling.name: group for dwelling, group in zip(self.dwellings, dealt, strict=False)}

    @property
    def idle_homes(self) -> set[str]:
        """Those that accept every schedule and follow none."""
        count = math.ceil(round(self.scenario.fleet.idle_share * len(self.dwellings), 6))
        order = np.random.default_rng([self.seed, _IDLE_STREAM]).permutation(len(self.dwellings))
        return {self.dwellings[at].name for at in order[:count]}

    def outside(self, dwelling: Dwelling) -> Outside:
        prices = TariffPrices(self.scenario.tariff, DayAheadMarket(self.spot, self.zone), self.zone)
        return Outside(prices, dwelling.weather(self.seed, self.zone) if dwelling.weather else None)

    def prices(self) -> tuple[Floats, Floats]:
        """The import price and the export price in each slot."""
        spot = self.spot.prices(self.slots.start, len(self.slots), self.end)
        return self.scenario.tariff.prices(self.slots.start, spot, self.zone)

    def settings(self, dwelling: Dwelling, membership: Membership | None = None) -> HomeSettings:
        return HomeSettings(
            timezone=self.scenario.timezone,
            grid=self.scenario.grid,
            tariff=self.scenario.tariff,
            devices=dwelling.devices,
            timing=Timing(cycle_seconds=self.cycle_seconds, report_seconds=self.report_seconds),
            aggregator=membership,
        )

    def house(self, dwelling: Dwelling) -> tuple[SimulatedHome, list[IntervalRecord], Truth]:
        """The same hardware in the same state at each call, its history, and the record of what it then does."""
        seed, settings = self._hardware_seed(dwelling), self.settings(dwelling)
        surroundings = dwelling.surroundings or DayByDay(dwelling.days, self.zone)
        house = SimulatedHome(settings, surroundings, seed, self.start, hardware=dwelling.hardware)
        history = house.live_through_past(self.scenario.history_days)
        return house, history, watch(house, settings, self.slots)

    def interfaces(self, dwelling: Dwelling) -> dict[str, Interface]:
        return drawn_interfaces(self.settings(dwelling), self._hardware_seed(dwelling)) | dict(dwelling.interfaces)

    def _hardware_seed(self, dwelling: Dwelling) -> list[int]:
        return [self.seed, _HARDWARE_STREAM, zlib.crc32(dwelling.name.encode())]

    def start_delay_s(self, dwelling: Dwelling) -> float:
        return zlib.crc32(f"{self.seed} {dwelling.name}".encode()) % Timing().start_spread_seconds


def generated_world(scenario: Scenario, seed: int, data_dir: Path = Path()) -> World:
    """The scenario's homes under generated prices."""
    dwellings = scenario.homes.dwellings(seed, data_dir, scenario.moment(0))
    if (grouped := sum(group.homes for group in scenario.groups.values())) > len(dwellings):
        raise InputError(f"[groups] hold {grouped} homes, and the scenario has only {len(dwellings)}")
    # A real gateway reports each minute. That takes time, and matters only where the meter has something to correct.
    report_seconds = CYCLE_SECONDS if scenario.groups or scenario.fleet.idle_share else SLOT_SECONDS
    prices = GeneratedPrices(seed, ZoneInfo(scenario.timezone))
    return World(scenario, seed, dwellings, prices, report_seconds=report_seconds)


def load_world(path: Path, data_dir: Path | None, seed: int) -> World:
    """Files that the scenario names are looked for in `data_dir`, by default beside it."""
    scenario, data_dir = load_settings(path, Scenario), data_dir or path.parent
    world = generated_world(scenario, seed, data_dir)
    if scenario.tariff.prices_file is None:
        return world
    prices_path = data_dir / scenario.tariff.prices_file.expanduser()
    world = replace(world, spot=read_prices(prices_path, world.zone))
    for missing in np.flatnonzero(np.isnan(world.prices()[0])):
        when = start_of(world.slots[missing]).astimezone(world.zone).isoformat()
        raise InputError(f"{prices_path}: has no price for {when}. Change start or days in {path}")
    return world
