"""Ways to choose among the actions that a classifier accepts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import Floats
from protocol.models.devices.batch import Batch
from protocol.models.devices.model import Actions, Singles


class Choice(NamedTuple):
    """The rows of a batch that are under way. Each may be at another slot."""

    rows: NDArray[np.intp]
    slots: NDArray[np.intp]
    accepted: NDArray[np.bool_]
    """By row and action."""
    drawn: Floats
    """The sum of each row's power so far, in kW times slots."""


Policy = Callable[[Choice], Actions]
"""For a row with no accepted action, any answer will do."""


def uniformly(rng: np.random.Generator) -> Policy:
    def choose(choice: Choice) -> Actions:
        rows, width = choice.accepted.shape
        # A first draw among all actions is just as uniform, and leaves few rows for which to count the accepted.
        actions: Actions = np.asarray(rng.integers(width, size=rows))
        open_rows = np.flatnonzero(~choice.accepted[np.arange(rows), actions])
        counted = choice.accepted[open_rows].cumsum(axis=1, dtype=np.int16)
        actions[open_rows] = (counted > (rng.random(len(open_rows)) * counted[:, -1])[:, None].astype(np.int16)).argmax(
            1
        )
        return actions

    return choose


def tracking(batch: Batch, wanted_kw: Floats, catching_up: float = 1.0, dither_kw: Floats | float = 0.0) -> Policy:
    """The nearest power, after adding this share of what has been missed so far. An infinite wish is the extreme.

    `dither_kw` sways each choice, and is not caught up on.
    """
    wanted_kw = np.clip(wanted_kw, batch.action_kw.min(axis=1)[:, None], batch.action_kw.max(axis=1)[:, None])
    wanted = wanted_kw * batch.shares
    aims_kw = wanted_kw + dither_kw + catching_up * (wanted.cumsum(axis=1) - wanted)

    def choose(choice: Choice) -> Actions:
        aim_kw = aims_kw[choice.rows, choice.slots] - catching_up * choice.drawn
        return nearest(batch.action_kw[choice.rows], aim_kw, choice.accepted)

    return choose


def nearest(action_kw: Singles, aim_kw: Floats | Singles, accepted: NDArray[np.bool_]) -> Actions:
    distance = np.abs(action_kw - aim_kw.astype(np.float32)[:, None])
    distance[~accepted] = np.inf
    return np.asarray(distance.argmin(axis=1), dtype=np.int64)
