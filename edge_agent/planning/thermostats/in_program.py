"""Puts a thermostat's schedule into the home's program, which leaves it only for a limit or a fleet's signal."""

from dataclasses import replace

import numpy as np

from edge_agent.planning.closed_loop import Response
from edge_agent.planning.heat_store import HeatStore
from edge_agent.planning.plan import SetpointPlan, Shortfall
from edge_agent.planning.problem import Problem
from edge_agent.planning.thermostats.schedule import Band, schedule_setpoints
from edge_agent.snapshot import DeviceState
from sparse_lp.program import Floats, Indices

# In multiples of the dearest price, for each kWh more and for each less, so that no price pays for either.
_MORE_WEIGHT, _LESS_WEIGHT = 0.6, 1.05
_NOTICED_SHARE = 0.15
# A shower cools any tank for a while.
_WORTH_SAYING_K, _WORTH_SAYING_HOURS = 0.3, 2.5


class PlannedThermostat:
    def __init__(
        self, subject: str, response: Response, state: DeviceState, sign: int, band: Band, problem: Problem
    ) -> None:
        """`subject` names the edge of the band, for when the unit cannot keep up. Its own swing is no news."""
        self._traits = response.loop.traits
        self.scheduled = scheduled = schedule_setpoints(response, state.measured.access, sign, band, problem.horizon)
        floor_c = sign * scheduled.plan.floor_c
        is_out_of_range = floor_c < band.edge_c - _WORTH_SAYING_K
        expected_c = np.where(is_out_of_range, band.edge_c, np.minimum(band.edge_c, floor_c - self._traits.droop_k))
        horizon, levels_c = problem.horizon.near, sign * scheduled.levels_c
        is_missed = (expected_c - levels_c > _WORTH_SAYING_K)[: len(horizon.hours)]
        if is_missed @ horizon.hours > _WORTH_SAYING_HOURS:
            worst_k, time = (band.edge_c - levels_c)[: len(is_missed)].max(), horizon.edges[1 + is_missed.argmax()]
            words = f"missed by up to {worst_k:.2f} K, from {horizon.clock(time)}"
            problem.foreseen[subject] = Shortfall(worst_k, words, time)

    def around(self, store: HeatStore) -> HeatStore:
        """The store whose level is the schedule's at the schedule's power, in the band that setpoints can reach."""
        state, drift, plan, levels_c = store.start, store.drift.copy(), self.scheduled.plan, self.scheduled.levels_c
        pushes = store.per_kw * self.scheduled.power_kw[:, None] + store.drift
        for slot, level_c in enumerate(levels_c.tolist()):
            state = store.carry[slot] @ state + pushes[slot]
            drift[slot, 0] += level_c - state[0]
            state[0] = level_c
        low_c, high_c = np.sort(np.array([plan.floor_c, plan.ceiling_c]) + plan.sign * self._traits.offset_k, axis=0)
        low_c, high_c = np.maximum(low_c, store.low), np.minimum(high_c, store.high)
        return replace(store, drift=drift, low=np.minimum(low_c, levels_c), high=np.maximum(high_c, levels_c))

    def setpoints(self, power_kw: Floats, rated_kw: float) -> SetpointPlan:
        """Where the program has left the schedule, the setpoint goes as far that way as it may."""
        plan, more_kw = self.scheduled.plan, power_kw - self.scheduled.power_kw
        noticed_kw = np.clip(self.scheduled.power_kw / 2, 0.02, _NOTICED_SHARE * rated_kw)
        pulls = [more_kw < -noticed_kw, more_kw > _NOTICED_SHARE * rated_kw]
        setpoint_c = np.select(pulls, [plan.floor_c, plan.ceiling_c], plan.setpoint_c)
        return replace(plan, setpoint_c=setpoint_c, is_forced=bool(pulls[0][0] or pulls[1][0]))


def add_power(
    problem: Problem, rated_kw: float, thermostat: PlannedThermostat | None
) -> tuple[Indices, Floats, Floats]:
    """A unit's power, with its least and its most. Under a thermostat, power - more + less = the schedule's."""
    program, least_kw, most_kw = problem.program, np.zeros(problem.slots), np.full(problem.slots, rated_kw)
    if thermostat:
        scheduled_kw = thermostat.scheduled.power_kw
        most_kw = np.maximum(scheduled_kw, rated_kw)
        least_kw[0], most_kw[0] = thermostat.scheduled.first_kw
        rows = program.rows(problem.slots, scheduled_kw, scheduled_kw)
        for sign, weight in (-1, _MORE_WEIGHT), (1, _LESS_WEIGHT):
            program.add(rows, deviation := program.variables(problem.slots), sign)
            problem.ties.add(deviation, weight * problem.price_scale * problem.horizon.hours)
    power = program.variables(problem.slots, least_kw, most_kw)
    problem.add_flexible(power, least_kw, most_kw)
    if thermostat:
        program.add(rows, power)
    return power, least_kw, most_kw
