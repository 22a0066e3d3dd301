"""All that the page is told of the home. Nothing in it changes once it is published."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from enum import Enum, auto

from edge_agent.home.controls import Controls
from edge_agent.runtime.page.agenda import Spell
from edge_agent.runtime.page.savings import Savings
from edge_agent.runtime.status import Status
from protocol.messages.statement import Statement


class Car(Enum):
    AWAY, LEFT_ALONE, CHARGED, HURRIED, PLANNED = (auto() for _ in range(5))


@dataclass(frozen=True)
class View:
    status: Status
    read_at: datetime | None
    load_kw: float | None
    controls: Controls
    """As they are stored, so `opted_out` is the opt-out that does not end."""
    cars: Mapping[str, Car]
    agenda: tuple[Spell, ...]
    savings: Savings | None
    statement: Statement | None
