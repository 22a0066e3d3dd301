"""When events fall, and what households have done in them."""

from datetime import UTC, datetime

import numpy as np

from fleet_sim.studies.incentives.responders import SKIES, EventHour, Responders
from hearth_runtime.slots import Floats
from protocol.incentives.events import Events

RATES, SLOPES, BLOCK_HOURS = (10.0, 15.0), (0.0, 5.0), 6
FIRST_DAY = datetime(2021, 1, 1, tzinfo=UTC).timestamp()
_OUTDOORS_C = -5, 38


def run_of_hours(start: float, hours: int, sky: int, usual_kw: Floats, rng: np.random.Generator) -> list[EventHour]:
    outdoor_c = np.clip(rng.uniform(*_OUTDOORS_C) + rng.normal(0, 0.7, hours).cumsum(), *_OUTDOORS_C)
    baselines_kw = usual_kw * rng.uniform(0.85, 1.15, (hours, len(usual_kw)))
    return [EventHour(start + 3600 * at, outdoor_c[at], sky, baselines_kw[at]) for at in range(hours)]


def blocks_in_each_context(first_day: float, usual_kw: Floats, rng: np.random.Generator) -> list[list[EventHour]]:
    """One to six hours in a row, in each of the paper's 128 contexts, within a year."""
    blocks: dict[int, list[EventHour]] = {}
    for block in rng.permutation(365 * 24 // BLOCK_HOURS):
        hours = run_of_hours(
            first_day + block * 3600 * BLOCK_HOURS, BLOCK_HOURS, int(rng.integers(SKIES)), usual_kw, rng
        )
        blocks.setdefault(hours[0].context, hours[rng.integers(BLOCK_HOURS) :])
    return sorted(blocks.values(), key=lambda hours: hours[0].start)


def scattered(first_day: float, count: int, usual_kw: Floats, rng: np.random.Generator) -> list[EventHour]:
    """Single hours, from a few hours to a week apart."""
    starts = first_day + 3600 * np.cumsum(np.minimum(rng.exponential(48, count).astype(int) + 3, 168))
    return [run_of_hours(start, 1, 0, usual_kw, rng)[0] for start in starts]


def row_of(occasion: EventHour, rate: Floats | float, slope: Floats | float, reduction_kw: Floats | float) -> Events:
    cells = occasion.start, 1.0, occasion.outdoor_c, occasion.baseline_kw, rate, slope, reduction_kw
    return Events(*np.array(np.broadcast_arrays(*cells))[..., None])


def trial(homes: Responders, occasions: list[EventHour], rng: np.random.Generator) -> Events:
    """Each home gets offers of its own, at random."""
    rows = []
    for occasion in occasions:
        rate, slope = (rng.uniform(*ends, len(homes.usual_kw)) for ends in (RATES, SLOPES))
        rows.append(row_of(occasion, rate, slope, homes.live_through(occasion, rate, slope, rng)).table)
    return Events(*np.concatenate(rows, axis=2))
