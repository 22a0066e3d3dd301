"""How a programme lends its devices to bids. Bidding knows no programme by name, and no two share a device."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import NamedTuple

from aggregator.programs.base import Programme
from hearth_runtime.slots import Floats
from protocol.messages.load_control import Instruction, Tender


class Supply(NamedTuple):
    shed_kw: Floats
    """In each quarter-hour of the tender, and all at once."""
    costs: Sequence[float]
    """What a kWh costs in each of some equal parts of that, from the first that would be used."""
    limit: str = ""
    """Why there is no more."""


class Sold(NamedTuple):
    shed_kw: Floats
    limit: str = ""
    """Why that is less than was instructed."""


class Supplier(Programme, ABC):
    """`supply` and `prepare` return the slow work, which runs off the loop. A refusal is an `InputError`."""

    def is_ready(self, now: datetime) -> bool:
        """False for a moment while the homes' word is on its way."""
        return True

    @abstractmethod
    def check_free(self, tender: Tender, now: datetime) -> None: ...

    @abstractmethod
    def supply(self, tender: Tender, share: float, now: datetime) -> Callable[[], Supply]:
        """`share` is the part of the capacity to offer."""

    @abstractmethod
    def prepare(
        self, tender: Tender, instruction: Instruction, now: datetime
    ) -> Callable[[], Callable[[datetime], int]]:
        """For this supplier's part of an instruction. What the slow work returns makes the event, on the loop."""

    @abstractmethod
    def sold(self, tender_id: str) -> Sold | None:
        """What the tender's event is expected to deliver, even after a restart."""
