"""One home of a population."""

from dataclasses import dataclass

from edge_agent.devices import Device
from edge_agent.drivers.surroundings import Days


@dataclass(frozen=True)
class Dwelling:
    name: str
    devices: dict[str, Device]
    days: Days
