"""Fleet prices in the service: retrains the response in another process, and rolls the window forward."""

import logging
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ValidationError

from aggregator.compute.workers import IN_PROCESS
from aggregator.learning.job import TrainingFailed, TrainingJob
from aggregator.learning.load_forecast.model import can_train
from aggregator.programs.pricing.bundle import FleetResponse, read_response
from aggregator.programs.pricing.fleet.decision import PricingWindow, decide, plain
from aggregator.programs.pricing.fleet.problem import marked_up
from aggregator.programs.pricing.live.pricer import PAST_HOURS, Quote, Round
from aggregator.programs.pricing.terms import FleetPricing
from aggregator.programs.pricing.training.dataset import lack
from aggregator.programs.pricing.training.training import Hyperparameters, learn
from aggregator.store import Store
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats
from protocol.models.onnx_runner import ModelError
from protocol.price_response.messages import TASK, HomeResponse, ResponseNetwork
from protocol.price_response.metered import Metered
from protocol.transport.link import Link
from protocol.transport.topics import Topics

log = logging.getLogger(__name__)


class FleetPricer:
    def __init__(
        self,
        terms: FleetPricing,
        zone: ZoneInfo,
        store: Store,
        link: Link,
        topics: Topics,
        cluster: Executor = IN_PROCESS,
    ) -> None:
        self._terms, self._zone, self._store, self._cluster = terms, zone, store, cluster
        self._link, self._topic, self._published_on_connection = link, topics.everyone(f"model/{TASK}"), 0
        self.response = self._stored_model() or self._first_model()
        self.job: TrainingJob[tuple[FleetResponse, str]] | None = None
        self.verdict = ""
        """Why the last training gave no new model, if so."""

    def study(self, history: Metered, wholesale: Floats, now: datetime) -> bool:
        if self.job is not None:
            return False
        if fault := lack(history) if can_train() else "training needs torch, which the extra `train` adds":
            self.verdict = fault
            return False
        log.info("learning how %d homes answer prices", len(history.homes))
        train, hyperparameters = partial(learn, cluster=self._cluster), Hyperparameters(self._terms.network)
        self.job = TrainingJob(train, history, self._zone, hyperparameters, self.response, now, cluster=self._cluster)
        return True

    def step(self, now: datetime) -> None:
        if self.job is not None and self.job.is_done():
            job, self.job = self.job, None
            self._adopt(job)
        # A broker that was restarted has forgotten its retained messages.
        if self.response is not None and self._published_on_connection != self._link.connections:
            self._published_on_connection = self._link.connections
            self._link.publish(self._topic, self.response.model.network, retain=True)

    def stop(self) -> None:
        if self.job is not None:
            self.job.cancel()

    def reload(self) -> None:
        self.stop()
        self.job, self.response = None, self._stored_model() or self.response

    def quoting(self, round_: Round) -> Callable[[], Quote]:
        if self.response is None:
            reason = self.verdict or "no model has been trained yet"
            return partial(self._without_model, round_, plain(self._terms, np.zeros(0), reason).warnings)
        return partial(self._quote, round_, self.response)

    def _quote(self, round_: Round, response: FleetResponse) -> Quote:
        occasion = self._occasion(round_)
        try:
            decision = decide(self._terms, response.on(self._cluster), occasion, seed=round_.hour)
        except ModelError as error:
            decision = plain(self._terms, occasion.wholesale, str(error))
        if decision.expected_kw is None:
            return self._without_model(round_, decision.warnings)
        prices = marked_up(round_.coming_wholesale, self._terms.plain_markup)
        prices[: len(decision.prices)] = decision.prices
        responses = {
            home: HomeResponse(model=response.manifest.version, scale_kw=kw, vector=vector.astype("<f4").tobytes())
            for home, kw, vector in zip(round_.metered.homes, *response.traits(round_.metered, PAST_HOURS), strict=True)
        }
        return Quote(prices[None], decision.warnings, decision.expected_kw, decision.allowance_kw, responses)

    def _without_model(self, round_: Round, warnings: tuple[str, ...]) -> Quote:
        """A trial's markup depends only on the hour, so that each round publishes the same."""
        terms, hours = self._terms, round_.hour + np.arange(len(round_.coming_wholesale))
        draws = np.array([np.random.default_rng(hour).uniform(-0.5, 0.5) for hour in hours])
        prices = marked_up(
            round_.coming_wholesale, terms.plain_markup + terms.trial_spread * np.ptp(terms.markup_range) * draws
        )
        firm = self._published(round_)[: 1 + terms.notice_hours][: len(prices)]
        prices[: len(firm)] = np.where(np.isnan(firm), prices[: len(firm)], firm)
        return Quote(prices[None], (*warnings, *["trial markups vary around it"] * (terms.trial_spread > 0)))

    def _occasion(self, round_: Round) -> PricingWindow:
        """It reaches a whole window past the next hour, and on to where that window ends."""
        terms, wholesale, length = self._terms, round_.coming_wholesale, self._terms.window_hours
        local_hours = round_.metered.local_seconds(self._zone) // 3600
        windows = np.cumsum(np.diff(local_hours // length, prepend=0) != 0)
        windows = windows - windows[PAST_HOURS]
        steps = min(int((windows[PAST_HOURS:] <= windows[PAST_HOURS + length]).sum()), len(wholesale))
        published, standing = self._published(round_)[: len(wholesale)], marked_up(wholesale, terms.plain_markup)
        price = round_.metered.price.copy()
        price[:, PAST_HOURS : PAST_HOURS + len(wholesale)] = np.where(np.isnan(published), standing, published)
        firm_steps = 1 + int(np.isfinite(published[1 : 1 + terms.notice_hours]).sum())
        earned = self._earned(round_.metered.span(int((windows < 0).sum()), PAST_HOURS))
        return PricingWindow(
            replace(round_.metered, price=price), PAST_HOURS, wholesale[:steps], self._zone, firm_steps,
            windows[PAST_HOURS : PAST_HOURS + steps].astype(float), earned,
        )  # fmt: skip

    @staticmethod
    def _earned(window: Metered) -> float:
        """A home whose readings have not come counts as the mean of the others."""
        revenue = window.price * window.load_kw
        read, priced = np.isfinite(revenue).sum(axis=0), np.isfinite(window.price).sum(axis=0)
        return float(np.nansum(revenue, axis=0) @ (priced / np.maximum(read, 1)))

    @staticmethod
    def _published(round_: Round) -> Floats:
        """From the hour that has begun. All homes that have a price have the same."""
        return np.asarray(np.fmax.reduce(round_.metered.price[:, PAST_HOURS:], axis=0))

    def _adopt(self, job: TrainingJob[tuple[FleetResponse, str]]) -> None:
        try:
            response, self.verdict = job.result()
        except TrainingFailed as error:
            self.verdict = f"training failed: {error}"
            log.error("the price response stays as it is, since %s", self.verdict)
            return
        if self.verdict:
            log.info("the new price response is dropped, since %s: %s", self.verdict, response.manifest.metrics)
            return
        with self._store.transaction():
            trained_at = int(response.manifest.trained_at.timestamp())
            self._store.prices.save_model(trained_at, response.model.network.model_dump_json(), response.packed_homes)
        self.response, self._published_on_connection = response, 0
        log.info("pricing with response model %s: %s", response.manifest.version, response.manifest.metrics)

    def _stored_model(self) -> FleetResponse | None:
        try:
            kept = self._store.prices.model()
            return None if kept is None else FleetResponse(ResponseNetwork.model_validate_json(kept[0]), kept[1])
        except (ValidationError, ModelError) as error:
            log.warning("the stored price response cannot be used, and will be learned again: %.300s", error)
            return None

    def _first_model(self) -> FleetResponse | None:
        if (folder := self._terms.first_model) is None:
            return None
        if (response := read_response(folder)).manifest.step_minutes != 60:
            raise InputError(
                f"{folder}: has steps of {response.manifest.step_minutes} minutes, and the service needs 60"
            )
        return response
