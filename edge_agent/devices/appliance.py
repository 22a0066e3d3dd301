"""An appliance that runs its programme once, unbroken, within a window."""

from dataclasses import replace
from datetime import datetime
from functools import cached_property
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from edge_agent.devices.kind import RUNNING_KW, STARTED_KW, DeviceKind, Moment, PowerRange, Wish, note_readiness
from edge_agent.planning.choices import OneOf
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan, Plan
from edge_agent.planning.problem import PlanReader, Problem
from edge_agent.planning.reasons import FOR_THE_FLEET, FROM_THE_SUN, RUNNING, WAITING, PlannedSlot, because
from edge_agent.snapshot import DeviceState, Measurement, Memory
from hearth_runtime.phrases import phrase
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS
from hearth_runtime.timetable import When, Window, check_window, windows
from sparse_lp.program import Floats, Solution

_EARLY_SECONDS = 6 * 3600


class Appliance(DeviceKind):
    gives_way = 3
    runs_unbroken = True
    steered_by_readings = ("ready",)

    kind: Literal["appliance"] = "appliance"
    profile_kw: tuple[Annotated[float, Field(ge=0, le=500)], ...] = Field(min_length=1, max_length=96)
    earliest_start: When
    latest_end: When
    done_minutes: float = Field(0.0, ge=0)

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        check_window(self.earliest_start, self.latest_end, ("earliest_start", "latest_end"))
        return self

    @cached_property
    def seconds(self) -> int:
        return len(self.profile_kw) * SLOT_SECONDS

    @property
    def starting_kw(self) -> float:
        """Any command above zero starts it."""
        return max(self.profile_kw[0], RUNNING_KW)

    @property
    def running_kw(self) -> tuple[float, float]:
        return max(self.profile_kw), max(self.profile_kw)

    def steerings(self) -> dict[str, str]:
        return {"relay": ""}

    def normal_kw(self, name: str, state: DeviceState, horizon: Horizon, others_kw: Floats) -> Floats:
        starts = [job.opens for job in self._jobs(state.memory, horizon)]
        if state.memory.ready and state.memory.started_at is not None:
            starts.append(state.memory.started_at)
        return np.asarray(self.run_kw(np.array(starts), horizon.edges).sum(axis=0))

    def is_in_use(self, state: DeviceState, moment: Moment) -> bool:
        return state.memory.ready and not self._is_over(state.memory, moment.epoch)

    def run_kw(self, starts: Floats, edges: Floats) -> Floats:
        """Mean power in each slot, with a row for each start."""
        used_kwh = np.append(0, np.cumsum(self.profile_kw)) * SLOT_HOURS
        by_edge = np.interp(edges - starts[:, None], np.arange(len(used_kwh)) * SLOT_SECONDS, used_kwh)
        return np.asarray(np.diff(by_edge) / np.diff(edges) * 3600)

    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        if self.done_minutes:
            began = start - 60 * self.done_minutes
            return DeviceState(Measurement(0.0, ready=True), Memory(ready=True, ready_at=began, started_at=began))
        waiting = [w for w in windows(self.earliest_start, self.latest_end, start, start + 1, zone) if w.opens <= start]
        memory = Memory(ready=True, ready_at=waiting[0].opens) if waiting else Memory()
        return DeviceState(Measurement(0.0, ready=memory.ready), memory)

    def remember(self, memory: Memory, measured: Measurement, epoch: float, zone: ZoneInfo) -> Memory:
        memory = note_readiness(memory, measured, epoch, self._is_over(memory, epoch))
        # Unless it was told to start, a little power may be only its display or its pump.
        telling_kw = RUNNING_KW if memory.commanded_on else STARTED_KW
        if memory.ready and memory.started_at is None and (measured.power_kw or 0) > telling_kw:
            # A programme may open with a wait, and is first seen when that is over.
            silent_slots = next((at for at, kw in enumerate(self.profile_kw) if kw > RUNNING_KW), 0)
            return replace(memory, started_at=epoch - silent_slots * SLOT_SECONDS)
        return memory

    def _is_over(self, memory: Memory, epoch: float) -> bool:
        return memory.started_at is not None and epoch > memory.started_at + 1.5 * self.seconds

    def _jobs(self, memory: Memory, horizon: Horizon) -> list[Window]:
        """The load that waits now, if there is one, and those that are expected."""
        now, end, loaded_at = float(horizon.edges[0]), float(horizon.edges[-1]), memory.ready_at
        jobs, taken = [], -np.inf
        if loaded_at is not None:
            its = windows(self.earliest_start, self.latest_end, loaded_at, loaded_at + 86400, horizon.zone)[0]
            taken = its.opens if memory.ready or its.opens < loaded_at + _EARLY_SECONDS else taken
            if memory.ready and memory.started_at is None:
                jobs.append(Window(max(its.opens, now), its.closes))
        coming = windows(self.earliest_start, self.latest_end, now, end, horizon.zone)
        return jobs + [window for window in coming if window.opens > max(now, taken)]

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        program, horizon, memory = problem.program, problem.horizon, state.memory
        running_kw, deadline = np.zeros(problem.slots), np.full(problem.slots, np.nan)
        if memory.ready and memory.started_at is not None:
            running_kw = self.run_kw(np.array([memory.started_at]), horizon.edges)[0]
            problem.add_fixed(running_kw)
        parts, waiting_prices = [], problem.ties.waiting_prices()
        for job in self._jobs(memory, horizon):
            starts = self._starts(name, job, problem)
            runs_kw = self.run_kw(starts, horizon.edges)
            # What runs after the horizon is costed at the usual price.
            run_kwh = sum(self.profile_kw) * SLOT_HOURS
            beyond_kwh = run_kwh - runs_kw @ horizon.hours
            later_price = float(np.median(horizon.import_price))
            picks = program.variables(len(starts), upper=1, cost=beyond_kwh * later_price)
            waiting_cost = run_kwh * np.interp(starts, horizon.edges, waiting_prices)
            problem.ties.add(picks, waiting_cost + beyond_kwh * problem.ties.import_price)
            program.add_sum(program.rows(1, 1, 1), picks)
            program.choices.append(OneOf(picks))
            run, slot = np.nonzero(runs_kw > 1e-9)
            problem.consumers.append((slot, picks[run], runs_kw[run, slot]))
            problem.widen(0, runs_kw.max(axis=0))
            deadline[horizon.share_within(job) > 0] = job.closes
            parts.append((picks, runs_kw, starts))

        def read(solution: Solution) -> DevicePlan:
            chosen = [(runs_kw, starts, solution.values[picks].argmax()) for picks, runs_kw, starts in parts]
            power_kw = running_kw + sum(runs_kw[at] for runs_kw, _, at in chosen)
            starts_at = np.array([starts[at] for _, starts, at in chosen])
            return DevicePlan(power_kw, deadline=deadline, starts=starts_at)

        return read

    def _starts(self, name: str, job: Window, problem: Problem) -> Floats:
        edges, latest = problem.horizon.edges, job.closes - self.seconds
        # A window with dates is run within the series if it can be, since no later plan will follow.
        if isinstance(self.earliest_start, datetime) and job.opens <= edges[-1] - self.seconds:
            latest = min(latest, edges[-1] - self.seconds)
        if len(starts := edges[(edges >= job.opens) & (edges <= latest)]):
            return starts
        if job.opens > latest + 60:
            late_minutes = (job.opens - latest) / 60
            problem.notes.append(f"{name}: starts at once, and ends {late_minutes:.0f} minutes after its latest_end")
        return np.array([job.opens])

    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange | None:
        measured = state.measured
        if measured.ready is None or measured.power_kw is None:
            return None
        if measured.ready and state.memory.started_at is not None:
            is_done = measured.power_kw < RUNNING_KW and self._is_over(state.memory, moment.epoch)
            running_kw = 0 if is_done else max(measured.power_kw, RUNNING_KW)
            return PowerRange(running_kw, running_kw)
        if measured.ready and state.memory.commanded_on:
            # It may have started before its power shows, and a start cannot be taken back.
            return PowerRange(self.starting_kw, self.starting_kw)
        return PowerRange(0, self.starting_kw * measured.ready, self.starting_kw)

    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish | None:
        starts = plan.devices[name].starts
        return Wish(self.starting_kw if starts is not None and (starts <= moment.epoch).any() else 0.0)

    def reason(self, name: str, occasion: PlannedSlot) -> str:
        planned, slot, edges = occasion.plan.devices[name], occasion.slot, occasion.plan.horizon.edges
        if planned.starts is None or planned.deadline is None:
            return ""
        deadline, began = planned.deadline[slot], planned.starts[planned.starts < edges[slot + 1]]
        if len(began) and edges[slot] < began[-1] + self.seconds:
            if occasion.is_asked(name, 1):
                return because(RUNNING, FOR_THE_FLEET)
            if occasion.has_surplus:
                return because(RUNNING, FROM_THE_SUN)
            if np.isnan(deadline) or began[-1] + self.seconds > deadline:
                return because(RUNNING, phrase("as early as it can"))
            if occasion.lacks_room((planned.deadline == deadline) & (planned.power_kw == 0), max(self.profile_kw)):
                return because(
                    RUNNING, phrase("the best start that has room and ends by {time}", time=occasion.clock(deadline))
                )
            return because(RUNNING, phrase("the cheapest start that ends by {time}", time=occasion.clock(deadline)))
        if planned.power_kw[slot] > 0:
            return because(RUNNING, phrase("a programme is never interrupted"))
        later = planned.starts[(planned.starts >= edges[slot + 1]) & (planned.starts < deadline)]
        return because(WAITING, phrase("it starts at {time}", time=occasion.clock(later[0]))) if len(later) else ""
