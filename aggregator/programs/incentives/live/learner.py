"""Retrains the response model in another process when events have been settled, and keeps it on the broker."""

import logging
from collections.abc import Iterator
from concurrent.futures import Executor
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.compute.workers import IN_PROCESS
from aggregator.fleet.homes import Fleet
from aggregator.learning.job import TrainingFailed, TrainingJob
from aggregator.learning.load_forecast.model import can_train
from aggregator.programs.incentives.learned import LearnedHomes
from aggregator.programs.incentives.training.training import lack, learn
from aggregator.settlement.service import HOMES_A_STEP
from aggregator.store import Store
from protocol.incentives.events import Events
from protocol.incentives.messages import TASK, IncentiveNetwork
from protocol.transport.link import Link
from protocol.transport.topics import Topics

log = logging.getLogger(__name__)

LOOK_EVERY, STUDIED_EVENTS = timedelta(days=1), 400


class Learner:
    def __init__(
        self, fleet: Fleet, store: Store, zone: ZoneInfo, link: Link, topics: Topics, cluster: Executor = IN_PROCESS
    ) -> None:
        self._fleet, self._store, self._zone, self.cluster = fleet, store, zone, cluster
        self._link, self._topic, self._published_on_connection = link, topics.everyone(f"model/{TASK}"), 0
        self.learned = self._stored_model()
        self.job: TrainingJob[tuple[LearnedHomes, str]] | None = None
        self.verdict = ""
        """Why the last training gave no new model, if so."""
        self._looked_at = self.learned.manifest.trained_at if self.learned else None
        self._reading: Iterator[None] | None = None
        self._studied_until = 0

    def step(self, now: datetime) -> None:
        if self.job is not None and self.job.is_done():
            job, self.job = self.job, None
            self._adopt(job)
        if self.job is None and (self._looked_at is None or not timedelta() <= now - self._looked_at < LOOK_EVERY):
            self._looked_at, self._reading = now, self._study(now)
        if self._reading is not None and next(self._reading, "done"):
            self._reading = None
        # A broker that was restarted has forgotten its retained messages.
        if self.learned is not None and self._published_on_connection != self._link.connections:
            self._published_on_connection = self._link.connections
            self._link.publish(self._topic, self.learned.model.network, retain=True)

    def stop(self) -> None:
        if self.job is not None:
            self.job.cancel()

    def reload(self) -> None:
        """From the store, without what is being learned now."""
        self.stop()
        self.job, self._reading, self.learned = None, None, self._stored_model()

    def _study(self, now: datetime) -> Iterator[None]:
        """It reads some homes in each step, so that messages are not held up."""
        members, rows = [home.name for home in self._fleet if home.health.incentives], {}
        for at in range(0, len(members), HOMES_A_STEP):
            if at:
                yield
            part = self._store.incentives.history(members[at : at + HOMES_A_STEP], now.timestamp(), STUDIED_EVENTS)
            for home, table in zip(members[at:], part.table.transpose(1, 2, 0), strict=False):
                if np.isfinite(table[:, -1]).any():
                    rows[home] = table[np.isfinite(table[:, 0])]
        history = Events.of_rows(list(rows.values()))
        if fault := lack(history) or "training needs torch, which the extra `train` adds" * (not can_train()):
            self.verdict = fault
        elif (newest := int(history.start[np.isfinite(history.reduction_kw)].max())) != self._studied_until:
            log.info("learning how %d homes answer incentives", len(rows))
            self._studied_until = newest
            self.job = TrainingJob(learn, list(rows), history, self._zone, self.learned, now, cluster=self.cluster)

    def _adopt(self, job: TrainingJob[tuple[LearnedHomes, str]]) -> None:
        try:
            learned, self.verdict = job.result()
        except TrainingFailed as error:
            self.verdict = f"training failed: {error}"
            log.error("the incentive model stays as it is, since %s", self.verdict)
            return
        if self.verdict:
            log.info("the new incentive model is dropped, since %s: %s", self.verdict, learned.manifest.metrics)
            return
        with self._store.transaction():
            self._store.incentives.save_model(learned.model.network.model_dump_json(), learned.packed)
        self.learned, self._published_on_connection = learned, 0
        log.info("making offers with model %s: %s", learned.manifest.version, learned.manifest.metrics)

    def _stored_model(self) -> LearnedHomes | None:
        try:
            kept = self._store.incentives.model()
            return kept and LearnedHomes.unpacked(IncentiveNetwork.model_validate_json(kept[0]), kept[1])
        except ValueError as error:
            log.warning("the stored incentive model cannot be used, and will be learned again: %.300s", error)
            return None
