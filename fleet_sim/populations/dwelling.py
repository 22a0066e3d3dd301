"""One home of a population."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Literal
from zoneinfo import ZoneInfo

from edge_agent.devices import Device
from edge_agent.drivers.simulated.interface import Interface
from edge_agent.drivers.simulated.kinds import Builder
from edge_agent.drivers.simulated.surroundings import Days, Surroundings
from energy_data.weather import WeatherFeed


@dataclass(frozen=True)
class Dwelling:
    name: str
    devices: dict[str, Device]
    days: Days
    weather: Callable[[int, ZoneInfo], WeatherFeed] | None = None
    """Makes its forecast, from the seed and the zone."""
    hardware: Mapping[str, Builder] = field(default_factory=dict)
    flexibility: Literal["ranges", "learned"] = "ranges"
    surroundings: Surroundings | None = None
    """In place of `days`, for a household that answers prices. It has a state, so it serves for one run."""
    interfaces: Mapping[str, Interface] = field(default_factory=dict)
    """For a device that is not listed, one is drawn."""

    @property
    def switched_units(self) -> list[str]:
        """Those that can join load control."""
        return [name for name, device in self.devices.items() if device.room and device.room.setpoint_c is not None]
