"""Shares curtailment fairly: production is dearer to curtail where more of it has been curtailed lately."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from aggregator.programs.dispatch.flex import HomeFlex, StorageFlex
from aggregator.programs.dispatch.tree import groups_of
from hearth_runtime.slots import Floats

_NOTICED_SHARE = 0.01
"""A difference in the curtailed share that is well below this changes little."""


def is_production(storage: StorageFlex) -> bool:
    """A gateway offers curtailable PV as a store with no bound, in which energy is worth nothing."""
    if storage.final_value or storage.loss_per_hour or storage.charge_efficiency != 1:
        return False
    return bool(storage.below_kwh[0] == storage.above_kwh[0] == storage.above_kwh[-1] > 0)


def surcharged(homes: Sequence[HomeFlex], curtailed_shares: Floats) -> list[HomeFlex]:
    """The surcharge is never paid. It is at most the dearest price of the group, so a limit's reserve outranks it."""
    result, groups = list(homes), groups_of(homes)
    producers = np.flatnonzero([any(map(is_production, home.storages)) for home in homes])
    for group in np.unique(groups[producers]):
        members = producers[groups[producers] == group]
        above = curtailed_shares[members] - curtailed_shares[members].min()
        dearest = max(np.abs(homes[at].import_price).max() for at in members)
        for at, surcharge in zip(members.tolist(), dearest * above / (above.max() + _NOTICED_SHARE), strict=True):
            if surcharge:
                # What a home curtails of its own accord stays, or the surcharge would seem a reward for ending it.
                storages = [
                    replace(each, final_value=-surcharge, min_kw=each.planned_kw) if is_production(each) else each
                    for each in homes[at].storages
                ]
                result[at] = replace(homes[at], storages=storages)
    return result


def curtailed_now_kw(home: HomeFlex, storage_kw: Sequence[Floats]) -> tuple[float, float]:
    """What a split curtails in its first slot, and what it could."""
    arrays = [(each, kw) for each, kw in zip(home.storages, storage_kw, strict=False) if is_production(each)]
    curtailed_kw = sum(max(float(kw[0] - each.planned_kw[0]), 0) for each, kw in arrays)
    return curtailed_kw, sum(float(each.max_kw[0] - each.planned_kw[0]) for each, _ in arrays)
