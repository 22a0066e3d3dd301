"""What the gateway needs from whatever reaches the hardware."""

from collections.abc import Mapping
from datetime import datetime
from typing import Protocol

from edge_agent.snapshot import Command, Measurement


class Driver(Protocol):
    def read(self, now: datetime) -> Mapping[str, Measurement]:
        """Measurements by device name, with the main meter under `GRID` and any outdoor sensor under `OUTDOOR`."""

    def write(self, device: str, command: Command | None, now: datetime) -> None:
        """None returns the device to its normal mode."""
