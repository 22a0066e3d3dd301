"""Keeps nested groups within their limits for one step, by what each adds to its homes' prices."""

from collections.abc import Callable

import numpy as np

from fleet_sim.assessment.community import Network
from hearth_runtime.slots import Floats

Response = Callable[[Floats], Floats]
"""From each home's added price: what it adds to its grid power, by part and home. No part rises with the price."""
RESERVE_OPENS, MOST_ADDED = 2.5, 4.0
"""Added prices are in multiples of the dearest price of the coming day. Beyond the first, reserves are spent."""
SIGNS = -1, 1
"""Of the two sides of a limit: export, and import."""
_HALVINGS = 12
_SAME_KW = 1e-4


def cleared(respond: Response, network: Network, room_kw: Floats, allowed_kw: Floats) -> tuple[Floats, Floats]:
    """The parts, and the price that each home was given.

    `room_kw` has the most that a group's parts may add to its export, and to its import. Reserves are spent only on
    what passes that by more than `allowed_kw`. From the deepest groups up, each limit becomes a bound on each
    home's parts, within which the groups above then move it.
    """
    free = respond(added := np.zeros(network.of_homes.shape[1]))
    if (np.outer(SIGNS, network.totals(free.sum(axis=0))) <= room_kw + _SAME_KW).all():
        return free, added
    bounds, groups = [np.full(free.shape, -np.inf), np.full(free.shape, np.inf)], len(network.names)
    # One more group, with no limit, takes the homes that are behind none at a depth.
    room_kw, allowed_kw = np.c_[room_kw, [np.inf] * 2], np.c_[allowed_kw, [0] * 2]

    def tried(prices: Floats, depth: int, side: int) -> tuple[Floats, Floats]:
        """The parts at a price for each group, and how far each group of that depth is then beyond its room."""
        parts = np.minimum(np.maximum(respond(prices[network.of_homes[depth]]), bounds[0]), bounds[1])
        totals_kw = np.bincount(network.of_homes[depth], parts.sum(axis=0), groups + 1)
        most_kw = room_kw[side] + np.where(SIGNS[side] * prices > RESERVE_OPENS, allowed_kw[side], 0)
        is_judged = np.append(network.depths == depth, False) & np.isfinite(most_kw)
        return parts, np.where(is_judged, SIGNS[side] * totals_kw - most_kw, -1)

    for depth in reversed(range(len(network.of_homes))):
        of_homes = network.of_homes[depth]
        for side, sign in enumerate(SIGNS):
            if np.isinf(room_kw[side, of_homes]).all():
                continue
            # A group that is within a limit can still be pushed past it by the opposite limit of one above.
            can_be_pushed = np.isfinite(room_kw[1 - side, network.of_homes[:depth]]).any()
            start, end = np.full(groups + 1, -sign * MOST_ADDED * can_be_pushed), np.full(groups + 1, sign * MOST_ADDED)
            loose, over_kw = tried(start, depth, side)
            if not (binds := over_kw > _SAME_KW).any():
                continue
            tight, under_kw = tried(end, depth, side)
            for _ in range(_HALVINGS):
                parts, excess_kw = tried(middle := (start + end) / 2, depth, side)
                is_over = excess_kw > 0
                start, end = np.where(is_over, [middle, end], [start, middle])
                over_kw, under_kw = np.where(is_over, [excess_kw, under_kw], [over_kw, excess_kw])
                loose, tight = np.where(is_over[of_homes], [parts, tight], [loose, parts])
            # Homes that are indifferent at this price share what is left in proportion.
            share = (over_kw / np.maximum(over_kw - under_kw, 1e-9)).clip(0, 1)[of_homes]
            bounds[side] = np.where(binds[of_homes], loose + share * (tight - loose), bounds[side])
            is_stronger = (binds & (sign * end > 0))[of_homes] & (np.abs(end[of_homes]) > np.abs(added))
            added = np.where(is_stronger, end[of_homes], added)
    return np.minimum(np.maximum(free, bounds[0]), bounds[1]), added
