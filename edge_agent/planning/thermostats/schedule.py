"""The setpoints of one thermostat for a horizon: which are allowed, what each costs, and which are taken."""

from dataclasses import dataclass

import numpy as np

from edge_agent.planning.closed_loop import Loop, Response, Run, Traits, lagging_c, means_over, run
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import SetpointPlan
from edge_agent.planning.thermostats.search import Costs, cheapest_setpoints_c
from edge_agent.snapshot import Access, SetpointRange
from hearth_runtime.timetable import DAY_SECONDS
from sparse_lp.program import Floats, Indices, Mask

# At these hours ahead, steps grow from a quarter-hour to half an hour, an hour and two hours.
_FINE_HOURS = 2, 6, 26
_MOST_CHOICES = 5
# Of the safe gap. A room that swings below one setpoint must still be within that gap of the next.
_RAMP_STEP_SHARE = 0.7
# In kWh at the mean price.
_WRITE_KWH, _AWAY_KWH_PER_K, _MISS_KWH_PER_K_AND_RATED_KW = 0.025, 0.002, 3.0
_DOUBT_PER_ERROR = 0.15
_WORTH_HOURS, _WORTH_KEPT = 4.0, 0.75
_WRITES_TO_LEAVE_AND_RETURN = 2
_FIRM_HOURS = 4
_BLOCK_HOURS, _DEARER_SHARE = 2, 0.1
_ROUNDING_STEPS = 0.1

_Prices = tuple[Floats, Floats, Floats]
"""By step: to import, to export, and the surplus in kW."""


@dataclass(frozen=True)
class Band:
    """By slot."""

    edge_c: Floats
    """The least temperature that the resident accepts."""
    reserve_c: Floats
    """More than that, ahead of a draw. A thermostat whose own setting holds `edge_c` is not raised for it."""
    top_c: Floats
    forced_c: Floats | None = None
    """The least setpoint, whatever it costs."""
    set_back_until: float = -np.inf
    """Until this epoch second, the thermostat rests at the edge in place of its own setting."""


@dataclass(frozen=True)
class Scheduled:
    """By slot of the horizon."""

    plan: SetpointPlan
    power_kw: Floats
    levels_c: Floats
    """At each slot's end."""
    first_kw: tuple[float, float]
    """The least and the most that a setpoint can bring about in the first slot."""


def schedule_setpoints(response: Response, access: Access, sign: int, band: Band, horizon: Horizon) -> Scheduled:
    assert access.setpoints is not None
    dial, firsts = access.setpoints.signed(sign), _step_firsts(horizon)
    loop = response.loop.over(np.append(horizon.edges[firsts], horizon.edges[-1]))
    edge_c, reserve_c = np.maximum.reduceat([band.edge_c, band.reserve_c], firsts, axis=1)
    forced_c = None if band.forced_c is None else np.maximum.reduceat(band.forced_c, firsts)
    is_set_back = (loop.edges[1:] <= band.set_back_until) & (not dial.lowers_briefly)
    band = Band(edge_c, reserve_c, np.minimum.reduceat(band.top_c, firsts), forced_c)
    floor_c, ceiling_c = _limits_c(band, dial, loop.traits)
    prices = _prices(response, horizon, firsts, loop.edges)
    normal_c = np.full(len(firsts), dial.normal_c)
    usual_c = np.where(is_set_back, floor_c, normal_c.clip(floor_c, ceiling_c))
    is_first_day = loop.edges[:-1] < loop.edges[0] + DAY_SECONDS
    # Counting the first day's setpoints with their effect on the second leaves no stored heat to be guessed at.
    alone, usual, counted = run(
        loop, dial.present_c, np.array([normal_c, usual_c, np.where(is_first_day, usual_c, normal_c)])
    )
    chosen, error = usual, response.error if access.writes_left >= _WRITES_TO_LEAVE_AND_RETURN else None
    if error is not None or np.ptp(usual_c) > 0:
        costs = _costs(loop, usual, band, prices, horizon.price_scale, error, access)
        may_lower = error is not None and (_is_dear(prices[0], loop.edges) if dial.lowers_briefly else True)
        allowed_c = _allowed_c(
            np.where(may_lower, floor_c, usual_c), ceiling_c, dial, _ramp_c(band, usual_c, dial, loop.traits)
        )
        found_c = cheapest_setpoints_c(loop, dial.present_c, allowed_c, costs)
        found, first_day = run(loop, dial.present_c, np.array([found_c, np.where(is_first_day, found_c, normal_c)]))
        if costs.of_run(loop, dial.present_c, found) < costs.of_run(loop, dial.present_c, usual):
            chosen, counted = found, first_day
    step = np.searchsorted(firsts, np.arange(len(horizon.hours)), "right") - 1
    mean_c = np.append(loop.levels_c(loop.start[None]).mean(), chosen.levels_c.mean(axis=1))
    plan = SetpointPlan(
        setpoint_c=sign * chosen.setpoints_c[step],
        usual_c=sign * usual_c[step],
        floor_c=sign * floor_c[step],
        ceiling_c=sign * ceiling_c[step],
        gain=_gain(loop, alone, counted, prices),
        normal_c=access.setpoints.normal_c,
        sign=sign,
        safe_gap_k=loop.traits.safe_gap_k,
    )
    first_kw = _first_kw(loop, dial, float(chosen.power_kw[0]), float(floor_c[0]), float(ceiling_c[0]))
    return Scheduled(plan, chosen.power_kw[step], sign * np.interp(horizon.edges[1:], loop.edges, mean_c), first_kw)


def _is_dear(buy: Floats, edges: Floats) -> Mask:
    """By step: whether the price will be clearly lower by the time that a block has to end."""
    ahead_hours = (edges[:-1] - edges[:-1, None]) / 3600
    soon = np.where((ahead_hours > 0) & (ahead_hours <= _BLOCK_HOURS), buy, np.inf).min(axis=1)
    return np.asarray(soon < buy - _DEARER_SHARE * np.abs(buy))


def _first_kw(
    loop: Loop, dial: SetpointRange, planned_kw: float, floor_c: float, ceiling_c: float
) -> tuple[float, float]:
    reach_c = max(min(ceiling_c, loop.levels_c(loop.start[None]).mean() + loop.traits.safe_gap_k), floor_c)
    setpoints_c = lagging_c(loop, 0, np.full(2, dial.present_c), np.array([floor_c, reach_c]))
    _, powers_kw = loop.step(0, np.tile(loop.start, (2, 1)), setpoints_c)
    free_share = max(1 - dial.held_seconds / float(loop.edges[1] - loop.edges[0]), 0)
    least_kw, most_kw = (planned_kw + free_share * (powers_kw - planned_kw)).tolist()
    return min(least_kw, planned_kw), max(most_kw, planned_kw)


def _step_firsts(horizon: Horizon) -> Indices:
    ahead_hours = (horizon.edges[:-1] - horizon.edges[0]) / 3600
    seconds = np.select([ahead_hours < hours for hours in _FINE_HOURS], [1, 1800, 3600], 7200)
    return np.flatnonzero((horizon.local_edges[:-1] % seconds == 0) | (ahead_hours < _FINE_HOURS[0]))


def _limits_c(band: Band, dial: SetpointRange, traits: Traits) -> tuple[Floats, Floats]:
    """The setpoints whose swing stays in the band, and the resident's own wherever its mean does."""

    def steps(setpoints_c: Floats) -> Floats:
        return (setpoints_c - dial.normal_c) / dial.step_k

    up = np.ceil(steps(band.reserve_c + traits.droop_k) - _ROUNDING_STEPS)
    down = np.floor(steps(band.top_c - traits.overshoot_k) + _ROUNDING_STEPS)
    mean_c = dial.normal_c + traits.offset_k
    up = np.where(min(mean_c, dial.normal_c) >= band.edge_c, np.minimum(up, 0), up)
    down = np.where(max(mean_c, dial.normal_c) <= band.top_c, np.maximum(down, 0), down)
    # In a band that is narrower than the swing, the edge that the unit holds comes first.
    up = np.minimum(up, np.maximum(down, np.ceil(steps(band.edge_c) - _ROUNDING_STEPS)))
    if band.forced_c is not None:
        up = np.maximum(up, np.ceil(steps(band.forced_c) - _ROUNDING_STEPS))
    floor_c, ceiling_c = (dial.fitted_c(each) for each in (up, np.maximum(down, up)))
    return floor_c, ceiling_c


def _ramp_c(band: Band, usual_c: Floats, dial: SetpointRange, traits: Traits) -> Floats:
    """Setpoints by which an edge that rises far can be reached in steps that start no backup heater."""
    if (band.edge_c - np.minimum.accumulate(band.edge_c)).max() <= traits.safe_gap_k:
        return np.empty(0)
    low, high = np.round((np.array([usual_c.min(), usual_c.max()]) - dial.normal_c) / dial.step_k)
    return dial.fitted_c(np.arange(low, high, max(traits.safe_gap_k * _RAMP_STEP_SHARE // dial.step_k, 1)))


def _allowed_c(floor_c: Floats, ceiling_c: Floats, dial: SetpointRange, ramp_c: Floats) -> list[Floats]:
    low_c, high_c = floor_c.min(), ceiling_c.max()
    spread_c = dial.fitted_c(np.round((np.linspace(low_c, high_c, _MOST_CHOICES) - dial.normal_c) / dial.step_k))
    choices_c = np.concatenate([spread_c, ramp_c, [dial.normal_c, dial.present_c]])
    limits = list(zip(floor_c.tolist(), ceiling_c.tolist(), strict=True))
    known = {each: np.unique(np.append(choices_c, each).clip(*each)) for each in set(limits)}
    return [known[each] for each in limits]


def _prices(response: Response, horizon: Horizon, firsts: Indices, edges: Floats) -> _Prices:
    parts = horizon.import_price, horizon.export_price, np.maximum(-horizon.unmanaged_kw, 0)
    buy, sell, surplus_kw = (horizon.means(each, firsts) for each in parts)
    if response.battery_rebate is None:
        return buy, sell, surplus_kw
    price = np.clip(buy - means_over(response.battery_rebate, response.loop.edges, edges), np.minimum(sell, buy), buy)
    return price, price, surplus_kw


def _costs(
    loop: Loop, usual: Run, band: Band, prices: _Prices, price_scale: float, error: float | None, access: Access
) -> Costs:
    hours, (buy, sell, surplus_kw) = np.diff(loop.edges) / 3600, prices
    mean_price = max(float(np.abs(buy) @ hours / hours.sum()), price_scale / 10)
    if error is None:
        buy = sell = np.full(len(hours), mean_price)
    ends_hours = np.cumsum(hours)
    later_hours = ends_hours - ends_hours[:, None]
    weights = np.where(later_hours > 0, np.exp(-np.abs(later_hours) / _WORTH_HOURS) * hours, 0)
    beyond = _WORTH_HOURS * np.exp((ends_hours - ends_hours[-1]) / _WORTH_HOURS)
    worth = _WORTH_KEPT * (weights @ buy + beyond * np.median(buy)) / (weights.sum(axis=1) + beyond)
    # An edge that has just risen is to be met on time. Elsewhere no schedule need do better than the usual one.
    was_lower = (later_hours <= 0) & (later_hours >= -_FIRM_HOURS) & (band.edge_c < band.edge_c[:, None])
    edge_c, top_c = band.edge_c[:, None], band.top_c[:, None]
    swing_c = np.minimum(edge_c, usual.setpoints_c[:, None] - loop.traits.droop_k)
    # Each write costs more as the day's budget runs out.
    scarcity = max(1.0, 6 / max(access.writes_left, 1)) ** 2
    return Costs(
        hours, buy, sell, surplus_kw, worth, usual.power_kw, usual.setpoints_c,
        doubt_price=_DOUBT_PER_ERROR * (error or 0.0) * np.maximum(np.abs(buy), mean_price / 2),
        away_cost=_AWAY_KWH_PER_K * mean_price,
        write_cost=_WRITE_KWH * mean_price * scarcity,
        lowest_c=np.where(was_lower.any(axis=1, keepdims=True), edge_c, np.minimum(swing_c, usual.levels_c)),
        highest_c=np.maximum(np.maximum(top_c, loop.levels_c(loop.start[None])), usual.levels_c),
        miss_cost=_MISS_KWH_PER_K_AND_RATED_KW * mean_price * max(float(usual.power_kw.max()), 1),
    )  # fmt: skip


def _gain(loop: Loop, alone: Run, steered: Run, prices: _Prices) -> float:
    hours, (buy, sell, surplus_kw) = np.diff(loop.edges) / 3600, prices
    bills = [
        (buy * kw - (buy - sell) * np.minimum(kw, surplus_kw)) @ hours for kw in (alone.power_kw, steered.power_kw)
    ]
    alone_kwh, steered_kwh = loop.stored_kwh(np.array([alone.last_state, steered.last_state]))
    return float(bills[0] - bills[1] + (steered_kwh - alone_kwh) * np.median(buy))
