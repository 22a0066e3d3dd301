"""Trains the model with and without prices, and sets its response beside the one that the meters show."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from aggregator.programs.pricing.accuracy import hindcast_kw, judged_steps
from aggregator.programs.pricing.bundle import FleetResponse
from aggregator.programs.pricing.training.dataset import TrainingSet, lack
from aggregator.programs.pricing.training.training import Hyperparameters, learn
from energy_data.tables import read_table
from energy_data.tables.clock import epoch_seconds
from fleet_sim.support.workers import spare_cores
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats
from protocol.models.load_forecast import mean_of_known
from protocol.price_response.features import usual
from protocol.price_response.metered import Metered

GROUPS = {"all": "mean_all", "flexible": "mean_flex", "others": "mean_noflex"}
MODEL, BLIND, USUAL = "model", "blind to price", "usual day"
ZONE = ZoneInfo("Europe/London")
_FILE, _STEP_MINUTES, _NEARBY_DAYS = "lcl_dtou_realigned.csv", 30, 7

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Study:
    seed: int
    trial: Metered
    expected_kw: dict[str, Floats]
    """On held-out days, and NaN on the others."""
    learned: dict[str, Floats]
    measured: dict[str, Floats]
    """Both by tariff: each group's change of load, as a share."""

    @property
    def has_event(self) -> Mask:
        return np.asarray(self.trial.price[0] != np.nanmedian(self.trial.price))

    def error(self, method: str, only_events: bool = False) -> Floats:
        """By group: the root mean square, as a share of the mean load."""
        judged = np.isfinite(sum(self.expected_kw.values(), self.trial.load_kw)).all(axis=0)
        judged &= self.has_event | (not only_events)
        missed_kw = (self.expected_kw[method] - self.trial.load_kw)[:, judged]
        return np.asarray(np.sqrt(np.mean(missed_kw**2, axis=1)) / self.trial.load_kw[:, judged].mean(axis=1))

    def figures(self) -> dict[str, Any]:
        keys = {"": MODEL, "blind_": BLIND, "usual_day_": USUAL}
        figures = {f"{key}error": self.error(name) for key, name in keys.items()}
        figures |= {f"{key}event_error": self.error(name, only_events=True) for key, name in keys.items()}
        for source, changes in ("learned", self.learned), ("measured", self.measured):
            figures |= {f"{source}_{tariff}_response": change for tariff, change in changes.items()}
        by_group = {group: {k: round(float(v[at]), 4) for k, v in figures.items()} for at, group in enumerate(GROUPS)}
        return {"seed": self.seed} | by_group


def read_trial(data: Path) -> Metered:
    found = [path for path in (data / "dr_low_carbon_london" / _FILE, data / _FILE) if path.is_file()]
    if not found:
        raise InputError(f"{data}: has no {_FILE}, in it or in its folder dr_low_carbon_london")
    names = "price_gbp_kwh", "temp_c", *GROUPS.values()
    table = read_table(found[0], ("time",), *((name,) for name in names))
    seconds, (price, outdoor_c, *kwh) = epoch_seconds(table["time"], UTC), (table[n].numbers(gaps=True) for n in names)
    if np.isnan(price).all() or (np.diff(seconds) != 60 * _STEP_MINUTES).any():
        raise InputError(f"{found[0]}: needs a row for each half-hour, and prices")
    prices, outdoors_c = (np.tile(each, (len(GROUPS), 1)) for each in (price, outdoor_c))
    trial = Metered(tuple(GROUPS), seconds[0], _STEP_MINUTES, prices, outdoors_c, np.array(kwh) * 60 / _STEP_MINUTES)
    if fault := lack(trial):
        raise InputError(f"{found[0]}: {fault}")
    priced = np.flatnonzero(np.isfinite(price))
    return trial.span(priced[0], priced[-1] + 1)


def run_study(trial: Metered, seed: int, on_trained: Callable[[], None], ray: str | None = None) -> Study:
    normal = float(np.nanmedian(trial.price))
    unpriced, now = replace(trial, price=np.full(trial.price.shape, normal)), datetime.fromtimestamp(trial.start, UTC)
    with spare_cores(waits=True, ray=ray) as workers:
        runs = [workers.submit(learn, each, ZONE, Hyperparameters(seed=seed), None, now) for each in (trial, unpriced)]
        for run in runs:
            run.add_done_callback(lambda _: on_trained())
        model, blind = (run.result()[0] for run in runs)
    origins = TrainingSet(trial, ZONE).held_out_origins
    expected_kw = {MODEL: hindcast_kw(model, trial, origins), BLIND: hindcast_kw(blind, unpriced, origins)}
    expected_kw[USUAL] = usual(trial.load_kw, trial.steps_a_day)
    events = {"high": _beginnings(trial, trial.price[0] > normal), "low": _beginnings(trial, trial.price[0] < normal)}
    learned = {tariff: _learned(model, trial, unpriced, *event) for tariff, event in events.items()}
    measured = {tariff: _measured(trial, trial.price[0] == normal, steps) for tariff, (_, steps) in events.items()}
    return Study(seed, trial, expected_kw, learned, measured)


def _beginnings(trial: Metered, is_event: Mask) -> tuple[list[int], Mask]:
    """Where each event starts, and its first hours. Later, the readings before would give the response away."""
    starts, first = np.flatnonzero(is_event & ~np.append(False, is_event[:-1])).tolist(), np.zeros(trial.steps, bool)
    for start in starts:
        first[start : start + judged_steps(trial)] = True
    return starts, first & is_event


def _learned(model: FleetResponse, trial: Metered, unpriced: Metered, starts: list[int], steps: Mask) -> Floats:
    priced_kw, normal_kw = (hindcast_kw(model, each, starts)[:, steps].sum(axis=1) for each in (trial, unpriced))
    return np.asarray(priced_kw / normal_kw - 1)


def _measured(trial: Metered, is_normal: Mask, steps: Mask) -> Floats:
    """Against the same half-hour on the nearby days that had the normal price then."""
    a_day, normal = trial.steps_a_day, replace(trial, load_kw=np.where(is_normal, trial.load_kw, np.nan))
    shifts = range(-_NEARBY_DAYS * a_day, _NEARBY_DAYS * a_day + 1, a_day)
    nearby_kw = mean_of_known(np.array([normal.span(at, at + trial.steps).load_kw for at in shifts]), np.nan)
    steps = steps & np.isfinite(nearby_kw + trial.load_kw).all(axis=0)
    return np.asarray(trial.load_kw[:, steps].sum(axis=1) / nearby_kw[:, steps].sum(axis=1) - 1)
