"""What a programme is to a gateway. The cycle and the uplink call these hooks, and know no programme by name."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import ClassVar

import numpy as np

from edge_agent.forecast.outlook import Outlook
from edge_agent.home.controls import Controls
from edge_agent.home.settings import HomeSettings, Membership
from edge_agent.home.tariff import HomePrices
from edge_agent.planning.plan import DevicePlan, GridBounds, Plan
from edge_agent.planning.planner import HomePlanner
from edge_agent.programs.freshness import SignalClock
from edge_agent.snapshot import Snapshot
from edge_agent.store import Store
from edge_agent.store.recorder import SlotProgress
from hearth_runtime.slots import Floats
from protocol.messages import Message


@dataclass(frozen=True)
class MemberHome:
    """A home in a fleet, as each of its programmes is given it at the start."""

    home: HomeSettings
    membership: Membership
    store: Store
    clock: SignalClock


@dataclass(slots=True)
class Cycle:
    """What one cycle decides from. `home` has the resident's comfort settings."""

    home: HomeSettings
    controls: Controls
    snapshot: Snapshot
    progress: SlotProgress
    aggregator_online: bool


@dataclass(frozen=True)
class BoundedPlan:
    plan: Plan
    bounds: GridBounds | None
    """On each whole slot's mean. The devices are steered to keep those of the present slot."""


@dataclass(frozen=True)
class OwnPlan(BoundedPlan):
    """The home's cheapest plan within the bounds of all its programmes."""

    outlook: Outlook
    planner: HomePlanner

    def age(self, now: datetime) -> timedelta:
        return now - self.outlook.snapshot.time


@dataclass(frozen=True)
class Withheld:
    """Power that a programme takes off the meter. The other devices must go on as if it were still drawn."""

    kw: float
    slot_kwh: float
    """In this slot so far."""


@dataclass(frozen=True)
class Share:
    """Something that leaves the home, for the resident's page. `key` in `[aggregator]` switches it."""

    title: str
    what: str
    is_shared: bool = True
    key: str = ""
    obstacle: str = ""
    """Why this home cannot share it, or nothing."""
    on: bool | str = True
    off: bool | str = False


def slot_means_kw(plan: Plan, outlook: Outlook) -> Floats:
    """A message speaks of whole slots, but a plan starts part-way through one."""
    return np.append(outlook.progress.slot_mean_kw(plan.grid_kw[0]), plan.grid_kw[1:])


class HomeProgram:
    """Each hook does nothing until it is overridden. Where two programmes disagree, the first in the registry holds."""

    joined_by: ClassVar[str] = ""
    """The switch in `[aggregator]`, and in `Health`, by which a home joins. With none, every member takes part."""
    takes: ClassVar[tuple[type[Message], ...]] = ()
    sets_clock: ClassVar[tuple[type[Message], ...]] = ()
    """Of `takes`, the signals whose signature sets `member.clock`. The programme times them by that clock."""
    warnings: tuple[str, ...] = ()
    """Of the last plan."""

    def __init__(self, member: MemberHome) -> None:
        self.member = member
        self.outgoing: list[Message] = []

    # The uplink calls these.

    def take(self, message: Message, now: datetime) -> bool:
        """Takes one of `takes`, or raises a `Refusal`. True has the home plan again at once."""
        return False

    def take_outgoing(self, now: datetime) -> list[Message]:
        """Each message goes up on the channel that has its type's name."""
        outgoing, self.outgoing = self.outgoing, []
        return outgoing

    def reconnect(self) -> None:
        """The aggregator has come within reach, and may have missed messages."""

    def needs_cycle(self, now: datetime) -> bool:
        """True runs a cycle at once, with no new plan."""
        return False

    # A cycle calls these, in this order.

    def start_cycle(self, now: datetime) -> None:
        """Fixes which signals the cycle acts on."""

    def needs_plan(self, cycle: Cycle) -> bool:
        return False

    def plan_prices(self, own: HomePrices) -> HomePrices:
        """The prices to plan by. Only this hook is called just once, at the start."""
        return own

    def bounds(self, cycle: Cycle, planner: HomePlanner, outlook: Outlook) -> GridBounds | None:
        """On the mean grid power of each slot from the present one, for a new plan to keep."""
        return None

    def note_plan(self, cycle: Cycle, own: OwnPlan, is_revision: bool) -> None:
        """A revision is made for a change. Any other plan is made only because a slot has begun."""

    def awaits_signal(self, cycle: Cycle) -> bool:
        """True has the devices go on as they were in this cycle."""
        return False

    def alternative(self, cycle: Cycle) -> BoundedPlan | None:
        """A plan to follow in place of the home's own: the same object for as long as it holds."""
        return None

    def withheld(self, cycle: Cycle) -> Withheld | None:
        return None

    def is_broken_by(self, cycle: Cycle, slot_mean_kw: float) -> bool:
        """True if the slot, as it is going, breaks a promise. The home then plans again."""
        return False

    def wishes_kw(self, cycle: Cycle, outlook: Outlook | None) -> dict[str, float]:
        """For single devices, in place of the plan's. The guard still checks them."""
        return {}

    def withdraw(self, snapshot: Snapshot, reason: str) -> None:
        """The devices are no longer steered, so the programme takes back what it cannot keep."""

    def expiries(self, now: datetime) -> Iterable[datetime]:
        """Of the signals that steer the home, by the home's own clock. No command outlasts the next one."""
        return ()

    def is_in_event(self, now: datetime) -> bool:
        """True keeps the slot out of what the forecast learns as usual."""
        return False

    # The status and the resident's page call these.

    def reason(self, device: str, steered_by: DevicePlan | None, now: datetime) -> str:
        """Why the device does what it does, if this programme is the cause."""
        return ""

    def status(self, controls: Controls, now: datetime) -> dict[str, object]:
        """The programme's fields of `Status`."""
        return {}

    @classmethod
    def shares(cls, home: HomeSettings, membership: Membership) -> list[Share]:
        """Listed whether or not the home has joined. docs/security.md has the same list."""
        return []
