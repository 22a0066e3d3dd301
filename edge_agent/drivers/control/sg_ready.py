"""Works one heat pump's SG-Ready contacts, so that its room and its tank come to the setpoints that they are given."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from edge_agent.devices.kind import DeviceKind, Moment
from edge_agent.drivers.control.actuator import Actuator
from edge_agent.drivers.control.sensors import Sensors
from edge_agent.drivers.steering.sg_ready import SgReady
from edge_agent.snapshot import Command, DeviceState
from hearth_runtime.slots import from_epoch

# The label allows a block of two hours. A unit then needs as long again to catch up.
LONGEST_BLOCK_SECONDS = 2 * 3600
_ROOM_SWING_K, _TANK_SWING_K = 0.2, 1.5
_BLOCK, _NORMAL, _BOOST = -1, 0, 1


@dataclass
class Served:
    """A room or a tank. One with no `steering` is only kept from running cold."""

    name: str
    device: DeviceKind
    sensors: Sensors
    steering: SgReady | None


class SgReadyUnit:
    def __init__(self, actuator: Actuator, served: Sequence[Served]) -> None:
        """The first is the one that has the contacts."""
        self.actuator, self.served = actuator, served
        self._state, self._blocked_at, self._free_until, self._now = _NORMAL, -math.inf, -math.inf, 0.0
        for each in served:
            if each.steering:
                each.steering.follow(lambda: actuator.unread, lambda: actuator.fault(self._now))

    def observe(self, now: float) -> bool:
        """True if someone else has changed a contact."""
        self._now = now
        return self.actuator.observe(now)

    def act(self, is_cut: bool, moment: Moment, now: float) -> None:
        """A unit that `is_cut` for a limit is blocked whatever its temperatures."""
        state = _BLOCK if is_cut else self._wanted(moment, now)
        if state == _BLOCK != self._state:
            self._blocked_at = now
        elif self._state == _BLOCK != state:
            self._free_until = now + min(now - self._blocked_at, LONGEST_BLOCK_SECONDS)
        self._state = state
        command = None if state == _NORMAL else Command(float(state == _BOOST), from_epoch(moment.epoch))
        self.actuator.keep(command, now, urgent=is_cut)

    def _wanted(self, moment: Moment, now: float) -> int:
        asked, may_block, may_boost = set(), True, True
        for each in self.served:
            if (level_c := each.sensors.values.get("temperature")) is None:
                may_block = may_block and not each.sensors.has("temperature")
                continue
            swing_k = _ROOM_SWING_K if each.device.room else _TANK_SWING_K
            # The swing widens the way out of the present state, so that the contacts do not chatter.
            low_c, high_c = (
                (level_c + (swing_k if self._state == _BLOCK else -swing_k)),
                (level_c + (-swing_k if self._state == _BOOST else swing_k)),
            )
            if steering := each.steering:
                aim_c = steering.aim_c
                asked.add(
                    _BOOST if steering.own_c < aim_c > high_c else _BLOCK if steering.own_c > aim_c < low_c else _NORMAL
                )
            if room := each.device.room:
                spare_k, room_k = room.spare_k(level_c, moment.local)
                may_boost = may_boost and room_k > (0 if self._state == _BOOST else swing_k)
            else:
                spare_k = level_c - (
                    each.device.thermostat_c(0.0, DeviceState(each.sensors.measurement()), moment) or 0
                )
            may_block = may_block and spare_k > (0 if self._state == _BLOCK else swing_k)
        # Hot water that the resident has asked for comes before a room that is warm enough.
        is_wished = any(moment.epoch < each.device.override.at_once.epoch for each in self.served)
        if _BOOST in asked and (may_boost or is_wished):
            return _BOOST
        has_time = now - self._blocked_at < LONGEST_BLOCK_SECONDS if self._state == _BLOCK else now >= self._free_until
        return _BLOCK if _BLOCK in asked and may_block and has_time else _NORMAL
