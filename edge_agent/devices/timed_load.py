"""A load that is on or off, and must run for some hours each day: a pool pump, or a tank with no thermometer."""

import math
from dataclasses import replace
from datetime import datetime, time
from typing import Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field, model_validator

from edge_agent.devices.kind import RUNNING_KW, DeviceKind, Moment, PowerRange, Wish, at_once_kw, is_resting
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan, Plan, StorageRange
from edge_agent.planning.problem import WISH_WEIGHT, PlanReader, Problem
from edge_agent.planning.reasons import ACTIVE_KW, FOR_THE_FLEET, FROM_THE_SUN, RUNNING, WAITING, PlannedSlot, because
from edge_agent.planning.timed_runs import Runs, TimedRuns
from edge_agent.snapshot import DeviceState, Measurement, Memory
from hearth_runtime.phrases import phrase
from hearth_runtime.timetable import DAY_SECONDS, When, Window, check_window, seconds_of_day, windows
from sparse_lp.program import Floats, Solution

# No relay is closed for less.
_SHORTEST_RUN_SECONDS = 120


class TimedLoad(DeviceKind):
    gives_way = 2
    runs_by_the_clock = True

    kind: Literal["timed_load"] = "timed_load"
    rated_kw: float = Field(gt=0, le=500)
    hours: float = Field(gt=0, le=24)
    earliest_start: When = time()
    latest_end: When = time()
    max_starts: int | None = Field(None, ge=1, le=96)
    done_minutes: float = Field(0.0, ge=0, le=1440)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        opens, closes = self.earliest_start, self.latest_end
        check_window(opens, closes, ("earliest_start", "latest_end"))
        if isinstance(opens, time) and isinstance(closes, time):
            open_hours = ((seconds_of_day(closes) - seconds_of_day(opens)) % DAY_SECONDS or DAY_SECONDS) / 3600
            if self.hours > open_hours:
                raise ValueError(
                    f"hours ({self.hours:g}) is more than the {open_hours:g} from earliest_start to latest_end"
                )
        return self

    @property
    def running_kw(self) -> tuple[float, float]:
        return self.rated_kw, self.rated_kw

    def steerings(self) -> dict[str, str]:
        return {"relay": ""}

    def work_windows(self, start: float, end: float, zone: ZoneInfo) -> list[Window]:
        """Dates that are more than a day apart stand for a window in each day. A short rest joins the day before."""
        found = windows(self.earliest_start, self.latest_end, start, end, zone)
        if isinstance(self.earliest_start, datetime):
            [whole] = found
            # The hour is that of a clock change.
            last = whole.closes - max(3600 * self.hours - 1, 3600)
            opens = np.arange(whole.opens, max(min(last, end), whole.opens + 1), DAY_SECONDS).tolist()
            found = [Window(at, at + DAY_SECONDS if at + DAY_SECONDS < last else whole.closes) for at in opens]
        return [window for window in found if window.closes > start and window.opens < end]

    def described(self, start: float, zone: ZoneInfo) -> DeviceState:
        memory = self.remember(Memory(), Measurement(0.0), start, zone)
        return DeviceState(Measurement(0.0), replace(memory, run_seconds=60 * self.done_minutes * memory.ready))

    def remember(self, memory: Memory, measured: Measurement, epoch: float, zone: ZoneInfo) -> Memory:
        """The time with its relay closed counts, whether or not a thermostat of its own lets it draw."""
        is_on = (memory.commanded_on and not measured.access.is_capped) or (measured.power_kw or 0) > RUNNING_KW
        opens = next((window.opens for window in self.work_windows(epoch, epoch + 1, zone)), None)
        counted_to = epoch if memory.register_at is None else memory.register_at
        if opens != memory.ready_at:
            memory = replace(memory, ready_at=opens, run_seconds=0.0, starts=int(is_on and memory.running))
        # After a gap, only a load that ran before it and still runs is taken to have run throughout.
        if opens is not None and is_on and (memory.running or not memory.has_gap):
            memory = replace(memory, run_seconds=memory.run_seconds + max(epoch - max(counted_to, opens), 0))
        if is_on != memory.running:
            memory = replace(memory, running=is_on, switched_at=epoch, starts=memory.starts + is_on)
        return replace(memory, ready=opens is not None, register_at=epoch, has_gap=False)

    def can_hurry(self, state: DeviceState, asked_at: float) -> bool:
        return True

    def _left_seconds(self, memory: Memory) -> float:
        left_seconds = 3600 * self.hours - memory.run_seconds if memory.ready else 0.0
        has_stopped = memory.run_seconds > 0 and not memory.running
        return 0.0 if left_seconds < (_SHORTEST_RUN_SECONDS if has_stopped else 1) else left_seconds

    def _jobs(self, memory: Memory, horizon: Horizon) -> list[tuple[Window, Runs]]:
        jobs = []
        for window in self.work_windows(horizon.edges[0], horizon.edges[-1], horizon.zone):
            runs = Runs(self.hours, self.max_starts, False)
            if window.opens == memory.ready_at:
                # A limit may have cut a run short, and the hours count for more than the starts.
                starts = self.max_starts and max(self.max_starts - memory.starts, int(not memory.running))
                runs = Runs(self._left_seconds(memory) / 3600, starts, memory.running)
            jobs.append((window, runs))
        return jobs

    def normal_kw(self, name: str, state: DeviceState, horizon: Horizon, others_kw: Floats) -> Floats:
        """As under a timer that starts it when it may first run."""
        power_kw = np.zeros(len(others_kw))
        for window, runs in self._jobs(state.memory, horizon):
            power_kw += at_once_kw(
                runs.hours * self.rated_kw, self.rated_kw * horizon.share_within(window), horizon.hours
            )
        return power_kw

    def formulate(self, name: str, state: DeviceState, problem: Problem) -> PlanReader:
        """run + left for after the horizon + missed = hours, for each window"""
        program, horizon, jobs = problem.program, problem.horizon, self._jobs(state.memory, problem.horizon)
        asked_kw = np.zeros(problem.slots)
        if state.is_hurried:
            asked_kw = self.rated_kw * horizon.share_within(Window(horizon.edges[0], self.override.at_once.epoch))
            problem.add_fixed(asked_kw)
        if not jobs:
            return lambda _: DevicePlan(asked_kw)
        ends = np.array([window.closes for window, _ in jobs])
        missed = problem.deadline_miss(name, WISH_WEIGHT * self.rated_kw, ends, "{amount} hours short at {time}")
        parts, waiting_prices = [], problem.ties.waiting_prices()
        for (window, own_runs), miss in zip(jobs, missed[:, None], strict=True):
            open_kw = self.rated_kw * horizon.share_within(window)
            most_kw = (open_kw - asked_kw).clip(0)
            asked_hours = float((open_kw - most_kw) @ horizon.hours) / self.rated_kw
            runs = replace(own_runs, hours=max(own_runs.hours - asked_hours, 0))
            slots = np.flatnonzero(most_kw)
            power = program.variables(len(slots), upper=most_kw[slots])
            problem.ties.add(power, waiting_prices[slots] * horizon.hours[slots])
            problem.consumers.append((slots, power, 1))
            problem.widen(0, most_kw)
            later_hours, later_price = max(window.closes - horizon.edges[-1], 0) / 3600, horizon.refill_price
            later = program.variables(1, upper=later_hours, cost=later_price * self.rated_kw)
            problem.ties.add(later, (waiting_prices[-1] + problem.ties.import_price) * self.rated_kw)
            need = program.rows(1, runs.hours, runs.hours)
            program.add_sum(need, power, horizon.hours[slots] / self.rated_kw)
            program.add_sum(need, np.append(miss, later))
            program.choices.append(
                TimedRuns(problem, name, slots, power, most_kw, self.rated_kw, runs, later_hours, waiting_prices)
            )
            parts.append((window, runs, slots, power, most_kw[slots], later_hours))

        def read(solution: Solution) -> DevicePlan:
            power_kw, max_kw, below_kwh, above_kwh, spare_kwh = np.zeros((5, problem.slots))
            deadline = np.full(problem.slots, np.nan)
            for window, runs, slots, power, most_kw, later_hours in parts:
                run_kwh, possible_kwh = (
                    np.cumsum(kw * horizon.hours[slots]) for kw in (solution.values[power], most_kw)
                )
                power_kw[slots] += solution.values[power]
                max_kw[slots] += most_kw
                above_kwh[slots], deadline[slots] = runs.hours * self.rated_kw - run_kwh, window.closes
                coming_kwh = most_kw @ horizon.hours[slots] - possible_kwh + later_hours * self.rated_kw
                spare_kwh[slots] = np.maximum(coming_kwh - above_kwh[slots], 0)
                below_kwh[slots] = np.minimum(spare_kwh[slots], run_kwh)
            storage = StorageRange(0 * max_kw, max_kw, below_kwh, above_kwh, final_value=horizon.refill_price)
            return DevicePlan(
                power_kw + asked_kw, None if state.is_hurried else storage, spare=spare_kwh, deadline=deadline
            )

        return read

    def safe_range(self, state: DeviceState, moment: Moment) -> PowerRange | None:
        may_run = (state.is_hurried or self._left_seconds(state.memory) > 0) and not is_resting(
            state.memory, moment.epoch
        )
        return PowerRange(0, self.rated_kw if may_run else 0, self.rated_kw)

    def wish(self, name: str, plan: Plan, state: DeviceState, moment: Moment) -> Wish | None:
        """A run goes on from the slot's start until the day's hours are done."""
        planned = plan.devices[name]
        if state.is_hurried:
            return Wish(self.rated_kw)
        if planned.spare is None or planned.power_kw[0] < 1e-6:
            return Wish(0.0)
        left_hours = (plan.horizon.edges[1] - moment.epoch) / 3600
        mean_kw = self.rated_kw * min(self._left_seconds(state.memory) / 3600 / max(left_hours, 1e-6), 1)
        return Wish(self.rated_kw, mean_kw=mean_kw, can_wait=planned.spare[0] > self.rated_kw / 4)

    def reason(self, name: str, occasion: PlannedSlot) -> str:
        planned, slot = occasion.plan.devices[name], occasion.slot
        if planned.deadline is None or planned.spare is None or math.isnan(deadline := planned.deadline[slot]):
            return ""
        running = np.flatnonzero((planned.power_kw > ACTIVE_KW) & (planned.deadline == deadline))
        if slot not in running:
            starts = occasion.plan.horizon.edges[running[running > slot]]
            return (
                because(WAITING, phrase("it starts at {time}", time=occasion.clock(starts[0]))) if len(starts) else ""
            )
        if occasion.is_asked(name, 1):
            return because(RUNNING, FOR_THE_FLEET)
        if occasion.has_surplus:
            return because(RUNNING, FROM_THE_SUN)
        return because(
            RUNNING,
            phrase("the cheapest {hours:g} hours that end by {time}", hours=self.hours, time=occasion.clock(deadline)),
        )
