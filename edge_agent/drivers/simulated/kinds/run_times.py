"""The minimum times of a simulated on/off unit."""

from edge_agent.devices.switched import SwitchedKind


class Relay:
    """A unit's own thermostat keeps its minimum times. A command can break them, and that is counted."""

    def __init__(self, settings: SwitchedKind, now: float) -> None:
        memory = settings.described_memory(now)
        self._settings, self.on, self.held_until = settings, memory.running, settings.held_until(memory, now)

    def thermostat(self, now: float, too_low: bool, too_high: bool) -> bool:
        return self.on if now < self.held_until else too_low or (self.on and not too_high)

    def switch(self, now: float, on: bool) -> bool:
        """Returns whether that came too soon."""
        if on == self.on:
            return False
        too_soon, self.on = now < self.held_until, on
        self.held_until = now + 60 * (self._settings.min_on_minutes if on else self._settings.min_off_minutes)
        return too_soon
