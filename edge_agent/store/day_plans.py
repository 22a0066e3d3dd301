"""The store's table of the one plan that is kept of each day."""

import json
import logging
from typing import NamedTuple

import numpy as np

from edge_agent.store import Store
from edge_agent.store.savings import KEPT_DAYS
from hearth_runtime.slots import Floats

log = logging.getLogger(__name__)

_HALF_FLOATS = "<f2"
"""Three digits are more than a forecast has."""


class DayPlan(NamedTuple):
    first_slot: int
    is_steered: bool
    """Whether the gateway steered when it made the plan."""
    channels: dict[str, Floats]
    """Named as those of the readings are, from `first_slot` to the day's end."""


def day_plan(store: Store, day: int) -> DayPlan | None:
    query = "SELECT first_slot, is_steered, channels, series FROM day_plans WHERE day = ?"
    if (row := store.database.execute(query, [day]).fetchone()) is None:
        return None
    try:
        names = json.loads(row[2])
        series = np.frombuffer(row[3], _HALF_FLOATS).astype(float).reshape(len(names), -1)
        return DayPlan(int(row[0]), bool(row[1]), dict(zip(names, series, strict=True)))
    except (ValueError, TypeError) as error:
        log.warning("the stored plan of day %d cannot be read, and is ignored: %s", day, error)
        return None


def write_day_plan(store: Store, day: int, plan: DayPlan) -> None:
    """Age is counted in rows, so a wrong clock deletes no more than a right one."""
    series = np.array(list(plan.channels.values()), _HALF_FLOATS).tobytes()
    with store.database.atomic():
        store.database.execute(
            "REPLACE INTO day_plans VALUES (?, ?, ?, ?, ?)",
            [day, plan.first_slot, plan.is_steered, json.dumps(list(plan.channels)), series],
        )
        store.database.execute(
            "DELETE FROM day_plans WHERE day <= (SELECT day FROM day_plans ORDER BY day DESC LIMIT 1 OFFSET ?)",
            [KEPT_DAYS],
        )
