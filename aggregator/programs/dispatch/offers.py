"""Reads a home's offer as how far dispatch can move it."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np

from aggregator.fleet.held_offer import HeldOffer
from aggregator.fleet.homes import Home
from aggregator.fleet.outlook import HORIZON_SLOTS
from aggregator.programs.dispatch.allocation import HomeFlex, StorageFlex
from aggregator.programs.dispatch.learned.groups import Group, Member, grouped
from hearth_runtime.slots import hours_left_in_slot, slot_of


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
