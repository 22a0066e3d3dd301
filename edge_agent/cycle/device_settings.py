"""Turns the guard's permits into what real devices are told, and leaves a device alone where that does as well."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from edge_agent.cycle.battery_mode import ModeChoice
from edge_agent.cycle.battery_power import BatteryPower
from edge_agent.cycle.controller import Decision
from edge_agent.cycle.guard import Permit
from edge_agent.cycle.setpoints import next_setpoint_c
from edge_agent.devices.kind import RUNNING_KW, Moment
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan, SetpointPlan
from edge_agent.snapshot import Snapshot

# Of a device's rating. A smaller change of power is not worth a write.
_NOTICED_SHARE = 0.15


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
        is_exempt = permit.is_limited or self._is_needed(name, moment)
        may_trade, before = is_exempt or (access.writes_left > 0 and name not in self.rested), self.before.get(name)
        permit = replace(permit, is_exempt=is_exempt, first_plan=self.plan)
        if (battery := device.storage) is None:
            return self._steadied(name, permit) if may_trade else None
        if access.modes and self.plan and (safe := device.safe_range(state, moment)):
            around = self.home, self.snapshot, self.plan, self.decision
            return ModeChoice(*around, name, battery, access.modes, safe, permit, before, may_trade).chosen()
        by_power = BatteryPower(battery, state.measured, self.snapshot.meter.power_kw or 0.0, before)
        if not may_trade:
            return by_power.within_range(permit)
        permit = replace(permit, follows_meter_kw=by_power.meter_range_kw(name, permit, self.decision))
        return self._steadied(name, permit, by_power)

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
        # A timed load's normal mode is always off or always on.
        if device.runs_by_the_clock:
            return True
        if state.is_hurried or name in self.decision.asked or (safe and safe.needed_kw and safe.needed_kw[0] > 0):
            return True
        own_kw = (device.solar_peak_kw or device.running_kw[1]) * (
            0 if device.storage else -1 if device.produces else 1
        )
        if abs(self.decision.yielded_kw.get(name, 0.0)) > RUNNING_KW:
            return True
        for limit in self.home.limits:
            low_kw, high_kw = limit.present_kw(self.snapshot.signalled_kw)
            if limit.devices is None:
                flow_kw, bounds_kw = self.snapshot.meter.power_kw or 0.0, self.decision.bounds_kw
                low_kw, high_kw = max(low_kw, bounds_kw[0]), min(high_kw, bounds_kw[1])
            else:
                flow_kw = sum(self.snapshot.devices[each].measured.power_kw or 0.0 for each in limit.devices)
            others_kw = flow_kw - (state.measured.power_kw or 0.0)
            if limit.covers(name) and (others_kw + min(own_kw, 0) < low_kw or others_kw + max(own_kw, 0) > high_kw):
                return True
        return False

    @property
    def _caps_pv(self) -> bool:
        wishes_kw = self.decision.wishes_kw
        return any(self.home.devices[name].solar_peak_kw and kw > -math.inf for name, kw in wishes_kw.items())

    def _steadied(self, name: str, permit: Permit, battery: BatteryPower | None = None) -> Permit:
        """While the guard allows it, the last power stands: a battery's if the new one is near, a load's for a plan."""
        device, before, measured = self.home.devices[name], self.before.get(name), self.snapshot.devices[name].measured
        if permit.is_exempt or not measured.access.has_budget:
            return permit
        if before is None or not permit.min_kw <= before.power_kw <= permit.max_kw:
            return permit
        # The guard knows neither a peak charge's cap nor a fleet's bounds.
        others_kw = (self.snapshot.meter.power_kw or 0.0) - (measured.power_kw or 0.0)
        if not self.decision.bounds_kw[0] <= others_kw + before.power_kw <= self.decision.bounds_kw[1]:
            return permit
        near_kw = _NOTICED_SHARE * device.running_kw[1]
        is_near = before.power_kw * permit.power_kw > 0 and abs(before.power_kw - permit.power_kw) < near_kw
        if battery:
            stands = battery.stands(before, permit, is_near, self._caps_pv)
        else:
            is_modulating = (device.room or device.hot_water) and device.running_kw[0] == 0
            stands = bool(is_modulating) and (is_near or before.first_plan is self.plan)
        if not stands:
            return permit
        return replace(
            permit, power_kw=before.power_kw, follows_meter_kw=before.follows_meter_kw, first_plan=before.first_plan
        )
