"""The heat that the study's homes need, by season and minute."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from energy_data.tables import read_columns
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOTS_A_DAY, Floats
from home_physics.demand import HOUR_OF_MINUTE, MINUTES_A_DAY

DAILY_KWH = 9.99, 7.82, 3.10
"""The paper's, in winter, between the seasons, and in summer."""
_FILE, _COLUMNS, _SCALE = "household_consumption.csv", ("winter_th", "interm_th", "summer_th"), 1 / 6


def published_kw(folder: Path) -> Floats:
    places = folder / "crest_heat_demand" / _FILE, folder / _FILE
    if (path := next(filter(Path.exists, places), None)) is None:
        raise InputError(f"--data: {folder} has neither crest_heat_demand/{_FILE} nor {_FILE}")
    demand_kw = np.array([column.numbers(0, 9) for column in read_columns(path, *zip(_COLUMNS))])
    if demand_kw.shape[1] != MINUTES_A_DAY:
        raise InputError(f"{path}: has {demand_kw.shape[1]} rows, and needs one for each of a day's 1440 minutes")
    return demand_kw * _SCALE


def generated_kw(rng: np.random.Generator) -> Floats:
    """A morning peak and a longer evening one, with the paper's daily sums."""
    peaks = np.exp(-0.5 * ((HOUR_OF_MINUTE[:, None] - [7.5, 13, 19.5]) / [1.3, 3, 2.3]) ** 2) @ [1.0, 0.4, 0.7]
    shapes = (0.12 + peaks) * rng.uniform(0.7, 1.3, (len(DAILY_KWH), MINUTES_A_DAY))
    return np.asarray(shapes / shapes.mean(axis=1, keepdims=True) * np.array(DAILY_KWH)[:, None] / 24)


def sampled_kw(minutes_kw: Floats, seasons: NDArray[np.int64], rng: np.random.Generator) -> Floats:
    """By home and slot. As in the paper, one minute at random stands for each slot."""
    length = MINUTES_A_DAY // SLOTS_A_DAY
    minutes = length * np.arange(SLOTS_A_DAY) + rng.integers(length, size=(len(seasons), SLOTS_A_DAY))
    return np.asarray(minutes_kw[seasons[:, None], minutes])
