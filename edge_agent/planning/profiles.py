"""Holds devices to the profiles that came with a schedule, as far as the schedule's bounds and all wishes allow."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from edge_agent.planning.choices import OneProfile
from edge_agent.planning.problem import PROFILE_WEIGHT, SWITCHED_PROFILE_WEIGHT, Problem
from edge_agent.planning.switching import OnOff
from protocol.models.devices.profiles import CHECKED_SLOTS
from sparse_lp.program import Choice, Floats, Indices
from sparse_lp.solver import Solver


class ProfileRows:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._own_choices = problem, list(problem.program.choices)
        self._rows: dict[str, Indices] = {}

    def hold(self, profiles_kw: Mapping[str, Floats], solver: Solver) -> None:
        """They replace those held before. Each has a value for every slot, and binds only while it is checked."""
        problem = self._problem
        problem.program.choices[:] = self._own_choices
        for name, profile_kw in profiles_kw.items():
            if name not in self._rows:
                self._rows[name] = self._add_rows(name)
            for at, choice in enumerate(self._own_choices):
                if any(choice is own for own in problem.parts[name].choices):
                    problem.program.choices[at] = self._favouring(choice, profile_kw)
        for name, rows in self._rows.items():
            slack_kw = np.where((np.arange(problem.slots) < CHECKED_SLOTS) & (name in profiles_kw), 0, np.inf)
            solver.set_row_bounds(rows, profiles_kw.get(name, 0) - slack_kw, profiles_kw.get(name, 0) + slack_kw)

    def _add_rows(self, name: str) -> Indices:
        """power + miss below - miss above = profile"""
        problem = self._problem
        rows = problem.program.rows(problem.slots, -np.inf, np.inf)
        problem.parts[name].add_power(problem.program, rows)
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
