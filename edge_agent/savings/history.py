"""Keeps one plan of each day, and reads it back beside what was measured."""

import logging
import sqlite3
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.home.settings import HomeSettings
from edge_agent.planning.plan import Plan
from edge_agent.savings.days import first_slot_of
from edge_agent.snapshot import GRID, LOAD, OUTDOOR, level_channel
from edge_agent.store import Store
from edge_agent.store.day_plans import DayPlan, day_plan, write_day_plan
from edge_agent.store.priced_slots import PricedSlots, last_priced_before, priced_slots
from hearth_runtime.slots import SLOT_SECONDS, Floats, slot_starts, window

log = logging.getLogger(__name__)

MEASURED_LEVELS = "soc", "c"
"""The units in which a plan's level is the one that is read."""


class PlanKeeper:
    """A day's plan is the first by which it was steered. Later ones know how it has gone, and would always match."""

    def __init__(self, zone: ZoneInfo, store: Store) -> None:
        self._zone, self._store = zone, store
        self._offered: tuple[int, bool] | None = None

    def follow(self, home: HomeSettings, plan: Plan, today: int, steers: bool) -> None:
        if self._offered in ((today, steers), (today, True)):
            return
        self._offered = today, steers
        try:
            if (held := day_plan(self._store, today)) is None or (steers and not held.is_steered):
                first = max(int(plan.horizon.edges[0] // SLOT_SECONDS), first_slot_of(today, self._zone))
                channels = _channels(home, plan.whole or plan, first, first_slot_of(today + 1, self._zone) - first)
                write_day_plan(self._store, today, DayPlan(first, steers, channels))
        except sqlite3.Error as error:
            log.error("cannot save the day's plan: %s", error)


def _channels(home: HomeSettings, plan: Plan, first_slot: int, count: int) -> dict[str, Floats]:
    """A day of 25 hours reaches into the plan's longer steps."""
    edges, starts = plan.horizon.edges, slot_starts(first_slot, count)
    steps = (edges.searchsorted(starts, "right") - 1).clip(0, len(edges) - 2)
    channels = {name: planned.power_kw[steps] for name, planned in plan.devices.items()}
    channels |= {LOAD: plan.grid_kw[steps] - sum(channels.values()), GRID: plan.grid_kw[steps]}
    for name, planned in plan.devices.items():
        if planned.level is not None and home.devices[name].level_unit in MEASURED_LEVELS:
            channels[level_channel(name)] = np.interp(starts, edges, planned.level)
    return channels


@dataclass(frozen=True)
class DayRecord:
    """Each array has a value for each slot of the day, and NaN where none is known."""

    first_slot: int
    measured: dict[str, Floats]
    planned: dict[str, Floats]
    """Both are by channel."""
    plan: DayPlan | None
    priced: PricedSlots
    is_unsteered: np.ndarray
    """False too for time that has not passed, and for time before the store knew of steering."""


def day_record(home: HomeSettings, store: Store, day: int, slot: int) -> DayRecord:
    """Up to this slot."""
    first = first_slot_of(day, home.zone)
    count = first_slot_of(day + 1, home.zone) - first
    is_past, priced = np.arange(first, first + count) < slot, priced_slots(store, first, count)
    measured = {name: store.slot_means_kw(name, first, count) for name in (GRID, LOAD, *home.devices)}
    with_levels = [name for name, device in home.devices.items() if device.level_unit]
    measured |= {level_channel(name): store.slot_levels(name, first, count) for name in (*with_levels, OUTDOOR)}
    plan = day_plan(store, day)
    planned = (
        {name: window(each, plan.first_slot, first, count) for name, each in plan.channels.items()} if plan else {}
    )
    is_known = np.maximum.accumulate(np.isfinite(priced.import_price)) | (last_priced_before(store, first) is not None)
    return DayRecord(
        first,
        {name: np.where(is_past, values, np.nan) for name, values in measured.items()},
        planned,
        plan,
        priced,
        is_past & is_known & (priced.is_steered == 0),
    )
