"""Stores history from elsewhere beside the gateway's own readings, so that its forecasts start warm."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from edge_agent.snapshot import GRID, OUTDOOR, IntervalRecord, level_channel
from edge_agent.store import Store
from energy_data.intervals import Intervals
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_of, slot_starts
from protocol.messages import MAX_POWER_KW
from protocol.models.load_forecast import HISTORY_SLOTS

USED_DAYS = 32
"""The peak charge looks back furthest."""
_USED_SLOTS = USED_DAYS * SLOTS_A_DAY


@dataclass(frozen=True)
class Imported:
    """Counts of quarter-hours."""

    added: int
    already_known: int
    recent: int
    """Of the last `HISTORY_SLOTS`, which the forecasts read: those that the store now knows, from any source."""


def import_history(store: Store, channel: str, intervals: Intervals, now: datetime) -> Imported:
    """Fills the whole slots of the last `USED_DAYS` in which `channel` has no reading at all.

    `channel` is `LOAD`, `GRID` or a device's name, in kW with consumption positive, or `OUTDOOR` in °C.
    """
    first_slot = slot_of(now) - _USED_SLOTS
    means = intervals.slot_means(first_slot, _USED_SLOTS)
    offered, known = np.abs(means) <= MAX_POWER_KW, np.isfinite(_stored(store, channel, first_slot))
    taken = known.copy()
    # A slot that was measured for a few minutes has no mean, but those minutes must not count twice.
    for record in store.records_since(first_slot * SLOT_SECONDS):
        if channel in record.power_kw and (place := record.start // SLOT_SECONDS - first_slot) < _USED_SLOTS:
            taken[place] = True
    new = offered & ~taken
    starts = slot_starts(first_slot, _USED_SLOTS)[new].astype(int).tolist()
    store.add_records(
        [_record(channel, *pair) for pair in zip(starts, means[new].tolist(), strict=True)], to_outbox=False
    )
    return Imported(int(new.sum()), int((offered & taken).sum()), int((known | new)[-HISTORY_SLOTS:].sum()))


def load_behind_meter(store: Store, generators: Sequence[str], now: datetime) -> Intervals:
    """The meter without these devices, in the slots for which the store knows them all."""
    first_slot = slot_of(now) - _USED_SLOTS
    load_kw = _stored(store, GRID, first_slot) - sum(_stored(store, name, first_slot) for name in generators)
    starts = slot_starts(first_slot, _USED_SLOTS)[known := np.isfinite(load_kw)]
    return Intervals(starts, starts + SLOT_SECONDS, load_kw[known].clip(0))


def _stored(store: Store, channel: str, first_slot: int) -> Floats:
    return (store.slot_levels if channel == OUTDOOR else store.slot_means_kw)(channel, first_slot, _USED_SLOTS)


def _record(channel: str, start: int, value: float) -> IntervalRecord:
    if channel == OUTDOOR:
        return IntervalRecord(start, start + SLOT_SECONDS, {}, {level_channel(OUTDOOR): value})
    return IntervalRecord(start, start + SLOT_SECONDS, {channel: value})
