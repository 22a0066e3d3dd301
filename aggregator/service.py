"""The aggregator's loop. Time is an argument, so the daemon and the simulator run the same code."""

import logging
import sqlite3
import time
from concurrent.futures import Executor
from datetime import datetime
from functools import partial
from pathlib import Path

from aggregator.compute.cluster.with_fallback import ClusterWithFallback
from aggregator.compute.fair_lock import FairLock
from aggregator.compute.workers import IN_PROCESS, AtOnce
from aggregator.fleet.bulk_link import OVERLOAD_WARNING, BulkLink
from aggregator.fleet.homes import Fleet
from aggregator.fleet.ingest.sync import IngestSync
from aggregator.fleet.ingest_settings import IngestSettings
from aggregator.fleet.intake import Intake
from aggregator.fleet.market import Market
from aggregator.fleet.membership.credentials import Credentials
from aggregator.fleet.membership.enrolment import Enrolment
from aggregator.fleet.membership.screening import HomeScreening
from aggregator.fleet.membership.settings import HomeLimits
from aggregator.fleet.signals import Signals
from aggregator.learning.load_forecast.model import Models
from aggregator.openadr.programme import OpenAdr
from aggregator.openadr.settings import OpenAdrSettings
from aggregator.programs import Programme
from aggregator.programs.dispatch import repayment
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.schedules import SCHEDULE_LIFE
from aggregator.programs.fleet_forecast import FleetForecaster
from aggregator.programs.incentives.live import payment as incentive_payment
from aggregator.programs.incentives.live.bargaining import Desk
from aggregator.programs.incentives.live.learner import Learner
from aggregator.programs.incentives.live.programme import Incentives
from aggregator.programs.load_control.live import payment as shed_payment
from aggregator.programs.load_control.live.bidding import Bidding, BidSettings
from aggregator.programs.load_control.live.programme import LoadControl
from aggregator.programs.pricing.live import billing
from aggregator.programs.pricing.live.fleet_pricer import FleetPricer
from aggregator.programs.pricing.live.programme import Pricing
from aggregator.programs.pricing.live.retail_pricer import RetailPricer
from aggregator.programs.pricing.terms import FleetPricing, RetailPricing
from aggregator.settings import AggregatorSettings
from aggregator.settlement.price_caps import PriceCaps
from aggregator.settlement.retention import Retention, Sweeper
from aggregator.settlement.rules import Rules
from aggregator.settlement.service import Settlement
from aggregator.settlement.unchecked import keeping_unchecked
from aggregator.store import Store
from aggregator.store.books import day_claim
from aggregator.store.home_data import new_alias
from aggregator.store.set_aside import erase_from_copies
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT, from_epoch
from protocol.messages import Reply
from protocol.transport.link import LinkFactory
from protocol.transport.topics import Topics

log = logging.getLogger(__name__)


class Aggregator:
    """Another thread holds `lock` while it uses any part."""

    def __init__(
        self,
        store: Store,
        broker: BrokerAddress,
        fleet_name: str,
        now: datetime,
        make_link: LinkFactory = BulkLink,
        market: Market | None = None,
        bids: BidSettings | None = None,
        workers: Executor | None = None,
        pricing: FleetPricing | RetailPricing | None = None,
        rules: Rules | None = None,
        limits: HomeLimits | None = None,
        retention: Retention | None = None,
        credentials: Credentials | None = None,
        openadr: OpenAdrSettings | None = None,
        ingest: IngestSettings | None = None,
        cluster: ClusterWithFallback | None = None,
    ) -> None:
        topics, workers = Topics(fleet_name), workers or AtOnce()
        self._cluster, shards = cluster, cluster or IN_PROCESS
        self.lock, self.store, self._topics = FairLock(), store, topics
        make_link = credentials.make_link if credentials else make_link
        self.market = market or Market(AggregatorSettings(), Path(), None)
        ingest = ingest or IngestSettings()
        filters = [*ingest.filters(topics), *map(topics.from_operator, ("tender", "instruction") if bids else ())]
        self.link = make_link(broker, f"hearthgrid.{fleet_name}.aggregator", topics.everyone("presence"), filters)
        self.fleet = Fleet(store, now)
        self.models = Models(self.fleet, store, self.market.zone, self.link, topics, self.lock, shards)
        self._signals = Signals(self.fleet, store, self.link, topics)
        self.dispatch = Dispatch(self.fleet, store, self._signals, workers, now, shards)
        self.dispatch.has_unread = lambda: self.link.inbox.live_bytes > 0
        self.load_control = LoadControl(self.fleet, store, self._signals, workers, now, shards)
        self.screening = HomeScreening(limits or HomeLimits(), self.fleet, store, self._signals)
        self.link.admit = self.screening.admit
        self.enrolment = Enrolment(credentials, self.screening, self.fleet, store, self._signals)
        self._intake = Intake(self.fleet, store, self.link, topics, self.screening)
        self._ingest_syncs = [IngestSync(self.fleet, store, self.screening, now)] if ingest.workers else []
        self._sweeper = Sweeper(retention or Retention(), self.fleet, store, rules or Rules())
        self.settlement = Settlement(rules or Rules(), self.fleet, store, self._signals, self.market)
        self._price_caps = caps = PriceCaps(self.fleet, store.books)
        self.settlement.measurers = {
            "dispatch": keeping_unchecked(store.books, partial(repayment.measure, store.sql, caps)),
            "load_control": keeping_unchecked(store.books, partial(shed_payment.measure, store, caps)),
            "pricing": partial(billing.measure, store.prices),
            "incentives": keeping_unchecked(store.books, incentive_payment.measure),
        }
        learner = Learner(self.fleet, store, self.market.zone, self.link, topics, shards)
        self.incentives = Incentives(Desk(self.fleet, store, self._signals, self.settlement, learner, workers), now)
        self.incentives.check_sheds = self.load_control.check_sheds
        self.load_control.check_incentives = self.incentives.check_free
        self._intake.on_pledge, self._intake.on_reply = self.incentives.take, self._claim_repayment
        self._programmes: list[Programme] = [self.settlement, self.dispatch, self.load_control, self.incentives]
        self.openadr = OpenAdr(openadr, self.dispatch, store, workers, now) if openadr else None
        if self.openadr is not None:
            self._programmes.insert(0, self.openadr)
        if bids is not None:
            self._programmes.append(bidding := Bidding(bids, self.load_control, self.link, topics, workers))
            self._intake.on_operator_message = bidding.take
        self.forecaster = FleetForecaster(self.fleet, store, self.dispatch, self.incentives, now)
        self.ledger = store.prices
        fleet_flag = f" --fleet {fleet_name}" * (fleet_name != "default")
        self.trial_command = f"hearth-edge run --simulate --broker {broker}{fleet_flag} --home maple"
        self.stepped_at, self.step_seconds = time.monotonic(), 0.0
        self.pricing: Pricing | None = None
        if pricing is not None:
            pricer = (
                FleetPricer(pricing, self.market.zone, store, self.link, topics, shards)
                if isinstance(pricing, FleetPricing)
                else RetailPricer(pricing, self.market.zone, workers)
            )
            self.pricing = Pricing(pricer, self.fleet, store, self._signals, self.market, workers)
            self._programmes.append(self.pricing)

    def start(self) -> None:
        self.link.start()

    def stop(self) -> None:
        """Schedules stay in force, so that a restart does not disturb the fleet. They expire by themselves."""
        self.models.stop()
        self.incentives.learner.stop()
        if self.pricing is not None:
            self.pricing.pricer.stop()
        self.link.stop()

    def take_in(self, now: datetime) -> None:
        """The first part of a step."""
        with self.lock:
            self._intake.step(now)

    def warnings(self, now: datetime) -> list[str]:
        fault = self._cluster.fault if self._cluster else ""
        return [
            *self.store.deferred.warnings(),
            *([OVERLOAD_WARNING] if self.link.is_overloaded else []),
            *self.store.recoveries.warnings(now),
            *([f"working without the cluster, since {fault}"] if fault else []),
        ]

    def step(self, now: datetime) -> None:
        began = time.monotonic()
        self._step_each(now, self.store.deferred)
        self.take_in(now)
        senders = (self.models, *self._programmes) if self.link.ready.is_set() else ()
        self._step_each(now, *self._ingest_syncs, self.screening, self.enrolment, *senders)
        while self.link.ready.is_set():
            with self.lock:
                if not self._signals.publish_some(now):
                    break
        self._step_each(now, self.forecaster, self._sweeper)
        self.stepped_at = time.monotonic()
        self.step_seconds = self.stepped_at - began

    def erase(self, name: str, now: datetime) -> str:
        """Revoke a home, settle with it, and delete the rest. Returns the name under which its amounts stay.

        It takes the lock itself, and not while it writes the copies of the store anew, which can take minutes.
        """
        alias, epoch = new_alias(), int(now.timestamp())
        with self.lock:
            for claim in self.store.books.unsettled(name):
                if claim.programme in ("load_control", "incentives") and claim.due > now.timestamp():
                    until = from_epoch(claim.due).isoformat()
                    advice = "Revoke it now, and erase it then"
                    raise InputError(f"{name} is in request {claim.event} until {until}. {advice}")
            self.store.deferred.probe()
            self.enrolment.revoke(name, now)
            self.store.deferred.flush()
        # The copies come first, so that an erasure that fails or is interrupted can be asked for again.
        if self.store.data_dir is not None:
            erase_from_copies(self.store.data_dir, name, alias, epoch)
        with self.lock:
            with self.store.deferred.flushed_transaction():
                self.settlement.settle_early(name, now)
                self.store.audit.note(now, "erased", home=name)
                self.store.home_data.erase(name, alias, epoch)
            self._sweeper.scrub()
            for part in self.fleet, self.screening, self.incentives:
                part.forget(name)
            if self.pricing is not None:
                self.pricing.forget()
            self.link.clear(self._topics.up(name, "presence"))
        return alias

    def _step_each(self, now: datetime, *parts: Programme) -> None:
        """Pages get their turn between the parts."""
        for part in parts:
            try:
                with self.lock:
                    part.step(now)
            except (sqlite3.Error, OSError) as error:
                log.error("%s cannot use the disk; the rest goes on: %s", type(part).__name__, error)
            except Exception:
                log.exception("%s failed; the rest goes on", type(part).__name__)

    def _claim_repayment(self, home: str, reply: Reply, now: datetime) -> None:
        # A reply's start is the home's word, and must not reopen a day that is settled.
        if reply.own_kw is not None and abs(reply.start - now) <= SCHEDULE_LIFE + SLOT:
            is_event = self.dispatch.is_event(reply.start)
            self._price_caps.claim(day_claim("dispatch", home, reply.start, self.market.zone, is_event), now)
