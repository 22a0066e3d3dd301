"""A thermostat, its unit and what that heats, as one closed loop from setpoints to power.

Temperatures here carry the unit's sign, so cooling reads like heating.
"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from sparse_lp.program import Floats


@dataclass(frozen=True)
class Traits:
    """How a thermostat answers its setpoint. A gap is the setpoint less the temperature."""

    offset_k: float
    """The mean temperature less the setpoint, while the unit keeps up."""
    droop_k: float
    """The gap at the low point of its swing."""
    overshoot_k: float
    lag_hours: float = 0.0
    safe_gap_k: float = np.inf
    """The widest gap that is trusted not to call a backup heater."""
    backup_gap_k: float = np.inf
    """The narrowest that has called one."""
    backup_kw: float = 0.0


class Loop(Protocol):
    """Steps many candidates at once, with a row for each."""

    @property
    def edges(self) -> Floats: ...
    @property
    def start(self) -> Floats: ...
    @property
    def traits(self) -> Traits: ...

    def over(self, edges: Floats) -> Self:
        """The same loop in longer steps, whose edges are among its own."""

    def step(self, at: int, states: Floats, setpoints_c: Floats) -> tuple[Floats, Floats]:
        """The states after a step, and its mean electric power."""

    def levels_c(self, states: Floats) -> Floats:
        """With a column for each scenario."""

    def stored_kwh(self, states: Floats) -> Floats:
        """The electricity that the heat in store would take, from an arbitrary zero."""


@dataclass(frozen=True)
class Response:
    """What is known of one thermostat when a plan is made."""

    loop: Loop
    error: float | None
    """The model's recent error, as a share of the unit's power. With none, only comfort moves the setpoint."""
    battery_rebate: Floats | None = None
    """By slot of the loop: how much less than the import price a kWh costs, in a home with a battery."""


@dataclass(frozen=True)
class Run:
    """By step. `levels_c` is at each step's end, with a column for each scenario."""

    setpoints_c: Floats
    power_kw: Floats
    levels_c: Floats
    last_state: Floats


def lagging_c(loop: Loop, at: int, before_c: Floats, setpoints_c: Floats) -> Floats:
    """The mean setpoint that the thermostat acts on in a step."""
    late_share = min(loop.traits.lag_hours * 3600 / float(loop.edges[at + 1] - loop.edges[at]), 1)
    return setpoints_c + late_share * (before_c - setpoints_c) if late_share else setpoints_c


def run(loop: Loop, present_c: float, schedules_c: Floats) -> list[Run]:
    """One for each row of setpoints."""
    states, before_c = np.tile(loop.start, (len(schedules_c), 1)), np.full(len(schedules_c), present_c)
    powers_kw, levels_c = [], []
    for at, setpoints_c in enumerate(schedules_c.T):
        states, power_kw = loop.step(at, states, lagging_c(loop, at, before_c, setpoints_c))
        powers_kw.append(power_kw)
        levels_c.append(loop.levels_c(states))
        before_c = setpoints_c
    parts = schedules_c, np.stack(powers_kw, axis=1), np.stack(levels_c, axis=1), states
    return [Run(*each) for each in zip(*parts, strict=True)]


def means_over(values: Floats, fine_edges: Floats, edges: Floats) -> Floats:
    """Along the first axis."""
    firsts, last = np.searchsorted(fine_edges, edges[:-1]), np.searchsorted(fine_edges, edges[-1])
    sums = np.add.reduceat((values.T * np.diff(fine_edges)).T[:last], firsts)
    return np.asarray((sums.T / np.diff(edges)).T)
