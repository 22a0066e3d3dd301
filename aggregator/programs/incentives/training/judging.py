"""A model's errors on the events that it has not learned from."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from aggregator.programs.incentives.learned import LearnedHomes
from protocol.incentives.events import Events
from protocol.incentives.messages import REMEMBERED_EVENTS
from protocol.models.load_forecast import mean_of_known

_EVERY, _MOST_JUDGED = 10, 60


def held_out(history: Events) -> np.ndarray:
    """Every tenth event, counted from the first, so that the model before has not seen them either."""
    is_metered = np.isfinite(history.reduction_kw)
    times = np.unique(history.start[is_metered])
    return is_metered & np.isin(history.start, times[3::_EVERY])


def judge(learned: LearnedHomes, homes: Sequence[str], history: Events) -> dict[str, float]:
    """`spread_factor` corrects the spread that the model states. `common_error` is what all homes miss by together."""
    is_held, traits = held_out(history), learned.traits(homes, history)
    usual_kw = mean_of_known(np.where(is_held, np.nan, history.reduction_kw).T, 0.0)
    padded = np.pad(history.table, ((0, 0), (0, 0), (REMEMBERED_EVENTS, 0)), constant_values=np.nan)
    sums: list[list[Any]] = []
    for time in np.unique(history.start[is_held])[-_MOST_JUDGED:]:
        rows, steps = np.nonzero(is_held & (history.start == time))
        events = Events(*padded[:, rows[:, None], steps[:, None] + np.arange(REMEMBERED_EVENTS + 1)])
        answer = learned.model.read(traits.take(rows), events)[0](events.rate[:, -1:], events.slope[:, -1:])
        missed_kw, usual_missed_kw = (kw - events.reduction_kw[:, -1] for kw in (answer.kw[:, 0], usual_kw[rows]))
        fleet = missed_kw.sum() ** 2, answer.kw.sum() ** 2
        sums.append(
            [len(rows), missed_kw @ missed_kw, usual_missed_kw @ usual_missed_kw, answer.variance.sum(), *fleet]
        )
    count, squares, usual_squares, stated, fleet_squares, fleet_size = np.sum(sums, axis=0) + 1e-12
    return {
        "home_error_kw": float(np.sqrt(squares / count)),
        "usual_error_kw": float(np.sqrt(usual_squares / count)),
        "fleet_error": float(np.sqrt(fleet_squares / fleet_size)),
        "spread_factor": float(np.sqrt(squares / stated)),
        "common_error": float(np.sqrt(max(fleet_squares - squares, 0) / fleet_size)),
        "judged_events": len(sums),
    }
