"""What units with minimum run times share."""

import math
from zoneinfo import ZoneInfo

from pydantic import Field

from edge_agent.devices.kind import DeviceKind, is_resting, note_switching
from edge_agent.devices.situations import Conditions, situation_of
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.switching import SLACK_SECONDS, RunTimes
from edge_agent.snapshot import Measurement, Memory
from hearth_runtime.slots import SLOT_SECONDS
from protocol.messages import Situation

_MOST_SLOTS_SINCE_SWITCH = 12


class SwitchedKind(DeviceKind):
    min_on_minutes: float = Field(0, ge=0, le=720)
    min_off_minutes: float = Field(0, ge=0, le=720)
    on: bool = False
    switched_minutes_ago: float | None = Field(None, ge=0)

    def described_memory(self, start: float) -> Memory:
        ago = self.switched_minutes_ago
        return Memory(running=self.on, switched_at=None if ago is None else start - 60 * ago)

    def remember(self, memory: Memory, measured: Measurement, epoch: float, zone: ZoneInfo) -> Memory:
        return note_switching(memory, measured, epoch)

    def held_until(self, memory: Memory, now: float) -> float:
        if memory.switched_at is None:
            return 0.0
        # A clock that was set back must not hold a unit until it has caught up.
        since = memory.switched_at if memory.switched_at <= now + 3600 else 0.0
        return since + 60 * (self.min_on_minutes if memory.running else self.min_off_minutes)

    def is_held(self, memory: Memory, now: float) -> bool:
        return now < self.held_until(memory, now) or is_resting(memory, now)

    def slots_since_switch(self, memory: Memory, now: float) -> float:
        """As a model that steps by slots counts: the present slot is taken to have begun just now."""
        if memory.switched_at is None or memory.switched_at > now + 3600:
            return math.inf
        return max((now - memory.switched_at + SLACK_SECONDS) // SLOT_SECONDS, 0)

    def switched_situation(
        self, now: dict[str, float], ahead: Conditions, memory: Memory, horizon: Horizon
    ) -> Situation:
        """For a starter bundle, with the state of its switch added."""
        slots = min(self.slots_since_switch(memory, horizon.edges[0]), _MOST_SLOTS_SINCE_SWITCH)
        now = now | {"on": float(memory.running), "slots_since_switch": slots}
        least = {"min_on_slots": self.min_on_minutes, "min_off_slots": self.min_off_minutes}
        ahead = ahead | {key: math.ceil(60 * minutes / SLOT_SECONDS) for key, minutes in least.items()}
        return situation_of(now, ahead, horizon, rated_kw=self.running_kw[1])

    def run_times(self, memory: Memory, now: float) -> RunTimes:
        return RunTimes(
            memory.running, self.held_until(memory, now), 60 * self.min_on_minutes, 60 * self.min_off_minutes
        )
