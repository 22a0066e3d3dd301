"""Steps all homes at once. A decision sees earlier readings, those of its own step, and a day of prices."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fleet_sim.assessment import cars
from fleet_sim.assessment.charge_values import LEVELS, ValueCurves, marginal_values
from fleet_sim.assessment.clearing import MOST_ADDED, RESERVE_OPENS, SIGNS, Response, cleared
from fleet_sim.assessment.community import EFFICIENCY, Conditions, Equipment, Network
from fleet_sim.assessment.reserves import PAST_DAYS, Reserves
from hearth_runtime.slots import Floats
from sparse_lp.program import Indices

Case = Literal["uncontrolled", "alone", "coordinated"]
CASES: tuple[Case, ...] = "uncontrolled", "alone", "coordinated"
_PLAN_EVERY_HOURS = 3
_REFILL_QUANTILE = 0.2
# These are in multiples of the dearest price of the coming day. The turns to be curtailed are spread over the last.
_TIE, _MOST_EXPECTED, _TURNS = 0.003, 1.0, 0.05


@dataclass
class State:
    """What one stretch of a replay hands on to the next. All but the last are by home."""

    stored_kwh: Floats
    car_needs_kwh: Floats
    surplus_kwh: Floats
    curtailed_kwh: Floats
    """Both since the history ended, and only while export was paid."""
    added: Floats
    """What coordination added to the price in each of the last days' hours, the latest last."""
    alone_over_kw: Floats
    """By side and group: the most by which the homes alone have passed a limit so far."""

    @classmethod
    def first(cls, own: Equipment, network: Network) -> "State":
        needs_kwh, surplus_kwh, curtailed_kwh = np.zeros((3, len(own.battery_kwh)))
        added = np.zeros((24 * PAST_DAYS, len(own.battery_kwh)))
        return cls(own.battery_kwh / 2, needs_kwh, surplus_kwh, curtailed_kwh, added, np.zeros((2, len(network.names))))


def replay_cases(
    given: Conditions, hours: float, own: Equipment, network: Network, states: Mapping[Case, State], steps: range
) -> tuple[dict[Case, Floats], dict[Case, State]]:
    """For each case of `states`: the power of batteries, curtailment and cars by step and home, and the next state.

    `given` begins on a whole hour of the replay, and `steps` fill whole hours.
    """
    replays = {case: _Replay(case, given, hours, own, network, deepcopy(state)) for case, state in states.items()}
    parts_kw = {case: np.zeros((3, len(steps), len(own.battery_kwh))) for case in states}
    for at, step in enumerate(steps):
        for case, replay in replays.items():
            alone = (parts_kw["alone"][:, at], replays["alone"].state) if case == "coordinated" else None
            parts_kw[case][:, at] = replay.advance(step, alone)
    return parts_kw, {case: replay.state for case, replay in replays.items()}


class _Replay:
    def __init__(
        self, case: Case, given: Conditions, step_hours: float, own: Equipment, network: Network, state: State
    ) -> None:
        self._case, self._given, self._hours, self.state = case, given, step_hours, state
        self._own, self._network, self._an_hour = own, network, round(1 / step_hours)
        self._batteries, self._cars = np.flatnonzero(own.battery_kwh), np.flatnonzero(own.car_kw)
        self._net_kw = given.load_kw - given.pv_kw
        self._hourly_kw, self._hourly_buy, self._hourly_sell = (
            each.reshape(-1, self._an_hour, *each.shape[1:]).mean(axis=1)
            for each in (self._net_kw, given.import_price, given.export_price)
        )
        is_limited = np.isfinite([given.import_limit_kw, given.export_limit_kw]).any()
        self._reserves = Reserves(given, self._an_hour, own, network) if case == "coordinated" and is_limited else None
        self._values, self._planned_at, self._scale = np.empty((0, LEVELS, 0)), 0, 1.0

    def advance(self, step: int, alone: tuple[Floats, State] | None) -> Floats:
        """`alone` has what the homes alone do in this step, and their state after it."""
        own, state, (hour, into) = self._own, self.state, divmod(step, self._an_hour)
        if self._case != "uncontrolled" and not into:
            if not 0 <= hour - self._planned_at < len(self._values):
                self._plan(hour)
            state.added = np.roll(state.added, -1, axis=0)
            state.added[-1] = 0
        if self._case == "uncontrolled":
            car_kw = self._car_terms(step)[1]
            parts_kw = np.array([np.clip(-self._net_kw[step] - car_kw, *self._battery_range_kw()), 0 * car_kw, car_kw])
        elif self._reserves and alone:
            parts_kw = self._coordinated(step, self._reserves, *alone)
        else:
            parts_kw = self._response(step, -own.battery_kw, own.battery_kw)(np.zeros(len(own.battery_kw)))
        stored_kw = np.minimum(parts_kw[0] * EFFICIENCY, parts_kw[0] / EFFICIENCY)
        state.stored_kwh = state.stored_kwh + self._hours * stored_kw
        state.car_needs_kwh = np.maximum(state.car_needs_kwh - self._hours * parts_kw[2], 0)
        return parts_kw

    def _plan(self, hour: int) -> None:
        """The worth of charge, and the groups' reserves, at the end of this hour and of the next few."""
        own, batteries, ahead = self._own, self._batteries, np.arange(1, min(24, len(self._hourly_buy) - hour))
        buy, sell = self._hourly_buy[hour : hour + 24], self._hourly_sell[hour : hour + 24]
        self._planned_at, self._scale = hour, max(float(np.abs([buy, sell]).max()), 0.01)
        if self._reserves:
            self._reserves.plan(hour)
        final_value = max(float(np.quantile(buy, _REFILL_QUANTILE)), 0) * EFFICIENCY
        back = 24 * np.arange(1, min(hour // 24, PAST_DAYS) + 1)
        if not (len(back) and len(ahead) and len(batteries)):
            self._values = np.full((_PLAN_EVERY_HOURS, LEVELS, len(batteries)), final_value)
            return
        past = ahead[:, None] - back
        added, net_kw = self.state.added[past][..., batteries], self._hourly_kw[hour + past][..., batteries]
        buys, sells = buy[ahead, None, None] + added, sell[ahead, None, None] + added
        sells = np.where(own.is_curtailable[batteries], sells.clip(0), sells)
        sizes = own.battery_kwh[batteries], own.battery_kw[batteries]
        self._values = marginal_values(net_kw, buys, sells, *sizes, final_value)[:_PLAN_EVERY_HOURS]

    def _coordinated(self, step: int, reserves: Reserves, alone_kw: Floats, alone: State) -> Floats:
        own, state, hours = self._own, self.state, self._hours
        room_kw = reserves.limits_kw[step] - np.outer(SIGNS, reserves.resting_kw[step])
        alone_over_kw = np.outer(SIGNS, self._network.totals(alone_kw.sum(axis=0))) - room_kw
        state.alone_over_kw = np.maximum(state.alone_over_kw, alone_over_kw)
        alone_soc = alone.stored_kwh / np.maximum(own.battery_kwh, 1e-9)
        (free, full), allowed_kw = reserves.terms(step, alone_over_kw, state.alone_over_kw, alone_soc)
        gaps_kw = (np.array([full, 1 - free]) * own.battery_kwh - state.stored_kwh) / hours
        bounds_kw = np.maximum(gaps_kw / EFFICIENCY, gaps_kw * EFFICIENCY).clip(-own.battery_kw, own.battery_kw)
        parts_kw, added = cleared(self._response(step, *bounds_kw), self._network, room_kw, allowed_kw)
        state.added[-1] += added.clip(-_MOST_EXPECTED, _MOST_EXPECTED) * self._scale * hours
        if self._given.export_price[step] >= 0:
            state.surplus_kwh = state.surplus_kwh + hours * (-self._net_kw[step]).clip(0)
            state.curtailed_kwh = state.curtailed_kwh + hours * parts_kw[1]
        return parts_kw

    def _battery_range_kw(self) -> tuple[Floats, Floats]:
        own, stored_kwh = self._own, self.state.stored_kwh
        return (
            -np.minimum(own.battery_kw, stored_kwh.clip(0) * EFFICIENCY / self._hours),
            np.minimum(own.battery_kw, (own.battery_kwh - stored_kwh).clip(0) / EFFICIENCY / self._hours),
        )

    def _response(self, step: int, floor_kw: Floats, ceiling_kw: Floats) -> Response:
        """Batteries keep their reserves as long as their power is between the floor and the ceiling."""
        (low_kw, high_kw), (least_car_kw, most_car_kw, car_price) = self._battery_range_kw(), self._car_terms(step)
        given, own, state, at, scale = self._given, self._own, self.state, self._batteries, self._scale
        net_kw, buy, sell = self._net_kw[step], given.import_price[step], given.export_price[step]
        curves = ValueCurves(self._values[step // self._an_hour - self._planned_at], own.battery_kwh[at])
        factors = np.array([1 / EFFICIENCY, 1 / EFFICIENCY, EFFICIENCY, EFFICIENCY])[:, None]
        # At a tie a battery serves its own home, and leaves the grid alone.
        ties, pv_kw = _TIE * scale * np.array([1, -1, 1, -1])[:, None], given.pv_kw[step] * own.is_curtailable
        surplus_kw = np.clip(-net_kw - high_kw, 0, pv_kw)
        # The home that has lost the least share of its surplus is curtailed first.
        lost = state.curtailed_kwh / np.maximum(state.surplus_kwh, 1e-9)
        turns = np.sort(lost).searchsorted(lost) * (_TURNS * scale / len(lost))
        curtails_below = -sell - (turns if sell >= 0 else 0), -buy - (turns if buy >= 0 else 0)
        opened_kw = 2 * own.battery_kw / (MOST_ADDED - RESERVE_OPENS)

        def respond(multiples: Floats) -> Floats:
            added = multiples * scale
            buys, sells = buy + added, min(sell, buy) + added
            earns = np.where(own.is_curtailable, np.maximum(sells, np.minimum(buys, 0)), sells)[at]
            prices = np.array([buys[at], earns, buys[at], earns]) * factors + ties
            gaps_kw = (curves.kwh_where_worth(prices) - state.stored_kwh[at]) / self._hours
            bought_kw, stored_kw, covering_kw, sold_kw = np.maximum(gaps_kw / EFFICIENCY, gaps_kw * EFFICIENCY)
            least_kw = np.where(bought_kw > 0, bought_kw, np.minimum(covering_kw, 0))
            most_kw = np.where(sold_kw < 0, sold_kw, np.maximum(stored_kw, 0))
            battery_kw = np.zeros(len(net_kw))
            battery_kw[at] = np.minimum(np.maximum(-net_kw[at], least_kw), most_kw)
            battery_kw = np.minimum(battery_kw, ceiling_kw + opened_kw * np.maximum(-multiples - RESERVE_OPENS, 0))
            battery_kw = np.maximum(battery_kw, floor_kw - opened_kw * np.maximum(multiples - RESERVE_OPENS, 0))
            return np.array(
                [
                    np.minimum(np.maximum(battery_kw, low_kw), high_kw),
                    np.where(added < curtails_below[1], pv_kw, np.where(added < curtails_below[0], surplus_kw, 0)),
                    np.where(buys <= car_price, most_car_kw, least_car_kw),
                ]
            )

        return respond

    def _car_terms(self, step: int) -> Floats:
        """The least and the most that each car draws now, and the highest price at which it wants the most."""
        own, state, hours, at = self._own, self.state, self._hours, self._cars
        terms = np.zeros((3, len(own.car_kw)))
        if not len(at) or not (left_hours := cars.hours_left(float(self._given.hour_of_day[step]))):
            state.car_needs_kwh = own.car_kwh_a_day
            return terms
        terms[1] = np.minimum(own.car_kw, state.car_needs_kwh / hours)
        if self._case == "uncontrolled":
            return terms
        later = np.arange(step + 1, min(step + round(left_hours / hours), len(self._net_kw)), dtype=np.intp)
        # The first row of a day in `added` is the hour after this one.
        expected = state.added[:, at].reshape(PAST_DAYS, 24, -1).mean(axis=0)
        prices = self._given.import_price[later, None] + expected[later // self._an_hour - step // self._an_hour - 1]
        least_kwh, price = cars.charging_terms(state.car_needs_kwh[at], hours * self._car_room_kw(later), prices)
        terms[0, at], terms[2, at] = np.minimum(least_kwh / hours, terms[1, at]), price + _TIE * self._scale
        return terms

    def _car_room_kw(self, later: Indices) -> Floats:
        """What each car can count on in those steps: its share of the least room that its groups had lately."""
        own, at, a_day = self._own, self._cars, 24 * self._an_hour
        if not (self._reserves and len(later)):
            return np.tile(own.car_kw[at], (len(later), 1))
        back = a_day * np.arange(1, min(later[0] // a_day, PAST_DAYS) + 1)
        highest_kw = self._reserves.resting_kw[later[:, None] - back].max(axis=1, initial=0)
        room_kw = self._given.import_limit_kw[later] - highest_kw
        each_kw = self._network.by_home(room_kw / self._network.is_behind[at].sum(axis=0).clip(1), np.inf).min(axis=1)
        return np.asarray(each_kw[:, at].clip(own.car_kwh_a_day[at] / cars.NIGHT_HOURS, own.car_kw[at]))
