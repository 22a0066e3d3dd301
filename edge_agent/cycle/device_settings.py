"""Turns the guard's permits into what real devices are told, and leaves a device alone where that does as well."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from edge_agent.cycle.controller import Decision
from edge_agent.cycle.guard import Permit
from edge_agent.cycle.setpoints import next_setpoint_c
from edge_agent.devices.capabilities import NEAR_END_SOC
from edge_agent.devices.kind import RUNNING_KW, Moment
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan, SetpointPlan
from edge_agent.snapshot import Snapshot

_SAME_KW = 1e-6
# Of a device's rating. A smaller change of power is not worth a write.
_NOTICED_SHARE = 0.15
_CLEAR_KW = 0.2


@dataclass(frozen=True)
class DeviceSettings:
    home: HomeSettings
    snapshot: Snapshot
    plan: Plan | None
    decision: Decision
    before: Mapping[str, Permit]
    """The last cycle's."""
    rested: Collection[str] = ()
    """Like a device that has used its writes, these are steered only where more than a price asks for it."""

    def of(self, permits: Mapping[str, Permit]) -> dict[str, Permit]:
        moment = self.home.moment_at(self.snapshot.time)
        settings = {name: self._of(name, permit, moment) for name, permit in permits.items()}
        return {name: permit for name, permit in settings.items() if permit is not None}

    def _of(self, name: str, permit: Permit, moment: Moment) -> Permit | None:
        device, state = self.home.devices[name], self.snapshot.devices[name]
        access = state.measured.access
        if access.steering is None:
            return permit
        if not device.is_in_use(state, moment):
            return None
        if access.setpoints and self.plan and (setpoints := self.plan.devices[name].setpoints):
            setpoint_c, is_exempt = self._setpoint_c(name, setpoints, permit, moment)
            is_normal = abs(setpoint_c - access.setpoints.normal_c) < access.setpoints.step_k / 10
            # A release is never made to wait, so a compressor that has just been turned is told the setting first.
            is_held = access.setpoints.held_seconds > 0 and access.setpoints.present_c != access.setpoints.normal_c
            return None if is_normal and not is_held else replace(permit, setpoint_c=setpoint_c, is_exempt=is_exempt)
        if access.takes_setpoint:
            return replace(permit, setpoint_c=device.thermostat_c(permit.power_kw, state, moment), is_exempt=True)
        if not (is_exempt := self._is_needed(name, moment)) and (access.writes_left <= 0 or name in self.rested):
            return self._within_range(name, permit)
        span_kw = self._meter_range_kw(name, permit)
        permit = replace(permit, follows_meter_kw=span_kw, is_exempt=is_exempt, first_plan=self.plan)
        return self._steadied(name, permit) if access.has_budget and not is_exempt else permit

    def _setpoint_c(self, name: str, plan: SetpointPlan, permit: Permit, moment: Moment) -> tuple[float, bool]:
        """With whether a limit, a signal or the band asks for it."""
        device, state = self.home.devices[name], self.snapshot.devices[name]
        wish_kw, noticed_kw = self.decision.wishes_kw[name], _NOTICED_SHARE * device.running_kw[1]
        if permit.power_kw < wish_kw - min(noticed_kw, wish_kw / 2):
            # The grid limit comes before comfort, so this is the band's very edge, with no room for the swing.
            edge_c = device.thermostat_c(0.0, state, moment) or 0.0
            return plan.sign * min(plan.sign * edge_c, plan.sign * float(plan.floor_c[0])), True
        if abs(yielded_kw := self.decision.yielded_kw.get(name, 0.0)) > noticed_kw:
            wanted_c, is_exempt = float((plan.ceiling_c if yielded_kw > 0 else plan.floor_c)[0]), True
        else:
            # With no writes left, a plan serves only the band.
            wanted_c, is_exempt = float(plan.setpoint_c[0]), plan.is_forced or state.measured.access.writes_left <= 0
        return next_setpoint_c(plan, wanted_c, state.measured, moment.epoch), is_exempt

    def _is_needed(self, name: str, moment: Moment) -> bool:
        """Whether the resident or a programme asks for the device, or its normal mode could pass a bound."""
        device, state = self.home.devices[name], self.snapshot.devices[name]
        safe = device.safe_range(state, moment)
        if state.is_hurried or name in self.decision.asked or (safe and safe.needed_kw and safe.needed_kw[0] > 0):
            return True
        others_kw = (self.snapshot.meter.power_kw or 0.0) - (state.measured.power_kw or 0.0)
        own_kw = (device.solar_peak_kw or device.running_kw[1]) * (
            0 if device.storage else -1 if device.produces else 1
        )
        lows_kw, highs_kw = zip(self.home.grid.limits_kw, self.decision.bounds_kw, strict=True)
        is_moved = abs(self.decision.yielded_kw.get(name, 0.0)) > RUNNING_KW
        return is_moved or others_kw + min(own_kw, 0) < max(lows_kw) or others_kw + max(own_kw, 0) > min(highs_kw)

    def _within_range(self, name: str, permit: Permit) -> Permit | None:
        """A battery in its normal mode is still stopped at the resident's limits, which it may not know."""
        battery, measured = self.home.devices[name].storage, self.snapshot.devices[name].measured
        if battery is None or measured.soc is None:
            return None
        is_empty, is_full = (
            measured.soc < battery.floor_soc + NEAR_END_SOC,
            measured.soc > battery.max_soc - NEAR_END_SOC,
        )
        own_kw = (measured.power_kw or 0.0) - (self.snapshot.meter.power_kw or 0.0)
        if (is_empty and battery.floor_soc > 0 and own_kw < 0) or (is_full and battery.max_soc < 1 and own_kw > 0):
            return replace(permit, power_kw=min(max(0.0, permit.min_kw), permit.max_kw), is_exempt=True)
        return None

    def _meter_range_kw(self, name: str, permit: Permit) -> tuple[float, float] | None:
        """An edge moves in each cycle. One that does not bind now is left out, or each cycle would cost a write."""
        measured, span_kw = self.snapshot.devices[name].measured, self.decision.follows_meter_kw.get(name)
        power_kw, battery = permit.power_kw, self.home.devices[name].storage
        if (
            not (measured.access.takes_meter_range and span_kw)
            or abs(power_kw - self.decision.wishes_kw[name]) > _SAME_KW
        ):
            return None
        low, high = span_kw
        binds_low, binds_high = (
            low > -_SAME_KW or power_kw < low + _SAME_KW,
            high < _SAME_KW or power_kw > high - _SAME_KW,
        )
        if battery:
            # A battery keeps to its own ratings, and one that covers no load by itself is empty and needs no hold.
            before_kw = self.before[name].follows_meter_kw if name in self.before else (-math.inf, math.inf)
            is_idle = abs(measured.power_kw or 0) < RUNNING_KW and (self.snapshot.meter.power_kw or 0) > _CLEAR_KW
            is_empty = is_idle and before_kw is not None and before_kw[0] == -math.inf and abs(low) < _SAME_KW
            is_empty = is_empty and (measured.soc or 0) < battery.floor_soc + NEAR_END_SOC
            binds_low = binds_low and not is_empty and not -battery.discharge_kw + _SAME_KW > low < 0
            binds_high = binds_high and not 0 < high > battery.charge_kw - _SAME_KW
        return low if binds_low else -math.inf, high if binds_high else math.inf

    @property
    def _caps_pv(self) -> bool:
        wishes_kw = self.decision.wishes_kw
        return any(self.home.devices[name].solar_peak_kw and kw > -math.inf for name, kw in wishes_kw.items())

    def _steadied(self, name: str, permit: Permit) -> Permit:
        """While the guard allows it, the last power stands: a battery's if the new one is near, a load's for a plan."""
        device, before = self.home.devices[name], self.before.get(name)
        if before is None or not permit.min_kw <= before.power_kw <= permit.max_kw:
            return permit
        others_kw = (self.snapshot.meter.power_kw or 0.0) - (self.snapshot.devices[name].measured.power_kw or 0.0)
        low_kw, high_kw = self.decision.bounds_kw
        # The guard knows neither a peak charge's cap nor a fleet's bounds, and a new plan's trade is made as planned.
        is_new_trade = device.storage is not None and before.first_plan is not self.plan and before.power_kw != 0
        if is_new_trade or not low_kw <= others_kw + before.power_kw <= high_kw:
            return permit
        near_kw = _NOTICED_SHARE * device.running_kw[1]
        is_near = before.power_kw * permit.power_kw > 0 and abs(before.power_kw - permit.power_kw) < near_kw
        if device.storage:
            # A meter that hovers around zero would otherwise end and begin a hold in each cycle.
            is_trifle = before.power_kw == 0 and _has_a_hold(permit) and abs(permit.power_kw) < _CLEAR_KW
            # Under a cap on PV, a small surplus is all that shows of a large one.
            is_trifle = is_trifle and not self._caps_pv
            stands = _is_forced(before) and (is_trifle or (is_near and _is_forced(permit)))
        else:
            is_modulating = (device.room or device.hot_water) and device.running_kw[0] == 0
            stands = bool(is_modulating) and (is_near or before.first_plan is self.plan)
        if not stands:
            return permit
        return replace(
            permit, power_kw=before.power_kw, follows_meter_kw=before.follows_meter_kw, first_plan=before.first_plan
        )


def _is_forced(permit: Permit) -> bool:
    return (
        permit.follows_meter_kw is None or not permit.follows_meter_kw[0] < permit.power_kw < permit.follows_meter_kw[1]
    )


def _has_a_hold(permit: Permit) -> bool:
    """The battery may follow the meter to one side of zero only."""
    return permit.follows_meter_kw is not None and min(map(abs, permit.follows_meter_kw)) < _SAME_KW
