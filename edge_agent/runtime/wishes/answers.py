"""Whether each wish can be met, by the plan that is followed, and what it costs."""

import logging
from datetime import datetime

import numpy as np

from edge_agent.cycle.gateway import Gateway
from edge_agent.drivers.control.sg_ready import LONGEST_BLOCK_SECONDS
from edge_agent.home.controls import TimedWish
from edge_agent.home.wishes import devices_of
from edge_agent.planning.plan import GridBounds, Plan
from edge_agent.runtime.status import WishStatus
from edge_agent.savings.alone import savings_by_device
from hearth_runtime.phrases import phrase
from hearth_runtime.timetable import DAY_SECONDS, Window
from sparse_lp.solver import SolverError

log = logging.getLogger(__name__)

Outcome = tuple[bool, str]
"""Whether it can be met, and what will happen."""
_ROOM_NEAR_K, _RETURN_NEAR_K, _WATER_NEAR_K = 0.4, 1.0, 2.0


class WishAnswers:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway
        self._costs: dict[TimedWish, float | None] = {}
        """As they were when each wish was made, or at the start after that."""

    def statuses(self, now: datetime) -> tuple[WishStatus, ...]:
        gateway, home = self._gateway, self._gateway.home
        wishes = [w for w in gateway.controls.wishes if now < w.until and (not w.device or devices_of(home, w))]
        if gateway.decider.plan is not None:
            self._costs = {wish: self._costs[wish] if wish in self._costs else self._cost(wish) for wish in wishes}
        return tuple(map(self._status, reversed(wishes)))

    def _status(self, wish: TimedWish) -> WishStatus:
        (can_be_met, answer), cost = self._outcome(wish), self._costs.get(wish)
        # Work that is left undone is no saving.
        if not can_be_met and ((cost or 0) < 0 or not self._gateway.controls.steers):
            cost = None
        until = wish.until.astimezone(self._gateway.home.zone)
        return WishStatus(
            kind=wish.kind,
            device=wish.device,
            until=until,
            room_c=wish.room_c,
            can_be_met=can_be_met,
            answer=answer,
            cost=cost,
        )

    def _cost(self, wish: TimedWish) -> float | None:
        """What the home's own plan costs with it, less what that costs without it."""
        wishes = self._gateway.controls.wishes
        planner, other = (self._gateway.trial_planner(each) for each in (wishes, [w for w in wishes if w != wish]))
        if planner is None or other is None:
            return None
        try:
            without = other.plan()
            if wish.kind != "pause":
                return round(planner.plan().cost - without.cost, 2) + 0.0
            bounds, lost_gain = self._left_alone(without, wish.until.timestamp())
            days = max((wish.until.timestamp() - float(without.horizon.edges[0])) / DAY_SECONDS, 1)
            return round(days * max(planner.plan(bounds).cost - without.cost + lost_gain, 0), 2) + 0.0
        except SolverError as error:
            log.warning("the cost of a wish is not known: %s", error)
            return None

    def _left_alone(self, plan: Plan, until: float) -> tuple[GridBounds, float]:
        """Bounds that hold the grid to what the devices would draw alone, and the thermostats' lost gain."""
        assert self._gateway.snapshot is not None
        horizon, states = plan.horizon, self._gateway.snapshot.devices
        gains = {name: each.setpoints.gain for name, each in plan.devices.items() if each.setpoints}
        devices = {name: device for name, device in self._gateway.home.devices.items() if name not in gains}
        alone_kw = {
            name: device.normal_kw(name, states[name], horizon, horizon.unmanaged_kw)
            for name, device in devices.items()
            if not device.storage
        }
        planned_kw = {name: plan.devices[name].power_kw for name in devices}
        grid_kw = savings_by_device(devices, states, horizon, plan.grid_kw, planned_kw, alone_kw).alone_grid_kw
        is_paused = horizon.share_within(Window(horizon.edges[0], until)) >= 0.5
        lost_gain = sum(gains.values()) * min((until - horizon.edges[0]) / DAY_SECONDS, 1)
        return GridBounds(np.where(is_paused, grid_kw, -np.inf), np.where(is_paused, grid_kw, np.inf)), lost_gain

    def _outcome(self, wish: TimedWish) -> Outcome:
        gateway, plan = self._gateway, self._gateway.decider.plan
        if wish.kind == "pause":
            return True, phrase("Each device runs by itself until then.")
        if not gateway.controls.steers or plan is None or gateway.snapshot is None:
            return False, phrase("It cannot be met while Hearthgrid is not steering.")
        outcomes = [self._for_device(wish, name, plan.whole or plan) for name in devices_of(gateway.home, wish)]
        return min(outcomes, key=lambda each: each[0], default=(False, phrase("The home has no device for it.")))

    def _for_device(self, wish: TimedWish, name: str, plan: Plan) -> Outcome:
        assert self._gateway.snapshot is not None
        device, state = self._gateway.home.devices[name], self._gateway.snapshot.devices[name]
        planned, horizon, until = plan.devices[name], plan.horizon, wish.until.timestamp()
        if device.charging and not state.memory.ready:
            return False, phrase("Plug the car in. It is then charged for that time.")
        if state.is_left_alone or state.measured.power_kw is None or (planned.level is None and device.level_unit):
            return False, phrase("It cannot be met: a device takes no commands just now.")
        if device.charging:
            prospect = device.charging.prospect(state.memory, planned, horizon)
            if wish.kind == "ready-by" and prospect and (prospect.leaves_at or until) < until:
                # The wish is for a later stay than the present one.
                if (short := plan.shortfalls.get(name)) and short.time == until:
                    return False, phrase("The car will be {kwh:.0f} kWh short.", kwh=max(short.amount, 1.0))
                return True, phrase("The car will be ready at {time}.", time=horizon.clock(until))
            if prospect is None or not device.charging.needs_charge(state.memory):
                return True, phrase("The car has its charge.")
            if prospect.ready_at is None:
                return False, phrase("The car will be {kwh:.0f} kWh short.", kwh=max(prospect.short_kwh, 1.0))
            return True, phrase("The car will be ready at {time}.", time=horizon.clock(prospect.ready_at))
        if planned.level is None:
            if (permit := self._gateway.permits.get(name)) and permit.is_limited:
                return False, phrase("It must wait: the home's limit on power leaves no room.")
            return True, phrase("It runs until then.")
        if wish.kind == "away":
            return self._away(name, plan, until)
        levels_c = planned.level[: 1 + int(np.searchsorted(horizon.edges[:-1], until))]
        if device.hot_water:
            if (is_hot := levels_c >= device.hot_water.hot_c(state) - _WATER_NEAR_K).any():
                time = horizon.clock(horizon.edges[max(int(is_hot.argmax()), 1)])
                return True, phrase("The water will be hot at about {time}.", time=time)
            return False, phrase("The water will reach only {degrees:.0f} °C in time.", degrees=levels_c.max())
        sign, room_c = 1 if wish.kind == "warmer" else -1, wish.room_c or 0.0
        dial, is_long = state.measured.access.setpoints, until - horizon.edges[0] > LONGEST_BLOCK_SECONDS
        if sign < 0 and dial and dial.lowers_briefly and is_long and levels_c[0] > room_c + _ROOM_NEAR_K:
            return False, phrase("This heat pump can be held back only for two hours at a time.")
        if (is_reached := sign * (room_c - levels_c) <= _ROOM_NEAR_K)[0]:
            return True, phrase("The room is at about {degrees:g} °C.", degrees=round(2 * float(levels_c[0])) / 2)
        if is_reached.any():
            time = horizon.clock(horizon.edges[is_reached.argmax()])
            return True, phrase("The room will be at about {degrees:g} °C at {time}.", degrees=room_c, time=time)
        return False, phrase(
            "The room will reach only {degrees:.1f} °C in time.", degrees=sign * (sign * levels_c).max()
        )

    def _away(self, name: str, plan: Plan, until: float) -> Outcome:
        assert self._gateway.snapshot is not None
        room, dial = (
            self._gateway.home.devices[name].room,
            self._gateway.snapshot.devices[name].measured.access.setpoints,
        )
        if room and dial and dial.lowers_briefly:
            return False, phrase("This heat pump can be held back only for two hours. Use its own holiday setting.")
        if room and (levels_c := plan.devices[name].level) is not None and until < plan.horizon.edges[-1]:
            at = int(np.searchsorted(plan.horizon.edges, until))
            if room.spare_k(air_c := float(levels_c[at]), float(plan.horizon.local_edges[at]))[0] < -_RETURN_NEAR_K:
                return False, phrase("The home will be at only {degrees:.0f} °C when you return.", degrees=air_c)
        return True, phrase("The home saves energy meanwhile, and is comfortable again when you return.")
