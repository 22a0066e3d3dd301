"""What a forecast reads from the store: a group's past, some homes' readings, and the forecasts that were kept."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np
from pydantic import BaseModel

from aggregator.programs.fleet_forecast import LEAST_COVERAGE, past_of
from aggregator.store import Store
from aggregator.store.history import home_slots
from hearth_runtime.slots import Floats

_SAMPLED_HOMES = 100


class KeptForecast(BaseModel):
    """Of one day, with one value for each of its quarter-hours."""

    homes: int
    forecast_kw: tuple[float, ...]
    half_width_kw: tuple[float, ...]
    usual_kw: tuple[float, ...]
    planned_kw: list[float | None]


def keep(store: Store, first_slot: int, made: datetime, by_group: Mapping[str, KeptForecast]) -> None:
    rows = [(name, first_slot, int(made.timestamp()), each.model_dump_json()) for name, each in by_group.items()]
    with store.transaction():
        store.sql.executemany("INSERT INTO day_ahead_forecasts VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", rows)


def kept_since(store: Store, group: str, first_slot: int) -> dict[int, KeptForecast]:
    """By the first slots of their days."""
    query = "SELECT slot, body FROM day_ahead_forecasts WHERE name = ? AND slot >= ? ORDER BY slot"
    rows = store.sql.execute(query, [group, first_slot]).fetchall()
    return {slot: KeptForecast.model_validate_json(body) for slot, body in rows}


def metered_kw(store: Store, group: str, first_slot: int, count: int) -> Floats:
    past = past_of(store, group, first_slot, count)
    return np.where(past.coverage >= LEAST_COVERAGE, past.power_kw, np.nan)


def mean_home_kw(store: Store, first_slot: int, count: int) -> Floats:
    """Of the whole fleet."""
    query = "SELECT slot, kw_seconds / seconds FROM fleet_slots WHERE slot >= ? AND slot < ? AND seconds > 0"
    return _by_slot(store.sql.execute(query, [first_slot, first_slot + count]).fetchall(), first_slot, count)


def homes_kw(store: Store, names: Sequence[str], first_slot: int, count: int) -> Floats:
    """Their sum by their own readings. A sample stands for many, and those that were read stand for the rest."""
    sample = names[:: -(-len(names) // _SAMPLED_HOMES)]
    each_kw = [home_slots(store.sql, name, first_slot, count)[0] for name in sample]
    read = np.isfinite(each_kw).sum(axis=0)
    return np.asarray(np.nansum(each_kw, axis=0) * len(names) / np.where(read > 0, read, np.nan))


def _by_slot(rows: Sequence[Sequence[float]], first_slot: int, count: int) -> Floats:
    series, (slots, values) = np.full(count, np.nan), np.array(rows, float).reshape(-1, 2).T
    series[slots.astype(np.intp) - first_slot] = values
    return series
