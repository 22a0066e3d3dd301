"""Forecasts the base load with the LSTM, for as long as it beats the home's usual day."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from protocol.bundles import read_bundle
from protocol.inference import LoadModel, ModelError
from protocol.load_forecast import FUTURE_SLOTS, HISTORY_SLOTS, LEAD_WEIGHTS, model_input
from protocol.slots import SLOTS_A_DAY, Floats

log = logging.getLogger(__name__)

STARTER_FOLDER = Path(__file__).parent / "starter" / "load-forecast"
TRIAL_SLOTS = 4 * SLOTS_A_DAY
NEEDED_SLOTS = HISTORY_SLOTS + TRIAL_SLOTS
_SLOTS_BETWEEN_TRIALS = 24


@dataclass(frozen=True)
class LoadForecast:
    mean_kw: Floats
    spread_kw: Floats


class LoadForecaster:
    def __init__(self) -> None:
        self.model = LoadModel(read_bundle(STARTER_FOLDER))
        self.runs_starter = True
        self.inferences = 0
        self.model_in_use = False
        self._tried_at_slot: int | None = None

    def install(self, model: LoadModel) -> None:
        self.model, self.runs_starter, self._tried_at_slot = model, False, None

    def forecast(self, slot: int, history_kw: Floats, present_kw: float) -> LoadForecast:
        """`history_kw` is the `NEEDED_SLOTS` slots before `slot`."""
        if np.isnan(history_kw[-HISTORY_SLOTS:]).all():
            return LoadForecast(np.full(FUTURE_SLOTS, present_kw), np.full(FUTURE_SLOTS, max(present_kw, 0.5)))
        inputs = model_input(history_kw[-HISTORY_SLOTS:])
        try:
            if self._tried_at_slot is None or not 0 <= slot - self._tried_at_slot < _SLOTS_BETWEEN_TRIALS:
                self._tried_at_slot = slot
                self.model_in_use = self._wins_trial(history_kw)
            if self.model_in_use:
                mean_kw = self.model.predict(inputs.features[None])[0] * inputs.scale_kw
                self.inferences += 1
                return LoadForecast(np.minimum(mean_kw, np.nanmax(history_kw)), inputs.spread_kw)
        except ModelError as error:
            log.warning("%s; forecasting from the usual day instead", error)
            self.model_in_use = False
        return LoadForecast(inputs.usual_kw, inputs.spread_kw)

    def _wins_trial(self, history_kw: Floats) -> bool:
        """Replay forecasts from the last four days, each from what was known when it would have been made."""
        origins = [at for at in range(HISTORY_SLOTS, NEEDED_SLOTS, 7) if np.isfinite(history_kw[:at]).any()]
        if not origins:
            return False
        inputs = [model_input(history_kw[at - HISTORY_SLOTS : at]) for at in origins]
        padded = np.append(history_kw, np.full(FUTURE_SLOTS, np.nan))
        actual_kw = np.stack([padded[at : at + FUTURE_SLOTS] for at in origins])
        learned_kw = self.model.predict(np.stack([i.features for i in inputs])) * [[i.scale_kw] for i in inputs]
        usual_kw = np.stack([i.usual_kw for i in inputs])
        learned, usual = (np.nansum((kw - actual_kw) ** 2 * LEAD_WEIGHTS) for kw in (learned_kw, usual_kw))
        return bool(learned < usual)
