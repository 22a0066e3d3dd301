"""Holds devices to the profiles that came with a schedule, as far as the schedule's bounds and all wishes allow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edge_agent.planning.choices import OneProfile
from edge_agent.planning.problem import PROFILE_WEIGHT, SWITCHED_PROFILE_WEIGHT, PowerPart, Problem
from edge_agent.planning.switching import OnOff
from protocol.models.devices.profiles import CHECKED_SLOTS
from sparse_lp.program import Choice, Floats, Indices
from sparse_lp.solver import Solver


@dataclass(frozen=True)
class DeviceParts:
    """What one device has added to the problem."""

    consumers: Sequence[PowerPart]
    producers: Sequence[PowerPart]
    choices: range


class ProfileRows:
    def __init__(self, problem: Problem, parts: Mapping[str, DeviceParts]) -> None:
        self._problem, self._parts = problem, parts
        self._own_choices = list(problem.program.choices)
        # The choice of a tier comes before those of the devices.
        self._first_choice = len(self._own_choices) - sum(len(own.choices) for own in parts.values())
        self._rows: dict[str, Indices] = {}

    def hold(self, profiles_kw: Mapping[str, Floats], solver: Solver) -> None:
        """They replace those held before. Each has a value for every slot, and binds only while it is checked."""
        problem = self._problem
        problem.program.choices[:] = self._own_choices
        for name, profile_kw in profiles_kw.items():
            if name not in self._rows:
                self._rows[name] = self._add_rows(name)
            for at in (self._first_choice + each for each in self._parts[name].choices):
                problem.program.choices[at] = self._favouring(self._own_choices[at], profile_kw)
        for name, rows in self._rows.items():
            slack_kw = np.where((np.arange(problem.slots) < CHECKED_SLOTS) & (name in profiles_kw), 0, np.inf)
            solver.set_row_bounds(rows, profiles_kw.get(name, 0) - slack_kw, profiles_kw.get(name, 0) + slack_kw)

    def _add_rows(self, name: str) -> Indices:
        """power + miss below - miss above = profile"""
        problem, own = self._problem, self._parts[name]
        rows = problem.program.rows(problem.slots, -np.inf, np.inf)
        for parts, sign in (own.consumers, 1), (own.producers, -1):
            for slots, variables, kw in parts:
                problem.program.add(rows[slots], variables, np.multiply(sign, kw))
        for side, sign in ("less", 1), ("more", -1):
            miss = problem.power_miss(f"{name} draws {side} than asked", PROFILE_WEIGHT, "{amount} kWh, from {time}")
            problem.program.add(rows, miss, sign)
        return rows

    def _favouring(self, choice: Choice, profile_kw: Floats) -> Choice:
        if isinstance(choice, OneProfile):
            return replace(choice, profiles_kw=[profile_kw, *choice.profiles_kw])
        if not isinstance(choice, OnOff):
            return choice
        problem, is_asked = self._problem, np.abs(profile_kw) > abs(choice.grid_kw) / 2
        stake = SWITCHED_PROFILE_WEIGHT * problem.price_scale * abs(choice.grid_kw) * problem.horizon.hours
        stake = stake * problem.urgency * (np.arange(problem.slots) < CHECKED_SLOTS)
        return replace(choice, running_cost=choice.running_cost + np.where(is_asked, -stake, stake))
