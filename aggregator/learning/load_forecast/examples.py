"""Cuts homes' load histories into examples, with the last days held out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hearth_runtime.slots import SLOTS_A_DAY, Floats
from protocol.models.load_forecast import FUTURE_SLOTS, HISTORY_SLOTS, model_input

TRAINING_DAYS = 42
HELD_OUT_SLOTS = 2 * SLOTS_A_DAY
_SLOTS_BEFORE_AN_EXAMPLE = 2 * SLOTS_A_DAY
_MOST_FOR_TRAINING, _MOST_HELD_OUT = 12_000, 2_000


@dataclass(frozen=True)
class Examples:
    features: NDArray[np.float32]
    load: NDArray[np.float32]
    """What followed, as a multiple of each input's scale. NaN where it is unknown or held out."""


def has_enough_history(load_kw: Floats) -> bool:
    """Most of five days to learn from, and half of the held-out days to be judged on."""
    known = np.isfinite(load_kw)
    return bool(known[:-HELD_OUT_SLOTS].sum() >= 4.5 * SLOTS_A_DAY and known[-HELD_OUT_SLOTS:].mean() >= 0.5)


def split_examples(loads_kw: Sequence[Floats], rng: np.random.Generator) -> tuple[Examples, Examples]:
    """Examples to train on, which see nothing of the held-out days, and examples that forecast those days."""
    earlier_kw = [load_kw[:-HELD_OUT_SLOTS] for load_kw in loads_kw]
    return _sample(earlier_kw, None, _MOST_FOR_TRAINING, rng), _sample(loads_kw, HELD_OUT_SLOTS, _MOST_HELD_OUT, rng)


def _sample(loads_kw: Sequence[Floats], last_slots: int | None, most: int, rng: np.random.Generator) -> Examples:
    origins = []
    for home, load_kw in enumerate(loads_kw):
        known = np.flatnonzero(np.isfinite(load_kw))[_SLOTS_BEFORE_AN_EXAMPLE:]
        origins += [(home, at) for at in known if last_slots is None or at >= len(load_kw) - last_slots]
    padded_kw = [np.pad(load_kw, (HISTORY_SLOTS, FUTURE_SLOTS), constant_values=np.nan) for load_kw in loads_kw]
    features, load = [], []
    for index in rng.permutation(len(origins))[:most]:
        home, at = origins[index]
        inputs = model_input(padded_kw[home][at : at + HISTORY_SLOTS])
        features.append(inputs.features)
        load.append(padded_kw[home][at + HISTORY_SLOTS :][:FUTURE_SLOTS] / inputs.scale_kw)
    return Examples(np.stack(features), np.stack(load).astype(np.float32))
