"""Reads a home's messages as arrays: what it is expected to draw, and how far it can be moved."""

from collections.abc import Sequence
from datetime import datetime, timedelta

import numpy as np

from aggregator.fleet import Home
from aggregator.programs.dispatch.allocation import HomeFlex, StorageFlex
from aggregator.programs.dispatch.learned.groups import Group, Member, grouped
from protocol.messages import Offer, Storage
from protocol.slots import SLOTS_A_DAY, Floats, hours_left_in_slot, slot_of, window

HORIZON_SLOTS = SLOTS_A_DAY
COUNTED_FOR = timedelta(hours=24)
"""A home that has gone quiet still draws power. After this long it is taken to have left the fleet."""
_UNKNOWN_SPREAD_KW = 1.0


def is_counted(home: Home, now: datetime) -> bool:
    return now - home.last_seen < COUNTED_FOR


def current_offer(home: Home, now: datetime) -> Offer | None:
    """The offer for this slot, if the home is there to be asked."""
    return home.offer if home.offer and home.is_online(now) and slot_of(home.offer.start) == slot_of(now) else None


def is_flexible(home: Home, now: datetime) -> bool:
    offer = current_offer(home, now)
    return offer is not None and bool(offer.storages or home.device_models) and not home.has_misfit


def learned_groups(homes: Sequence[Home], now: datetime) -> list[Group]:
    members = []
    for at, home in enumerate(homes):
        countered = home.reply.counter_offer if home.reply and slot_of(home.reply.start) == slot_of(now) else {}
        for name, model in home.device_models.items():
            if home.offer is not None:
                members.append(Member(at, name, model, home.offer.learned[name], countered.get(name, ())))
    return grouped(members, HORIZON_SLOTS)


def expected_kw(home: Home, now: datetime) -> Floats:
    """By the reply to its schedule, or else its own plan, or else its last reading."""
    expected = np.full(HORIZON_SLOTS, home.reading.grid_kw if home.reading else 0.0)
    if home.offer is not None:
        expected = _laid_over(expected, home.offer.planned_kw, home.offer.start, now)
    if home.reply is not None and home.schedule(now):
        expected = _laid_over(expected, home.reply.expected_kw, home.reply.start, now)
    return expected


def uncertainty_kw(home: Home, now: datetime) -> Floats:
    unknown = np.full(HORIZON_SLOTS, _UNKNOWN_SPREAD_KW)
    return unknown if home.offer is None else _laid_over(unknown, home.offer.uncertainty_kw, home.offer.start, now)


def flexibility(offer: Offer, heading_for_kw: float, now: datetime) -> HomeFlex:
    """`heading_for_kw` is the mean that this slot comes to if the home goes on as it is."""
    planned_kw = _array(offer.planned_kw)
    min_kw, max_kw = planned_kw - _array(offer.down_kw), planned_kw + _array(offer.up_kw)
    # The offer's range was for the time that was left when it was made.
    share_left = min(hours_left_in_slot(now) / hours_left_in_slot(max(offer.sent, offer.start)), 1)
    low_kw, high_kw = heading_for_kw + share_left * (np.array([min_kw[0], max_kw[0]]) - heading_for_kw)
    return HomeFlex(
        planned_kw,
        min_kw,
        max_kw,
        _array(offer.import_price),
        _array(offer.export_price),
        [_storage_flexibility(storage) for storage in offer.storages],
        (low_kw - 1e-6, high_kw + 1e-6),
    )


def _storage_flexibility(storage: Storage) -> StorageFlex:
    planned_kw = _array(storage.planned_kw)
    return StorageFlex(
        planned_kw,
        planned_kw - _array(storage.down_kw),
        planned_kw + _array(storage.up_kw),
        _array(storage.below_kwh),
        _array(storage.above_kwh),
        storage.charge_efficiency,
        storage.discharge_efficiency,
        storage.final_value,
        storage.loss_per_hour,
        storage.wear_cost,
    )


def _array(values: tuple[float, ...]) -> Floats:
    return np.array(values[:HORIZON_SLOTS])


def _laid_over(background: Floats, values: tuple[float, ...], start: datetime, now: datetime) -> Floats:
    known = window(np.array(values), slot_of(start), slot_of(now), HORIZON_SLOTS)
    return np.where(np.isnan(known), background, known)
