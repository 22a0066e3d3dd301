"""Helps a kind to state its plan in the terms of its starter bundle."""

from collections.abc import Mapping

import numpy as np

from edge_agent.planning.heat_store import HeatStore
from edge_agent.planning.horizon import Horizon
from hearth_runtime.slots import SLOT_HOURS, Floats, to_wire
from protocol.messages import Situation

Conditions = dict[str, float | Floats]
Starter = tuple[str, Situation]
"""The name of a starter bundle, and a plan in that bundle's terms."""


def first_share(horizon: Horizon) -> float:
    return min(float(horizon.hours[0]) / SLOT_HOURS, 1)


def situation_of(now: Mapping[str, float], ahead: Conditions, horizon: Horizon, **ratings_kw: float) -> Situation:
    def shortened(values: float | Floats) -> tuple[float, ...]:
        listed = np.atleast_1d(values).round(5)
        return to_wire(listed[: np.flatnonzero(np.diff(listed, prepend=np.inf))[-1] + 1], 5)

    return Situation(
        state={name: round(float(value), 5) for name, value in now.items()},
        conditions={name: shortened(values) for name, values in ahead.items()},
        ratings_kw=ratings_kw,
        first_share=first_share(horizon),
    )


def whole_slots(values: Floats, horizon: Horizon) -> Floats:
    """What is left of the first slot would make too much of a short draw, so then the next stands for it."""
    share = first_share(horizon)
    return np.concatenate([values[:1] / share if share > 0.5 else values[1:2], values[1:]])


def band_for_plan(store: HeatStore, power_kw: Floats, rated_kw: float, slack: float) -> Floats:
    """Where the plan can do no better than it does, the models must not refuse it by a hair.

    `slack` is a little more than the models' buffers and doubt.
    """
    levels, raises = store.levels(power_kw), store.per_kw[-1, 0] > 0
    at_rest, flat_out = power_kw < 0.01 * rated_kw, power_kw > 0.99 * rated_kw
    cannot_rise, cannot_fall = (flat_out, at_rest) if raises else (at_rest, flat_out)
    low, high = levels - slack * cannot_rise, levels + slack * cannot_fall
    return np.array([np.minimum(store.low, low), np.maximum(store.high, high)]).round(3)
