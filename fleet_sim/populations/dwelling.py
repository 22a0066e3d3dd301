"""One home of a population."""

from collections.abc import Callable
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from edge_agent.devices import Device
from edge_agent.drivers.simulated.surroundings import Days
from protocol.weather import WeatherFeed


@dataclass(frozen=True)
class Dwelling:
    name: str
    devices: dict[str, Device]
    days: Days
    weather: Callable[[int, ZoneInfo], WeatherFeed] | None = None
    """Makes its forecast, from the seed and the zone."""
