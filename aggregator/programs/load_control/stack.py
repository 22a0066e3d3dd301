"""A priority stack: each minute, run the units that need it most, until the fleet draws what it should."""

from dataclasses import dataclass

import numpy as np

from aggregator.programs.load_control.event import ERROR_SHARE, Event, Schedule
from aggregator.programs.load_control.limits import Limits
from aggregator.programs.load_control.physics import Rooms
from aggregator.programs.load_control.units import Flags
from hearth_runtime.slots import Floats

_RECOVERED_K = 0.5
_RECOVERY_STAY_K, _TURNS_MINUTES = 1.0, 10
_FIRST_K = 100.0
# These four were tuned on generated fleets. The capacity is flat around them.
_STAGGER_K, _WALL_HOURS, _LANDING_K, _WALL_DRIFT = 6.0, 1.2, 3.5, 1.04
_LANDING_MINUTES = 105
_LEAST_DRIFT_K = 0.01


@dataclass(frozen=True)
class Tactics:
    stay_k: float
    """The head start of a unit that is running."""
    is_deep: bool = False
    """Homes are used in the order that sheds most. Otherwise each uses the same share of its band."""
    run_minutes: int = 0
    """A run lasts this long if the band allows it, which saves starts."""


@dataclass(frozen=True)
class Committed:
    """What has been sent already, by minute and unit, and for how many minutes each unit can no longer change."""

    on: Flags
    minutes: Floats


class Stack:
    def __init__(self, event: Event, tactics: Tactics, preferred: Flags | None = None) -> None:
        """`preferred` is another method's schedule, which is then left only as far as the target needs."""
        self.event, self._tactics, self._preferred = event, tactics, preferred
        self._physics = physics = event.physics
        self._limits, self._rated_kw = Limits(physics, event.left_to_thermostat), physics.units.rated_kw
        self._largest_kw = float(self._rated_kw.max()) * (1 + 1e-9)
        building, slack_k = physics.units.building, np.maximum(physics.setpoint - physics.floor, 0.2)
        self._evenness = slack_k.mean() / slack_k
        to_wall, to_outdoors = 1 / building.air_wall_k_per_kw, 1 / building.air_outdoor_k_per_kw
        self._air_minutes = np.asarray(60 * building.air_kwh_per_k / (to_wall + to_outdoors))
        # At its edge a home sheds through its walls for a long time, but its air holds heat that is needed at the end.
        worth = np.asarray(to_wall + to_outdoors - _WALL_HOURS * to_wall**2 / building.wall_kwh_per_k)
        worth = worth / building.air_kwh_per_k
        self._goes_first = np.clip((worth - worth.mean()) / (worth.std() + 1e-9), -2.5, 2.5)
        self._run_beyond_hold = tactics.run_minutes - physics.units.min_on_minutes
        shedding = np.flatnonzero(event.is_shedding)
        self._first_minute, self._minutes = int(shedding[0]), len(shedding)
        self._last_minutes = shedding[np.append(np.diff(shedding) > 1, True)]
        self._carries_error = event.allowed_error_kw > ERROR_SHARE * np.nanmean(event.shed_kw)

    def schedule(self) -> Schedule:
        event = self.event
        rooms = Rooms(event.physics, event.state)
        on, power_kw = self.run(rooms, event.baseline_kw - event.shed_kw)
        return Schedule(event, on, power_kw, rooms.state)

    def run(self, rooms: Rooms, target_kw: Floats, committed: Committed | None = None) -> tuple[Flags, Floats]:
        """Advances `rooms` by one minute for each target. Outside the shed, a target is not looked at."""
        event, on, power_kw = self.event, np.empty((len(target_kw), len(self._rated_kw)), bool), target_kw.copy()
        owed_kw, half_unit_kw = 0.0, float(self._rated_kw.mean()) / 2
        for step in range(len(target_kw)):
            minute, (must_run, is_free) = rooms.minute, self._limits(rooms)
            if committed is not None and step < len(committed.on):
                is_fixed = (step < committed.minutes) & is_free
                must_run, is_free = must_run | (is_fixed & committed.on[step]), is_free & ~is_fixed
            if event.is_shedding[minute]:
                on[step] = self._fill(must_run, is_free, self._urgency(rooms), target_kw[step] + owed_kw, 0.5)
            elif event.is_recovering[minute] or minute >= self._first_minute - event.precondition_minutes:
                on[step] = self._catch_up(rooms, must_run, is_free)
            else:
                on[step] = must_run | (is_free & rooms.thermostats())
            power_kw[step] = self._rated_kw @ on[step]
            if self._carries_error and event.is_shedding[minute]:
                # A few units cannot hit a target, but they can miss it on both sides.
                owed_kw = min(max(owed_kw + target_kw[step] - power_kw[step], -half_unit_kw), half_unit_kw)
            rooms.advance(on[step])
        return on, power_kw

    def _fill(self, must_run: Flags, is_free: Flags, urgency: Floats, power_kw: float, overshoot: float) -> Flags:
        """`overshoot` is the share of the last unit's power that may lie above `power_kw`."""
        if (room_kw := power_kw - self._rated_kw @ must_run) <= 0:
            return must_run
        free = is_free.nonzero()[0]
        free = free[(-urgency[free]).argsort()]
        rated_kw, on = self._rated_kw[free], must_run.copy()
        on[free[: (rated_kw.cumsum() - overshoot * rated_kw).searchsorted(room_kw)]] = True
        return on

    def _urgency(self, rooms: Rooms) -> Floats:
        tactics, spare_k = self._tactics, rooms.air - self._physics.floor
        if tactics.is_deep:
            minutes_left = self._last_minutes[self._last_minutes.searchsorted(rooms.minute)] + 1 - rooms.minute
            drift_k = np.maximum(rooms.air - rooms.resting_air, _LEAST_DRIFT_K)
            urgency = -spare_k * (drift_k.mean() / drift_k)
            urgency -= _STAGGER_K * (minutes_left / self._minutes) ** 2 * self._goes_first
            if minutes_left <= _LANDING_MINUTES:
                urgency += _LANDING_K * self._landing(rooms, spare_k, drift_k, minutes_left)
        else:
            urgency = -spare_k * self._evenness
        urgency += tactics.stay_k * rooms.on + self.event.spared_k
        if tactics.run_minutes:
            urgency += _FIRST_K * (rooms.on & (rooms.minute < rooms.held_until + self._run_beyond_hold))
        if self._preferred is not None:
            urgency += _FIRST_K * self._preferred[rooms.minute]
        return np.asarray(urgency)

    def _landing(self, rooms: Rooms, spare_k: Floats, drift_k: Floats, minutes_left: int) -> Floats:
        """-1 for a room that can coast to the end, and 1 for a run that saves a whole one by going on a little."""
        kept = np.exp(-minutes_left / self._air_minutes)
        lacking_k = _WALL_DRIFT * drift_k * self._air_minutes * (1 - kept) - spare_k
        is_nearly_done = rooms.on & (
            lacking_k < self._physics.air_gain * kept * (self._physics.units.min_on_minutes - 1)
        )
        return np.where(lacking_k <= 0, -1.0, is_nearly_done)

    def _catch_up(self, rooms: Rooms, must_run: Flags, is_free: Flags) -> Flags:
        """Under the rebound's cap: toward the setpoint after a shed, and toward the band's far edge before one."""
        event, physics, minute = self.event, self._physics, rooms.minute
        if event.is_recovering[minute]:
            swing_k = _RECOVERED_K * (1 + self._tactics.run_minutes / 30)
            is_free = is_free & (rooms.air < physics.setpoint + swing_k * (2.0 * rooms.on - 1))
        # Right after a shed, many rooms are at their edge, and long runs would force the rest on above the cap.
        stay_k = _RECOVERY_STAY_K * (0.3 if event.is_shedding[max(minute - _TURNS_MINUTES, 0)] else 1)
        urgency = physics.floor - rooms.air + stay_k * rooms.on
        # A cap below one unit's power would leave its home at the edge for good.
        cap_kw = max(event.rebound * event.baseline_kw[minute], self._largest_kw)
        return self._fill(must_run, is_free, urgency, cap_kw, 0)
