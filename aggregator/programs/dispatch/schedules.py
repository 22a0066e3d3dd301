"""Turns the fleet's offers into a schedule for each home. The split reads no shared state, and runs off the loop."""

from collections.abc import Collection, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from aggregator.fleet import outlook
from aggregator.fleet.held_offer import HeldOffer
from aggregator.fleet.homes import Home
from aggregator.fleet.outlook import HORIZON_SLOTS
from aggregator.programs.dispatch.allocation import Ask, HomeFlex, StorageFlex, share_bounds
from aggregator.programs.dispatch.learned.groups import Group, Member, grouped
from aggregator.programs.dispatch.learned.search import split
from aggregator.programs.dispatch.requests import DispatchRequest, fleet_bounds, fleet_price
from hearth_runtime.slots import SLOT_HOURS, Floats, hours_left_in_slot, slot_of, start_of, to_wire
from protocol.messages import MAX_POWER_KW, Schedule

SCHEDULE_LIFE = timedelta(hours=1)
"""How long homes keep to the last schedule if the aggregator fails."""
RESERVE_DEVIATIONS = 1.0
"""Later slots are planned this many standard deviations of the fleet's forecast error below a limit."""


@dataclass(frozen=True)
class Problem:
    """All that a split needs, so that it can be worked out without the fleet."""

    slot: int
    homes: list[HomeFlex]
    groups: list[Group]
    ask: Ask
    fixed_kw: Floats
    """What the homes that cannot be moved draw. `ask` has it taken off."""
    uncertainty_kw: Floats
    """By home and slot."""
    price: Floats
    """The operator's, with NaN where there is none."""


@dataclass(frozen=True)
class Drafts:
    schedules: list[Schedule]
    """Each gets its id and sequence number when it is sent."""
    short_kwh: float


def problem_of(movable: list[Home], fixed: list[Home], requests: Collection[DispatchRequest], now: datetime) -> Problem:
    horizon = slot_of(now), outlook.HORIZON_SLOTS
    fixed_kw = sum((outlook.expected_kw(home, now) for home in fixed), np.zeros(outlook.HORIZON_SLOTS))
    min_kw, max_kw = (bound - fixed_kw for bound in fleet_bounds(requests, *horizon))
    uncertainty_kw = outlook.uncertainties_kw(movable + fixed, now)
    reserve_kw = spread_kw(uncertainty_kw)
    # In the present slot a steered home corrects its own error, so only the others need room.
    reserve_kw[0] = spread_kw(uncertainty_kw[len(movable) :])[0]
    reserve_kw *= RESERVE_DEVIATIONS * np.isinf(min_kw)
    price = fleet_price(requests, *horizon)
    ask = Ask(min_kw, max_kw, reserve_kw, None if np.isnan(price).all() else np.nan_to_num(price))
    homes = [flexibility(h.offer, outlook.expected_now_kw(h, now, horizon[0]), now) for h in movable if h.offer]
    groups = learned_groups(movable, now)
    return Problem(slot_of(now), homes, groups, ask, fixed_kw, uncertainty_kw[: len(movable)], price)


def spread_kw(uncertainty_kw: Floats) -> Floats:
    """Of the sum over homes, whose errors are taken as independent."""
    return np.asarray(np.sqrt((uncertainty_kw**2).sum(axis=0)))


def draft_schedules(problem: Problem, cluster: Executor) -> Drafts:
    if not problem.homes:
        return Drafts([], 0.0)
    start, random = start_of(problem.slot), np.random.default_rng(problem.slot)
    found = split(problem.homes, problem.groups, problem.ask, random, cluster)
    min_kw, max_kw = _home_bounds(problem, found.grid_kw)
    schedules = [
        Schedule(
            id="draft",
            sequence=0,
            start=start,
            expires=start + SCHEDULE_LIFE,
            min_kw=_to_wire(low_kw),
            max_kw=_to_wire(high_kw),
            profiles={name: to_wire(kw.clip(-MAX_POWER_KW, MAX_POWER_KW)) for name, kw in profiles_kw.items()},
        )
        for low_kw, high_kw, profiles_kw in zip(min_kw, max_kw, found.profiles_kw, strict=True)
    ]
    total_kw = found.grid_kw.sum(axis=0)
    missed_kw = np.abs(total_kw - np.clip(total_kw, problem.ask.min_kw, problem.ask.max_kw))
    return Drafts(schedules, float(missed_kw.sum()) * SLOT_HOURS)


def _home_bounds(problem: Problem, grid_kw: Floats) -> tuple[Floats, Floats]:
    ask = problem.ask
    min_kw, max_kw = share_bounds(grid_kw, problem.uncertainty_kw, ask.min_kw, ask.max_kw - ask.reserve_kw)
    # Homes do not see the operator's price, so wherever there is one they are held to what it led to.
    room_kw = np.where(np.isfinite(problem.price), problem.uncertainty_kw, np.inf)
    return np.maximum(min_kw, grid_kw - room_kw), np.minimum(max_kw, grid_kw + room_kw)


def _to_wire(kw: Floats) -> tuple[float | None, ...]:
    return tuple([value if -MAX_POWER_KW <= value <= MAX_POWER_KW else None for value in to_wire(kw)])


def learned_groups(homes: Sequence[Home], now: datetime) -> list[Group]:
    members = []
    for at, home in enumerate(homes):
        countered = home.reply.counter_offer if home.reply and slot_of(home.reply.start) == slot_of(now) else {}
        for name, model in home.device_models.items():
            if home.offer is not None:
                members.append(Member(at, name, model, home.offer.learned[name], countered.get(name, ())))
    return grouped(members, HORIZON_SLOTS)


def flexibility(offer: HeldOffer, heading_for_kw: float, now: datetime) -> HomeFlex:
    """`heading_for_kw` is the mean that this slot comes to if the home goes on as it is."""
    planned_kw, down_kw, up_kw, _, import_price, export_price = offer.series
    min_kw, max_kw = planned_kw - down_kw, planned_kw + up_kw
    # The offer's range was for the time that was left when it was made.
    share_left = min(hours_left_in_slot(now) / hours_left_in_slot(max(offer.sent, offer.start)), 1)
    low_kw, high_kw = heading_for_kw + share_left * (np.array([min_kw[0], max_kw[0]]) - heading_for_kw)
    storages = [
        StorageFlex(kw, kw - down, kw + up, below_kwh, above_kwh, *terms)
        for (kw, down, up, below_kwh, above_kwh), terms in zip(
            offer.storages, offer.storage_terms.tolist(), strict=True
        )
    ]
    return HomeFlex(planned_kw, min_kw, max_kw, import_price, export_price, storages, (low_kw - 1e-6, high_kw + 1e-6))
