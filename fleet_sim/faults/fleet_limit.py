"""Holds the houses' true meters against the fleet's limit, by quarter-hour."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import fmean
from typing import NamedTuple

from hearth_runtime.slots import SLOT_SECONDS

LIMIT_KW_A_HOME = 3
UNREPORTED_KW_A_HOME = 0.2
"""A home tells the aggregator of a miss only beyond this."""
BINDS_FROM_SHARE = 0.9
SLOT_MINUTES = SLOT_SECONDS // 60
_MINUTES_TO_SCHEDULE = 4
"""If a home was in reach for this long and got no schedule, no fault is to blame."""


@dataclass
class HomeTrace:
    grid_kw: dict[int, float] = field(default_factory=dict)
    """By minute from the epoch."""
    bound_kw: dict[int, float] = field(default_factory=dict)
    """By slot, from the last schedule that its gateway followed in it."""
    faulty: set[int] = field(default_factory=set)
    """The minutes of its own faults."""
    unscheduled: set[int] = field(default_factory=set)
    """The minutes in which it had no schedule."""


class Quarter(NamedTuple):
    slot: int
    limit_kw: float
    allowed_kw: float
    grid_kw: float
    out_of_reach_kw: float
    """What homes drew beyond their shares because a fault had put them out of reach."""

    @property
    def is_bound(self) -> bool:
        return self.grid_kw >= BINDS_FROM_SHARE * self.limit_kw

    @property
    def is_over(self) -> bool:
        return self.grid_kw - self.out_of_reach_kw > self.allowed_kw

    @property
    def is_excused(self) -> bool:
        return self.grid_kw > self.allowed_kw and not self.is_over


def quarter(slot: int, homes: Sequence[HomeTrace], server_faulty: Collection[int]) -> Quarter:
    minutes, limit_kw = range(slot * SLOT_MINUTES, (slot + 1) * SLOT_MINUTES), LIMIT_KW_A_HOME * len(homes)
    bounds_kw = [home.bound_kw[slot] for home in homes if slot in home.bound_kw]
    unshared_kw, grid_kw, out_of_reach_kw = limit_kw - sum(bounds_kw), 0.0, 0.0
    outage = {minute for minute in minutes if minute in server_faulty}
    late_homes = sum(slot in home.bound_kw and bool(home.unscheduled & outage) for home in homes)
    for home in homes:
        drawn_kw = {minute: home.grid_kw.get(minute, 0.0) for minute in minutes}
        grid_kw += (mean_kw := fmean(drawn_kw.values()))
        faulty_kw = {minute: kw for minute, kw in drawn_kw.items() if minute in home.faulty or minute in outage}
        spent_kw = 0.0
        if (share_kw := home.bound_kw.get(slot)) is None:
            if SLOT_MINUTES - len(faulty_kw) >= _MINUTES_TO_SCHEDULE:
                continue
            share_kw = max(unshared_kw, 0) / (len(homes) - len(bounds_kw))
        elif unshared_kw < 0 and home.faulty.intersection(minutes):
            # The aggregator may have counted on less from it, and could not tell it so.
            share_kw = max(share_kw + unshared_kw, min(share_kw, 0))
        elif unshared_kw < 0 and home.unscheduled & outage:
            # A share bounds the whole slot's mean, so one that follows an outage includes what was drawn during it.
            spent_kw = -unshared_kw / late_homes
        beyond_kw = sum(
            max(kw - share_kw + (spent_kw if minute in home.unscheduled else 0), 0) for minute, kw in faulty_kw.items()
        )
        out_of_reach_kw += min(beyond_kw / SLOT_MINUTES, max(mean_kw - share_kw + spent_kw, 0))
    return Quarter(slot, limit_kw, limit_kw + UNREPORTED_KW_A_HOME * len(homes), grid_kw, out_of_reach_kw)


def slots_within(spans: Mapping[float, float]) -> list[int]:
    """The slots that lie wholly between a start and its end, in epoch seconds."""
    return [
        slot for start, end in spans.items() for slot in range(-int(-start // SLOT_SECONDS), int(end // SLOT_SECONDS))
    ]
