"""Finds the battery that a learned device resembles, by generating its most extreme profiles.

That battery only guides the search. What a home is sent has always come from its models, or from the home itself.
"""

from concurrent.futures import Executor

import numpy as np

from aggregator.compute.workers import IN_PROCESS
from aggregator.programs.dispatch.allocation import StorageFlex
from aggregator.programs.dispatch.learned.groups import Group, tracked
from hearth_runtime.slots import SLOT_HOURS, Floats

_LEAKS_PER_HOUR = np.array([0, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.22, 0.33, 0.5, 1])


def envelopes(group: Group, cluster: Executor = IN_PROCESS) -> list[StorageFlex]:
    batch, planned_kw, shares = group.batch, group.planned_kw, group.batch.shares
    most_kw, least_kw, there_and_back_kw = _probes(group, cluster)
    efficiency = _efficiency(there_and_back_kw * shares, least_kw * shares)[:, None]

    def stored_kwh(power_kw: Floats) -> Floats:
        return np.asarray(np.where(power_kw > 0, power_kw * efficiency, power_kw / efficiency) * shares * SLOT_HOURS)

    leak = _leak_per_hour(stored_kwh(most_kw) - stored_kwh(least_kw))
    above_kwh = _held_kwh(stored_kwh(most_kw) - stored_kwh(planned_kw), leak).clip(min=0)
    below_kwh = _held_kwh(stored_kwh(planned_kw) - stored_kwh(least_kw), leak).clip(min=0)
    # Until the extremes part, as while a minimum time runs, it has no choice. In the first slot they are its range.
    is_bound = (np.cumsum(most_kw != least_kw, axis=1) == 0) | (np.arange(batch.slots) == 0)
    min_kw = np.minimum(np.where(is_bound, least_kw, batch.action_kw.min(axis=1, keepdims=True)), planned_kw)
    max_kw = np.maximum(np.where(is_bound, most_kw, batch.action_kw.max(axis=1, keepdims=True)), planned_kw)
    return [
        StorageFlex(
            planned_kw[row] * shares[row],
            min_kw[row] * shares[row],
            max_kw[row] * shares[row],
            below_kwh[row],
            above_kwh[row],
            efficiency[row, 0],
            efficiency[row, 0],
            member.offered.final_value,
            leak[row],
            member.offered.wear_cost,
        )
        for row, member in enumerate(group.members)
    ]


def _probes(group: Group, cluster: Executor) -> Floats:
    """As much as it can, as little as it can, and first the one and then the other. Past a dead end, the plan."""
    gives_and_takes = bool((group.batch.action_kw.min(axis=1) * group.batch.action_kw.max(axis=1) < 0).any())
    halves = np.where(np.arange(group.slots) < group.slots // 2, np.inf, -np.inf)
    wishes = [np.full(group.slots, np.inf), np.full(group.slots, -np.inf), *([halves] if gives_and_takes else [])]
    batch = group.batch.repeated(len(wishes))
    made = tracked(group.model, batch, np.repeat(wishes, len(group.batch), axis=0), cluster, catching_up=0)
    is_sound = np.arange(group.slots) < made.sound_slots[:, None]
    probes = np.where(is_sound, made.power_kw, np.tile(group.planned_kw, (len(wishes), 1)))
    return np.asarray(probes.reshape(len(wishes), -1, group.slots)[[0, 1, -1]])


def _efficiency(there_and_back_kw: Floats, least_kw: Floats) -> Floats:
    """Both end empty, so what the one gives out more is what came back of what it took in more."""
    taken, given = ((sign * there_and_back_kw).clip(min=0) - (sign * least_kw).clip(min=0) for sign in (1, -1))
    taken, given = taken.sum(axis=1), given.sum(axis=1)
    round_trip = np.divide(given, taken, out=np.ones(len(taken)), where=(taken > 1e-3) & (given > 1e-3))
    return np.asarray(np.sqrt(round_trip.clip(0.25, 1)))


def _leak_per_hour(added_kwh: Floats) -> Floats:
    """A full store goes on taking more than an empty one. This is the leak under which their difference stays level."""
    rows, slots = added_kwh.shape
    if slots < 6:
        return np.zeros(rows)
    widths = _held_kwh(added_kwh[:, None].repeat(len(_LEAKS_PER_HOUR), axis=1), _LEAKS_PER_HOUR)
    middle, late = widths[..., slots // 3 : 2 * slots // 3].mean(axis=2), widths[..., 2 * slots // 3 :].mean(axis=2)
    is_level = late <= 1.1 * middle + 1e-6
    return np.asarray(_LEAKS_PER_HOUR[np.where(is_level.any(axis=1), is_level.argmax(axis=1), 0)])


def _held_kwh(added_kwh: Floats, leak_per_hour: Floats) -> Floats:
    held_kwh, kept = added_kwh.copy(), np.exp(-leak_per_hour * SLOT_HOURS)
    for slot in range(1, added_kwh.shape[-1]):
        held_kwh[..., slot] += kept * held_kwh[..., slot - 1]
    return held_kwh
