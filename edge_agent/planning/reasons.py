"""Why a plan does what it does, in words for a resident."""

from dataclasses import dataclass

import numpy as np

from edge_agent.planning.plan import Plan
from hearth_runtime.phrases import joined, phrase
from protocol.models.devices.profiles import CHECKED_SLOTS
from sparse_lp.program import Mask

ACTIVE_KW = 0.02
CHARGING, HEATING, RUNNING, WAITING = phrase("charging"), phrase("heating"), phrase("running"), phrase("waiting")
HURRIED, AWAY = phrase("you asked for it now"), phrase("you are away")
FOR_THE_FLEET = phrase("to keep to what the fleet has asked")
FROM_THE_SUN = phrase("solar power is left over")
SAME_K = 0.05
_LEAST_RISE = 1.03
_LOOK_AHEAD_SECONDS = 16 * 3600


@dataclass(frozen=True)
class PlannedSlot:
    """One slot of a plan."""

    plan: Plan
    slot: int

    def clock(self, epoch: float) -> str:
        return self.plan.horizon.clock(epoch)

    @property
    def has_surplus(self) -> bool:
        """The sun gives most of what the devices take, and the grid none of it."""
        taken_kw = sum(max(planned.power_kw[self.slot], 0) for planned in self.plan.devices.values())
        return bool(-self.plan.horizon.unmanaged_kw[self.slot] > max(taken_kw / 2, ACTIVE_KW) and not self.imports)

    @property
    def imports(self) -> bool:
        return bool(self.plan.grid_kw[self.slot] > ACTIVE_KW)

    @property
    def exports(self) -> bool:
        return bool(self.plan.grid_kw[self.slot] < -ACTIVE_KW)

    @property
    def at_import_cap(self) -> bool:
        """The fuse or a peak charge allows no more."""
        return self.imports and bool(self.plan.grid_kw[self.slot] >= self.plan.reach.max_kw[self.slot] - ACTIVE_KW)

    def is_asked(self, name: str, direction: int) -> bool:
        """The fleet has this device draw more (1) or less (-1) than it would."""
        if (asked := self.plan.asked) is None:
            return False
        if pull := asked.pull[slot := self.slot]:
            return bool(pull == direction)
        if name in asked.profiles_kw and slot < CHECKED_SLOTS:
            return bool(direction * asked.profiles_kw[name][slot] > ACTIVE_KW)
        # An on/off unit keeps a bound with room to spare, so no pull shows.
        bound_kw = (asked.bounds.min_kw if direction > 0 else asked.bounds.max_kw)[slot]
        without_kw = self.plan.grid_kw[slot] - self.plan.devices[name].power_kw[slot]
        return bool(direction * (bound_kw - without_kw) > ACTIVE_KW)

    def why_prepare(self, direction: int) -> str | None:
        """If the fleet has the home draw more (1) or less (-1) at a later time."""
        if self.plan.asked is None or not (later := self.plan.asked.pull[self.slot :] == direction).any():
            return None
        time = self.clock(self.plan.horizon.edges[self.slot + later.argmax()])
        if direction > 0:
            return phrase("the fleet has asked the home to draw more at {time}", time=time)
        return phrase("the fleet has asked the home to draw less at {time}", time=time)

    def lacks_room(self, slots: Mask, more_kw: float) -> bool:
        """In one of these slots, the fuse, a peak charge or the fleet allows less than this much more import."""
        most_kw = np.minimum(self.plan.limits.max_kw, self.plan.peak_room_kw)
        if self.plan.asked is not None:
            most_kw = np.minimum(most_kw, self.plan.asked.bounds.max_kw)
        return bool((self.plan.grid_kw + more_kw > most_kw)[slots].any())

    def why_use_power(self, name: str, otherwise: str, least_ratio: float = 1.0) -> str:
        """For a device that takes power before it needs to. A price must rise by `least_ratio` to pay its losses."""
        if self.is_asked(name, 1):
            return FOR_THE_FLEET
        if self.has_surplus:
            return FROM_THE_SUN
        if self.plan.horizon.import_price[self.slot] < 0:
            return phrase("the price is negative")
        return self.price_rise(least_ratio) or self.why_prepare(-1) or otherwise

    def is_turned_up(self, name: str) -> bool:
        """Its setpoint asks for more power than its normal one."""
        planned = self.plan.devices[name].setpoints
        return planned is not None and planned.sign * (planned.setpoint_c[self.slot] - planned.normal_c) > SAME_K

    def why_setpoint(self, name: str, doing: str, otherwise: str, coming: str = "") -> str:
        """`coming` tells of a comfort period that is about to begin."""
        planned, slot = self.plan.devices[name].setpoints, self.slot
        assert planned is not None
        setpoint_c = float(planned.setpoint_c[slot])
        shown_c, beyond_k = round(setpoint_c, 1), planned.sign * (setpoint_c - planned.usual_c[slot])
        if beyond_k > SAME_K or (coming and self.is_turned_up(name)):
            why = coming or self.why_use_power(name, otherwise)
            return phrase("{doing} at {degrees:g} °C: {why}", doing=doing, degrees=shown_c, why=why)
        if abs(setpoint_c - planned.normal_c) <= SAME_K:
            return phrase("its thermostat holds its own {degrees:g} °C", degrees=shown_c)
        if beyond_k < -SAME_K:
            why = FOR_THE_FLEET if self.is_asked(name, -1) else phrase("your comfort range allows that now")
            return phrase("set back to {degrees:g} °C: {why}", degrees=shown_c, why=why)
        why = phrase("its own {degrees:g} °C would not keep your comfort range", degrees=round(planned.normal_c, 1))
        return set_to(shown_c, why)

    def price_rise(self, least_ratio: float = 1.0) -> str | None:
        horizon = (self.plan.whole or self.plan).horizon
        end = np.searchsorted(horizon.edges[:-1], horizon.edges[self.slot] + _LOOK_AHEAD_SECONDS)
        ahead = horizon.import_price[self.slot : end]
        if ahead[0] <= 0:
            return phrase("the power is free")
        ratio, time = ahead.max() / ahead[0], self.clock(horizon.edges[self.slot + ahead.argmax()])
        if ratio < max(least_ratio, _LEAST_RISE):
            return None
        if ratio < 1.9:
            return phrase("the price is {share:.0%} higher at {time}", share=ratio - 1, time=time)
        if abs(ratio - 2) <= 0.15:
            return phrase("the price doubles at {time}", time=time)
        if abs(ratio - 3) <= 0.15:
            return phrase("the price triples at {time}", time=time)
        return phrase("the price is {ratio:.1f} times as high at {time}", ratio=ratio, time=time)


def because(doing: str, why: str) -> str:
    return joined([doing, why], ": ")


def set_to(setpoint_c: float, why: str) -> str:
    return phrase("set to {degrees:g} °C: {why}", degrees=round(setpoint_c, 1), why=why)
