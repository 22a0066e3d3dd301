"""Retrains the fleet's load forecast each day, on a sample of the homes."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

import numpy as np

from aggregator.compute.loop import Loop, on_loop
from aggregator.fleet.homes import Fleet
from aggregator.learning.lifecycle import ModelServices, TrainedModel
from aggregator.learning.load_forecast.examples import TRAINING_DAYS, has_enough_history
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_of
from protocol.models.bundles import Bundle
from protocol.models.load_forecast import TASK, without_events

MOST_TRAINING_HOMES = 200
RETRAIN_EVERY = timedelta(days=1)
FIRST_RETRY, LONGEST_RETRY = timedelta(seconds=15), timedelta(hours=1)


def retrain(loads_kw: Sequence[Floats], rival: Bundle | None, now: datetime, seed: int) -> tuple[Bundle, str]:
    from aggregator.learning.load_forecast.network import train_load_forecast

    bundle, is_better = train_load_forecast(loads_kw, rival, now, seed)
    return bundle, "" if is_better else "it did no better on held-out days"


class LoadForecastModel(TrainedModel[Bundle]):
    title, task = "load forecast", TASK

    def __init__(self, services: ModelServices, fleet: Fleet, zone: tzinfo, loop: Loop) -> None:
        self._store, self._fleet, self._zone, self.loop = services.store, fleet, zone, loop
        super().__init__(services)
        self._training_due = self.current.manifest.trained_at + RETRAIN_EVERY if self.current else None
        self._retry = FIRST_RETRY

    def train_when_due(self, now: datetime) -> None:
        if self._training_due is None or now >= self._training_due:
            self._training_due = now + self._retry
            self._retry = min(2 * self._retry, LONGEST_RETRY)
            if self.start_training(now):
                self._training_due = now + RETRAIN_EVERY

    def start_training(self, now: datetime, seed: int = 0) -> bool:
        """False while there is too little to learn from. Each home's readings are one command of the loop."""
        if self.job is not None:
            return True
        names, slots = self.loop.call(lambda: [home.name for home in self._fleet]), TRAINING_DAYS * SLOTS_A_DAY
        chosen = np.random.default_rng([seed, slot_of(now)]).permutation(len(names))[:MOST_TRAINING_HOMES]
        loads_kw = [self._usual_loads_kw(names[index], slot_of(now) - slots, slots) for index in chosen]
        if loads_kw := [load_kw for load_kw in loads_kw if has_enough_history(load_kw)]:
            self.loop.call(self.train, retrain, loads_kw, self.current, now, seed)
        return bool(loads_kw)

    @on_loop
    def _usual_loads_kw(self, home: str, first_slot: int, count: int) -> Floats:
        events = self._store.books.events_of(home, first_slot * SLOT_SECONDS)
        loads_kw = self._store.readings.slot_loads_kw(home, first_slot, count)
        slots = [
            slot for start, end in events for slot in range(int(start // SLOT_SECONDS), math.ceil(end / SLOT_SECONDS))
        ]
        return without_events(loads_kw, first_slot, slots, self._zone)

    def _load(self) -> Bundle | None:
        return self._store.newest_model(TASK)

    def _save(self, model: Bundle) -> None:
        self._store.add_model(model)

    def _message(self, model: Bundle) -> Bundle:
        return model
