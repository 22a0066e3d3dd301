"""Programmes, one folder each. A programme turns an operator's request into signals."""

from datetime import datetime
from typing import Protocol


class Programme(Protocol):
    def step(self, now: datetime) -> None:
        """Look at the fleet, and send whatever signals are due."""
