"""Retrains the fleet's load forecast in another process, and keeps the current model on the broker."""

import logging
import math
from concurrent.futures import Executor
from datetime import datetime, timedelta, tzinfo
from importlib.util import find_spec

import numpy as np

from aggregator.compute.fair_lock import FairLock
from aggregator.fleet.homes import Fleet
from aggregator.learning.job import TrainingFailed, TrainingJob, retrain_load_forecast
from aggregator.learning.load_forecast.examples import TRAINING_DAYS, has_enough_history
from aggregator.store import Store
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, Floats, slot_of
from protocol.models.bundles import Bundle
from protocol.models.load_forecast import TASK, without_events
from protocol.transport.link import Link
from protocol.transport.topics import Topics

log = logging.getLogger(__name__)

MOST_TRAINING_HOMES = 200
RETRAIN_EVERY = timedelta(days=1)
FIRST_RETRY, LONGEST_RETRY = timedelta(seconds=15), timedelta(hours=1)


def can_train() -> bool:
    return all(find_spec(module) for module in ("torch", "onnx", "onnxscript"))


class Models:
    def __init__(
        self, fleet: Fleet, store: Store, zone: tzinfo, link: Link, topics: Topics, lock: FairLock, cluster: Executor
    ) -> None:
        self._zone, self._lock, self._cluster = zone, lock, cluster
        self._fleet, self._store, self._link, self._topic = fleet, store, link, topics.everyone(f"model/{TASK}")
        self.current = store.newest_model(TASK)
        self.job: TrainingJob[tuple[Bundle, bool]] | None = None
        self._published_on_connection = 0
        self._training_due = self.current.manifest.trained_at + RETRAIN_EVERY if self.current else None
        self._retry = FIRST_RETRY

    def train_when_due(self, now: datetime) -> None:
        if self._training_due is None or now >= self._training_due:
            self._training_due = now + self._retry
            self._retry = min(2 * self._retry, LONGEST_RETRY)
            if self.start_training(now):
                self._training_due = now + RETRAIN_EVERY

    def start_training(self, now: datetime, seed: int = 0) -> bool:
        """False while there is too little to learn from. It takes the lock itself, for one home at a time."""
        with self._lock:
            if self.job is not None:
                return True
            names, slots = [home.name for home in self._fleet], TRAINING_DAYS * SLOTS_A_DAY
        chosen = np.random.default_rng([seed, slot_of(now)]).permutation(len(names))[:MOST_TRAINING_HOMES]
        loads_kw = [self._usual_loads_kw(names[index], slot_of(now) - slots, slots) for index in chosen]
        if loads_kw := [load_kw for load_kw in loads_kw if has_enough_history(load_kw)]:
            log.info("training the load forecast on %d homes", len(loads_kw))
            self.job = TrainingJob(retrain_load_forecast, loads_kw, self.current, now, seed, cluster=self._cluster)
        return bool(loads_kw)

    def step(self, now: datetime) -> None:
        if self.job is not None and self.job.is_done():
            job, self.job = self.job, None
            self._adopt(job)
        # A broker that was restarted has forgotten its retained messages.
        if self.current is not None and self._published_on_connection != self._link.connections:
            self._published_on_connection = self._link.connections
            self._link.publish(self._topic, self.current, retain=True)

    def stop(self) -> None:
        if self.job is not None:
            self.job.cancel()

    def _usual_loads_kw(self, home: str, first_slot: int, count: int) -> Floats:
        with self._lock:
            events = self._store.books.events_of(home, first_slot * SLOT_SECONDS)
            loads_kw = self._store.slot_loads_kw(home, first_slot, count)
        slots = [
            slot for start, end in events for slot in range(int(start // SLOT_SECONDS), math.ceil(end / SLOT_SECONDS))
        ]
        return without_events(loads_kw, first_slot, slots, self._zone)

    def _adopt(self, job: TrainingJob[tuple[Bundle, bool]]) -> None:
        try:
            bundle, is_better = job.result()
        except TrainingFailed as error:
            log.error("training failed, and the model stays as it is: %s", error)
            return
        if not is_better:
            log.info(
                "the new load forecast did no better on held-out days, and is dropped: %s", bundle.manifest.metrics
            )
            return
        self._store.add_model(bundle)
        self.current, self._published_on_connection = bundle, 0
        log.info("sending out load forecast %s: %s", bundle.manifest.version, bundle.manifest.metrics)
