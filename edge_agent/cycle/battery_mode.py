"""Chooses the mode of a battery that is steered by modes. One stands until keeping it has cost as much as a change."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from edge_agent.cycle.controller import Decision
from edge_agent.cycle.guard import Permit
from edge_agent.devices.capabilities import Storage
from edge_agent.devices.kind import RUNNING_KW, PowerRange
from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.snapshot import BatteryModes, Snapshot

# What a change of mode counts for, in kWh at the dearest price.
_CHANGE_KWH = 0.03
# A gain is counted on for this long.
_FORESEEN_HOURS = 1 / 6
# Any other mode returns to normal after this long, if normal does as well.
_LINGERS_HOURS = 1.0
# Where the worth of the charge is not known, each kWh off the plan costs this share of the dearest price.
_OFF_PLAN_SHARE = 0.2
# The forecasts' doubt: each kWh off the normal mode must gain this share of the dearest price.
_DOUBT_SHARE = 0.03
_CLEAR_KW, _BOUND_SLACK_KW = 0.2, 0.3
_NEAR_END_SOC, _PAST_END_SOC = 0.03, 0.004
_FREELY = -math.inf, math.inf


class _Mode(NamedTuple):
    told_kw: float | None
    """None is the normal mode."""
    kw: float
    """What the battery then does."""


@dataclass(frozen=True)
class ModeChoice:
    home: HomeSettings
    snapshot: Snapshot
    plan: Plan
    decision: Decision
    name: str
    battery: Storage
    modes: BatteryModes
    safe: PowerRange
    permit: Permit
    before: Permit | None
    may_trade: bool
    """Else the battery leaves its normal mode only for a limit."""

    def chosen(self) -> Permit:
        present = self._mode(None if self.before is None or self.before.follows_meter_kw else self.before.power_kw)
        safe = [mode for mode in self._candidates() if self._keeps_limits(mode)] or [self._least_harmful()]
        best, regret = min(filter(self._keeps_bounds, safe), key=self._cost, default=None), 0.0
        is_safe = self._keeps_limits(present)
        if best is None:
            # A bound is on the slot's mean, so the present mode runs on until another can meet what is left.
            best = present if is_safe else min(safe, key=lambda mode: abs(mode.kw - self.permit.power_kw))
        if is_free := is_safe and self._keeps_bounds(present):
            loss = max(self._cost(present) - self._cost(best), 0)
            regret = (self.before.regret if self.before else 0) + loss * self._cycle_hours if loss else 0
            best, regret = (present, regret) if regret + loss * _FORESEEN_HOURS < self._change_cost else (best, 0.0)
        kw, moment = best.kw if best.told_kw is None else best.told_kw, self.home.moment_at(self.snapshot.time)
        seconds = self.home.devices[self.name].safe_seconds(self.snapshot.devices[self.name], best.kw, moment)
        return replace(
            self.permit, power_kw=kw, min_kw=kw, max_kw=kw, follows_meter_kw=_FREELY if best.told_kw is None else None,
            safe_seconds=math.inf if best.told_kw is None else seconds, regret=regret, passed_ends=self._passed_ends,
            is_exempt=best.told_kw is None or not is_free,
        )  # fmt: skip

    def _candidates(self) -> list[_Mode]:
        told_kw: list[float | None] = [None, *([0.0] if self.modes.holds else [])]
        wish_kw = self.permit.power_kw
        forcing = self.modes.charge if wish_kw > 0 else self.modes.discharge
        # A forced discharge goes on when the load ends, so the home's own load is left to the normal mode.
        is_for_the_home = wish_kw < 0 and (not self.battery.export_to_grid or wish_kw > self._own_kw - _CLEAR_KW)
        if is_for_the_home and not (self.battery.export_to_grid and self._is_moved):
            forcing = "none"
        if abs(wish_kw) > _CLEAR_KW and forcing != "none" and not self._is_near_end(wish_kw):
            told_kw.append(wish_kw if forcing == "any" else self._rating_kw(wish_kw))
            if forcing == "any" and self._worth is not None and abs(wish_kw - self._own_kw) > _CLEAR_KW:
                # A trade that pays is made at full power, so that it needs no correction on the way.
                told_kw.append(self.permit.max_kw if wish_kw > 0 else self.permit.min_kw)
        return [self._mode(kw) for kw in told_kw]

    def _least_harmful(self) -> _Mode:
        """Where no mode keeps every limit, the one that passes them least."""
        modes = [mode for mode in self._candidates() if not self._passes_end(mode)] or [self._mode(None)]
        return min(modes, key=lambda mode: max(self.permit.min_kw - mode.kw, mode.kw - self.permit.max_kw))

    def _mode(self, told_kw: float | None) -> _Mode:
        kw = self._own_kw if told_kw is None else told_kw
        return _Mode(told_kw, 0.0 if told_kw is None and self._is_at_end(kw) else self.safe.nearest(kw))

    def _keeps_limits(self, mode: _Mode) -> bool:
        slack_kw = _CLEAR_KW if mode.told_kw is None else RUNNING_KW
        return not self._passes_end(mode) and self.permit.min_kw - slack_kw <= mode.kw <= self.permit.max_kw + slack_kw

    def _keeps_bounds(self, mode: _Mode) -> bool:
        """Those of a fleet or a peak charge."""
        (low_kw, high_kw), wished_kw = self.decision.bounds_kw, self.decision.grid_kw
        grid_kw = wished_kw + mode.kw - self.decision.wishes_kw[self.name]
        return min(low_kw, wished_kw) - _BOUND_SLACK_KW <= grid_kw <= max(high_kw, wished_kw) + _BOUND_SLACK_KW

    def _passes_end(self, mode: _Mode) -> bool:
        """An inverter may keep the resident's range itself, so it is stopped there only once seen to pass it."""
        if mode.told_kw is not None:
            return self._is_near_end(mode.told_kw)
        is_forced = self.before is not None and self.before.follows_meter_kw is None
        return self._is_at_end(self._own_kw) and (is_forced or (self._own_kw > 0) in self._passed_ends)

    @cached_property
    def _passed_ends(self) -> frozenset[bool]:
        known, kw = self.before.passed_ends if self.before else frozenset(), self._present_kw
        is_normal = self.before is None or self.before.follows_meter_kw is not None
        return known | {kw > 0} if is_normal and abs(kw) > RUNNING_KW and self._room_soc(kw) < -_PAST_END_SOC else known

    def _room_soc(self, kw: float) -> float:
        soc = self.snapshot.devices[self.name].measured.soc or 0.0
        if kw > 0:
            return self.battery.max_soc - soc
        is_for_a_limit = self.permit.is_limited and self.permit.power_kw < 0
        return math.inf if not kw else soc - (self.battery.min_soc if is_for_a_limit else self.battery.floor_soc)

    def _is_at_end(self, kw: float) -> bool:
        """The inverter stops by itself at 0 and 100%."""
        step_soc = abs(kw) * self._cycle_hours / self.battery.capacity_kwh if (kw > 0) in self._passed_ends else 0
        return self._room_soc(kw) < _PAST_END_SOC + step_soc and (
            self.battery.max_soc < 1 if kw > 0 else self.battery.floor_soc > 0
        )

    def _is_near_end(self, kw: float) -> bool:
        """A forced run stops a cycle short of the end, and is not begun for the last few percent."""
        is_running = self.before is not None and not self.before.follows_meter_kw and self.before.power_kw * kw > 0
        step_soc = 1.5 * abs(kw) * self._cycle_hours / self.battery.capacity_kwh
        return self._room_soc(kw) < step_soc + (0 if is_running else _NEAR_END_SOC)

    def _rating_kw(self, kw: float) -> float:
        return self.battery.charge_kw if kw > 0 else -self.battery.discharge_kw

    @property
    def _is_moved(self) -> bool:
        """By a limit, a peak charge or a fleet."""
        return self.permit.is_limited or abs(self.decision.yielded_kw.get(self.name, 0.0)) > RUNNING_KW

    @property
    def _present_kw(self) -> float:
        return self.snapshot.devices[self.name].measured.power_kw or 0.0

    @cached_property
    def _others_kw(self) -> float:
        """Without what other devices are just being told to give up."""
        others_kw = (self.snapshot.meter.power_kw or 0.0) - self._present_kw
        for name, wish_kw in self.decision.wishes_kw.items():
            if (device := self.home.devices[name]).storage is None and not device.produces:
                others_kw -= max((self.snapshot.devices[name].measured.power_kw or 0.0) - wish_kw, 0)
        return others_kw

    @property
    def _cycle_hours(self) -> float:
        return self.home.timing.cycle_seconds / 3600

    @cached_property
    def _own_kw(self) -> float:
        """In its normal mode. An inverter that it shares with PV keeps its own rating."""
        kw = min(max(-self._others_kw, -self.battery.discharge_kw), self.battery.charge_kw)
        for circuit in self.home.circuits.values():
            if self.name in circuit.devices and any(self.home.devices[each].solar_peak_kw for each in circuit.devices):
                shared_kw = sum(self.snapshot.devices[each].measured.power_kw or 0.0 for each in circuit.devices)
                kw = max(kw, circuit.limits_kw[0] - shared_kw + self._present_kw)
        return kw

    @cached_property
    def _worth(self) -> float | None:
        """Of one more kWh in store."""
        levels, soc = self.plan.devices[self.name].charge_levels, self.snapshot.devices[self.name].measured.soc or 0.0
        return None if levels is None else levels.worth(soc)

    @cached_property
    def _change_cost(self) -> float:
        """Each change costs more as the day's budget runs out."""
        writes_left = self.snapshot.devices[self.name].measured.access.writes_left if self.may_trade else math.inf
        return _CHANGE_KWH * self.plan.horizon.price_scale * max(1.0, 16 / max(writes_left, 1)) ** 2

    def _cost(self, mode: _Mode) -> float:
        """For each hour."""
        battery, horizon, kw = self.battery, self.plan.horizon, mode.kw
        lingering = 0 if mode.told_kw is None else self._change_cost / _LINGERS_HOURS
        if not self.may_trade:
            return lingering + _OFF_PLAN_SHARE * horizon.price_scale * abs(kw - self._mode(None).kw)
        if self._worth is None:
            return lingering + _OFF_PLAN_SHARE * horizon.price_scale * abs(kw - self.permit.power_kw)
        grid_kw = self._others_kw + kw
        sell = 0.0 if self.plan.wastes_surplus else horizon.export_price[0]
        stored_kw = kw * battery.charge_efficiency if kw > 0 else kw / battery.discharge_efficiency
        bill = grid_kw * (self.plan.import_price[0] if grid_kw > 0 else sell) - battery.wear_cost * min(kw, 0)
        doubt = _DOUBT_SHARE * horizon.price_scale * abs(kw - self._mode(None).kw)
        return float(lingering + doubt + bill - self._worth * stored_kw)
