"""The program of one home, to which each device adds its part."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan, GridBounds, PlannedCircuit, Shortfall
from edge_agent.planning.ties import Ties
from sparse_lp.program import Choice, Floats, Indices, Program, Signed, Solution

# What a missed kWh costs, in multiples of the dearest price. The order is that of authority: a schedule outranks any
# saving, the resident's wishes outrank a schedule, and the fuse outranks a whole day of missed wishes.
LOOKAHEAD_WEIGHT, SCHEDULE_WEIGHT, RESERVE_WEIGHT, WISH_WEIGHT, GRID_LIMIT_WEIGHT = 4, 20, 100, 400, 50_000
# A schedule's bounds are the promise, and a device's profile is only the way to keep them. But an on/off unit is
# settled before the other devices make room for it, so there the profile must outrank the bounds.
PROFILE_WEIGHT, SWITCHED_PROFILE_WEIGHT = 2, 50
_START_HOURS = 0.04
_WORTH_SAYING, _WORTH_SAYING_OF_A_LIMIT = 0.005, 1e-5
IMPORT_LIMIT, EXPORT_LIMIT = "import limit", "export limit"
MISSED_BY = "missed by {amount} kWh, from {time}"

PlanReader = Callable[[Solution], DevicePlan]
PowerPart = tuple[Indices, Indices, ArrayLike]
"""Slots, variables, and the kW of each."""


@dataclass(frozen=True)
class Miss:
    """Variables for how far a wish is missed. `words` may use {amount} and {time}, that of the first miss."""

    variables: Indices
    cost: Floats
    times: Floats
    words: str
    kind: Literal["sum", "worst"]
    scale: ArrayLike = 1.0


@dataclass
class DeviceParts:
    """What one device has added to the problem."""

    produces: bool
    fixed_kw: Floats
    reach_kw: Floats
    """The least and the most that its variables add to that."""
    consumers: list[PowerPart] = field(default_factory=list)
    producers: list[PowerPart] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)

    def add_power(self, program: Program, rows: Indices, factor: float = 1) -> None:
        """Puts its variables into a row for each slot."""
        for parts, direction in (self.consumers, factor), (self.producers, -factor):
            for slots, variables, kw in parts:
                program.add(rows[slots], variables, np.multiply(direction, kw))

    def power_kw(self, solution: Solution) -> Floats:
        power_kw = self.fixed_kw.copy()
        for parts, sign in (self.consumers, 1), (self.producers, -1):
            for slots, variables, kw in parts:
                np.add.at(power_kw, slots, sign * np.multiply(solution.values[variables], kw))
        return power_kw


class Problem:
    def __init__(
        self, horizon: Horizon, limits: GridBounds, circuits: Sequence[PlannedCircuit], switched_slots: int | None
    ) -> None:
        self.horizon, self.limits, self.circuits, self.switched_slots = horizon, limits, circuits, switched_slots
        self.slots = len(horizon.hours)
        self.parts: dict[str, DeviceParts] = {}
        self.from_production: dict[str, Indices] = {}
        """Charging that must not pass what the home produces, by device. So for the next two."""
        self.from_surplus: dict[str, Indices] = {}
        self.for_the_home: dict[str, Indices] = {}
        self.shared_units: list[tuple[str, str]] = []
        """Pairs of devices that one compressor serves in turn."""
        self.program = Program()
        self.fixed_kw = horizon.load_kw.copy()
        self.flexible_min_kw, self.flexible_max_kw = np.zeros(self.slots), np.zeros(self.slots)
        self.consumers: list[PowerPart] = []
        self.producers: list[PowerPart] = []
        self.balance = np.empty(0, dtype=np.intp)
        """The rows that balance power, once all devices are in."""
        self.grid = Signed(self.balance, self.balance)
        self.peak_room_kw: Callable[[Solution], Floats] = lambda _: np.full(self.slots, np.inf)
        """The import up to which a peak charge stays as it is in a solution."""
        self.misses: dict[str, Miss] = {}
        self.foreseen: dict[str, Shortfall] = {}
        """What a thermostat will miss, whatever the program does."""
        self.notes: list[str] = []
        self.price_scale = horizon.price_scale
        self.ties = Ties(self.program, horizon)
        # An early miss costs more: a late one may never come.
        self.urgency = np.linspace(1.2, 1, self.slots)

    @contextmanager
    def adding(self, name: str, produces: bool = False) -> Iterator[None]:
        """What is added meanwhile is noted as this device's."""
        parts = self.parts.setdefault(name, DeviceParts(produces, np.zeros(self.slots), np.zeros((2, self.slots))))
        before_kw = np.array([self.fixed_kw, self.flexible_min_kw, self.flexible_max_kw])
        consumers, producers, choices = len(self.consumers), len(self.producers), len(self.program.choices)
        yield
        added_kw = np.array([self.fixed_kw, self.flexible_min_kw, self.flexible_max_kw]) - before_kw
        parts.fixed_kw, parts.reach_kw = parts.fixed_kw + added_kw[0], parts.reach_kw + added_kw[1:]
        parts.consumers += self.consumers[consumers:]
        parts.producers += self.producers[producers:]
        parts.choices += self.program.choices[choices:]

    @property
    def is_for_steering(self) -> bool:
        """Whether a gateway will follow the plan, or it only answers what would be best."""
        return self.switched_slots is not None

    def start_cost(self, running_kw: float) -> float:
        """The wear and the cold minutes of a start. Only a running gateway counts them, since no setting names them."""
        if not self.is_for_steering:
            return 0.0
        return _START_HOURS * running_kw * float(np.abs(self.horizon.import_price).mean())

    def add_fixed(self, power_kw: Floats) -> None:
        self.fixed_kw += power_kw

    def add_flexible(
        self, power: Signed | Indices, min_kw: ArrayLike, max_kw: ArrayLike, produces: bool = False
    ) -> None:
        every_slot = np.arange(self.slots)
        if isinstance(power, Signed):
            self.consumers.append((every_slot, power.positive, 1))
            self.producers.append((every_slot, power.negative, 1))
        else:
            (self.producers if produces else self.consumers).append((every_slot, power, 1))
        self.widen(min_kw, max_kw)

    def widen(self, min_kw: ArrayLike, max_kw: ArrayLike) -> None:
        self.flexible_min_kw += np.asarray(min_kw, dtype=float)
        self.flexible_max_kw += np.asarray(max_kw, dtype=float)

    def power_miss(self, name: str, weight: ArrayLike, words: str) -> Indices:
        """kW in each slot, reported in kWh."""
        weights = np.multiply(weight, self.horizon.hours * self.urgency)
        return self._miss(name, weights, self.horizon.edges[:-1], words, "sum", self.horizon.hours)

    def level_miss(self, name: str, weight_per_hour: float, words: str, most: ArrayLike = np.inf) -> Indices:
        """A level outside its band at each slot's end, reported at its worst."""
        weights = weight_per_hour * self.horizon.hours * self.urgency
        return self._miss(name, weights, self.horizon.edges[1:], words, "worst", 1.0, most)

    def deadline_miss(self, name: str, weight: float, deadlines: Floats, words: str) -> Indices:
        return self._miss(name, np.full(len(deadlines), weight), deadlines, words, "sum", 1.0)

    def _miss(
        self,
        name: str,
        weights: Floats,
        times: Floats,
        words: str,
        kind: Literal["sum", "worst"],
        scale: ArrayLike,
        most: ArrayLike = np.inf,
    ) -> Indices:
        cost = weights * self.price_scale
        self.misses[name] = Miss(
            self.program.variables(len(cost), upper=most, cost=cost), cost, times, words, kind, scale
        )
        return self.misses[name].variables

    def penalties(self, solution: Solution) -> float:
        return float(sum(solution.values[miss.variables] @ miss.cost for miss in self.misses.values()))

    def shortfalls(self, solution: Solution) -> dict[str, Shortfall]:
        found = dict(self.foreseen)
        for name, miss in self.misses.items():
            missed = np.multiply(solution.values[miss.variables], miss.scale)
            amount = float(missed.sum() if miss.kind == "sum" else missed.max())
            if amount > (_WORTH_SAYING_OF_A_LIMIT if name.endswith(" limit") else _WORTH_SAYING):
                time = float(miss.times[np.argmax(missed > missed.max() / 100)])
                words = miss.words.format(amount=f"{max(amount, 0.01):.2f}", time=self.horizon.clock(time))
                found[name] = Shortfall(amount, words, time)
        return found
