"""The setting of a battery that is steered by a power, with as few writes as serve."""

import math
from dataclasses import dataclass, replace

from edge_agent.cycle.controller import Decision
from edge_agent.cycle.guard import Permit
from edge_agent.devices.capabilities import NEAR_END_SOC, Storage
from edge_agent.devices.kind import RUNNING_KW
from edge_agent.snapshot import Measurement

_SAME_KW = 1e-6
_CLEAR_KW = 0.2


@dataclass(frozen=True)
class BatteryPower:
    battery: Storage
    measured: Measurement
    meter_kw: float
    before: Permit | None
    """The last cycle's."""

    def within_range(self, permit: Permit) -> Permit | None:
        """A battery in its normal mode is still stopped at the resident's limits, which it may not know."""
        battery, soc = self.battery, self.measured.soc
        if soc is None:
            return None
        own_kw = (self.measured.power_kw or 0.0) - self.meter_kw
        is_empty = soc < battery.floor_soc + NEAR_END_SOC and battery.floor_soc > 0 and own_kw < 0
        is_full = soc > battery.max_soc - NEAR_END_SOC and battery.max_soc < 1 and own_kw > 0
        if not (is_empty or is_full):
            return None
        return replace(permit, power_kw=min(max(0.0, permit.min_kw), permit.max_kw), is_exempt=True)

    def meter_range_kw(self, name: str, permit: Permit, decision: Decision) -> tuple[float, float] | None:
        """An edge moves in each cycle. One that does not bind now is left out, or each cycle would cost a write."""
        battery, measured, power_kw = self.battery, self.measured, permit.power_kw
        span_kw = decision.follows_meter_kw.get(name)
        if not (measured.access.takes_meter_range and span_kw):
            return None
        low, high = span_kw
        if abs(power_kw - decision.wishes_kw[name]) > _SAME_KW and (permit.is_limited or not low < power_kw < high):
            return None
        # A battery keeps to its own ratings, and one that covers no load by itself is empty and needs no hold.
        before_kw = self.before.follows_meter_kw if self.before else (-math.inf, math.inf)
        is_idle = abs(measured.power_kw or 0) < RUNNING_KW and self.meter_kw > _CLEAR_KW
        is_empty = is_idle and before_kw is not None and before_kw[0] == -math.inf and abs(low) < _SAME_KW
        is_empty = is_empty and (measured.soc or 0) < battery.floor_soc + NEAR_END_SOC
        binds_low = (low > -_SAME_KW or power_kw < low + _SAME_KW) and not is_empty
        binds_low = binds_low and not -battery.discharge_kw + _SAME_KW > low < 0
        binds_high = (high < _SAME_KW or power_kw > high - _SAME_KW) and not 0 < high > battery.charge_kw - _SAME_KW
        return low if binds_low else -math.inf, high if binds_high else math.inf

    def stands(self, before: Permit, permit: Permit, is_near: bool, caps_pv: bool) -> bool:
        """Whether the last forced power can stay. A new plan's trade is made as planned."""
        if before.first_plan is not permit.first_plan and before.power_kw != 0:
            return False
        # A meter that hovers around zero would otherwise end and begin a hold in each cycle.
        # Under a cap on PV, a small surplus is all that shows of a large one.
        is_trifle = before.power_kw == 0 and _has_a_hold(permit) and abs(permit.power_kw) < _CLEAR_KW and not caps_pv
        return _is_forced(before) and (is_trifle or (is_near and _is_forced(permit)))


def _is_forced(permit: Permit) -> bool:
    return (
        permit.follows_meter_kw is None or not permit.follows_meter_kw[0] < permit.power_kw < permit.follows_meter_kw[1]
    )


def _has_a_hold(permit: Permit) -> bool:
    """The battery may follow the meter to one side of zero only."""
    return permit.follows_meter_kw is not None and min(map(abs, permit.follows_meter_kw)) < _SAME_KW
