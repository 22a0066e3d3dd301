"""The gateway's side of the conversation with the aggregator."""

import logging
import sqlite3
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime, timedelta

from pydantic import TypeAdapter, ValidationError

from edge_agent.forecast.load import LoadForecaster
from edge_agent.home.controls import Controls
from edge_agent.home.settings import Membership
from edge_agent.programs.dispatch.private_offers import without_powers
from edge_agent.programs.freshness import SignalClock, check_life, check_order
from edge_agent.programs.incentives.responder import IncentiveResponder
from edge_agent.programs.outbox import Outbox
from edge_agent.programs.pricing.published import PublishedPrices
from edge_agent.programs.statement import keep_statement
from edge_agent.store import Store
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.secret import without_secrets
from protocol.incentives.messages import Incentive, IncentiveNetwork
from protocol.messages import MAX_SIGNAL_LIFE, Health, Message, Presence, Receipt, Release, Schedule
from protocol.messages.load_control import Switching
from protocol.messages.statement import Statement
from protocol.models import load_forecast
from protocol.models.bundles import Bundle
from protocol.models.devices.bundle import ModelRequest
from protocol.models.devices.model import DeviceModel
from protocol.models.load_model import LoadModel
from protocol.models.onnx_runner import ModelError
from protocol.price_response.messages import PriceSignal, ResponseNetwork
from protocol.transport.codec import Delivery, Refusal, encode
from protocol.transport.link import LinkFactory
from protocol.transport.topics import Topics

log = logging.getLogger(__name__)

_SIGNAL_KEY, _MODEL_KEY = "signal", f"model/{load_forecast.TASK}"
_SWITCHING_AHEAD = _CLOCKS_AGREE_WITHIN = timedelta(minutes=2)


class Uplink:
    def __init__(
        self,
        membership: Membership,
        store: Store,
        load: LoadForecaster,
        prices: PublishedPrices | None,
        responder: IncentiveResponder | None,
        make_link: LinkFactory,
        now: datetime,
    ) -> None:
        self._home, self._topics = membership.home, Topics(membership.fleet)
        self._store, self._load, self._prices, self._responder = store, load, prices, responder
        self._outbox, self._share_load = Outbox(store, membership.share_load), membership.share_load
        self._signal: Schedule | Release | None = None
        self._switching: Switching | None = None
        self.aggregator_online = self._was_aggregator_away = False
        self._wants_offer = False
        self._wanted_models: set[str] = set()
        self._connections_seen, self._told = 0, (True, False)
        self._clock, self._clocks_agree = SignalClock(), False
        self.link = make_link(
            BrokerAddress.parse(membership.broker, may_have_tls=True),
            f"hearthgrid.{membership.fleet}.home.{self._home}",
            self._topics.up(self._home, "presence"),
            [self._topics.down(self._home, "+"), self._topics.everyone("#")],
        )
        self._restore()
        try:
            store.share_from(f"{membership.fleet}/{self._home}", now)
        except (OSError, sqlite3.Error) as error:
            log.error("cannot note when the home joined: %s", error)

    def schedule(self, now: datetime) -> Schedule | None:
        """The schedule in force. One that starts later is planned for already."""
        now = self._clock.time(now)
        return self._signal if isinstance(self._signal, Schedule) and now < self._signal.expires else None

    def switching(self, now: datetime) -> Switching | None:
        """It is not stored: after a restart, thermostats run until the next one comes."""
        return self._switching if self._switching and self._clock.time(now) < self._switching.expires else None

    def next_expiry(self, now: datetime) -> datetime | None:
        """Of what steers the home now, by the home's own clock."""
        deals = self._responder.deals(now) if self._responder else ()
        signals = self.schedule(now), self.switching(now)
        expiries = [signal.expires - self._clock.lag for signal in signals if signal]
        # Pledges and prices stay in the plan by the home's own clock, whatever its lag.
        expiries += [deal.offer.expires for deal in deals if deal.max_kw]
        if self._prices and self._prices.signal:
            expiries.append(self._prices.signal.expires)
        return min((expiry for expiry in expiries if expiry > now), default=None)

    def is_in_touch(self) -> bool:
        """From any thread. A revoked home can keep its connection, but gets no receipts."""
        return self.link.ready.is_set() and self._outbox.repeats < 2

    def take_clock_agreement(self) -> bool:
        """True once after a receipt whose time was the home's own."""
        agree, self._clocks_agree = self._clocks_agree, False
        return agree

    def _notice_new_connection(self) -> None:
        if self.link.connections != self._connections_seen:
            self._connections_seen, self.aggregator_online = self.link.connections, False
            self._outbox.resend_now()

    def receive(self, now: datetime) -> None:
        self._notice_new_connection()
        self._clock.time(now)
        self.link.deliver(lambda delivery: self._take(delivery, now))

    def take_offer_request(self) -> bool:
        """True once after the aggregator has come within reach, since it may have missed the last offer."""
        wanted, self._wants_offer = self._wants_offer, False
        return wanted

    def send_bundles(self, offered: Mapping[str, DeviceModel]) -> None:
        """Those of them that the aggregator has asked for."""
        wanted, self._wanted_models = self._wanted_models, set()
        for model_id in sorted(wanted & offered.keys()):
            self.link.publish(self._topics.up(self._home, "device_model"), offered[model_id].bundle)

    def send(
        self,
        messages: Iterable[Message],
        warnings: Callable[[], Sequence[str]],
        now: datetime,
        controls: Controls,
        asks_the_time: bool = False,
    ) -> None:
        def health() -> Health:
            told = warnings() if self._share_load else [without_powers(warning) for warning in warnings()]
            return Health(
                model=self._load.model.manifest.version,
                refused=self.link.refusals.counts(),
                dropped_readings=self._store.dropped_readings(),
                damaged_stores=len(self._store.losses),
                warnings=tuple(without_secrets(warning)[:300] for warning in told[:32]),
                steered=controls.steers,
                opted_out=controls.opted_out,
                dynamic_prices=self._prices is not None,
                incentives=self._responder is not None,
            )

        for message in messages:
            self.link.publish(self._topics.up(self._home, message.type), message)
        switches = controls.steers, controls.opted_out
        is_connected = self.link.ready.is_set()
        # Were it noticed only later, a new connection would have this batch sent twice.
        self._notice_new_connection()
        if is_connected and (state := self._outbox.due(now, health, switches != self._told, asks_the_time)):
            self._told = state.health.steered, state.health.opted_out
            self.link.publish(self._topics.up(self._home, "state"), state)

    def _take(self, delivery: Delivery, now: datetime) -> None:
        # A broker can deliver what was never subscribed to, with a seal that is good for another home.
        if not delivery.topic.startswith((self._topics.down(self._home, ""), self._topics.everyone(""))):
            raise Refusal("forged", "it is not for this home")
        lag = self._clock.lag_by(delivery, now) if delivery.home else timedelta()
        self._handle(delivery, now + lag)
        if isinstance(delivery.message, Schedule | Release | Switching):
            self._clock.lag = lag

    def _handle(self, delivery: Delivery, now: datetime) -> None:
        match delivery.message:
            case Presence(online=online):
                if online and not self.aggregator_online:
                    self._wants_offer = True
                    # After a restart of the broker, the batch may have gone out before the aggregator was back.
                    self._outbox.resend_soon(now)
                    if self._responder is not None:
                        self._responder.answer_again()
                if online and self._was_aggregator_away:
                    self._outbox.resend_now()
                self.aggregator_online, self._was_aggregator_away = online, not online
            case Receipt() as receipt:
                self._outbox.confirm(receipt)
                self._clocks_agree = receipt.time is not None and abs(receipt.time - now) <= _CLOCKS_AGREE_WITHIN
            case Schedule() | Release() as signal:
                self._accept(signal, now)
            case Switching() as switching:
                if switching.start > now + _SWITCHING_AHEAD:
                    raise Refusal("early", f"signal {switching.id} starts at {switching.start.isoformat()}")
                check_order(switching, self._switching, now)
                self._switching = switching
            case ModelRequest(model=model_id):
                self._wanted_models.add(model_id)
            case Bundle() as bundle:
                self._swap_model(bundle, now)
            case PriceSignal() as prices:
                if self._prices is None:
                    raise Refusal("unknown_type", "this home has not joined dynamic prices")
                check_life(prices, now)
                check_order(prices, self._prices.signal, now)
                self._prices.accept(prices, now)
            case ResponseNetwork() as network if self._prices is not None:
                self._prices.install(network)
            case Incentive() as offer:
                if self._responder is None:
                    raise Refusal("unknown_type", "this home has not joined incentives")
                check_life(offer, now)
                check_order(offer, self._responder.held(offer.event), now)
                self._responder.accept(offer, now)
            case IncentiveNetwork() as network if self._responder is not None:
                self._responder.model.install(network)
            case Statement() as statement:
                keep_statement(self._store, statement)

    def _accept(self, signal: Schedule | Release, now: datetime) -> None:
        check_life(signal, now)
        check_order(signal, self._signal, now)
        self._signal = signal
        try:
            self._store.keep(_SIGNAL_KEY, encode(signal))
        except sqlite3.Error as error:
            log.error("cannot save signal %s, so it holds only until a restart: %s", signal.id, error)

    def _swap_model(self, bundle: Bundle, now: datetime) -> None:
        manifest, installed = bundle.manifest, self._load.model.manifest
        if manifest.task != load_forecast.TASK:
            raise Refusal("unknown_type", f"this release runs no {manifest.task!r} model")
        # The broker repeats its retained model at each connection, which is no fault.
        if manifest.sha256 == installed.sha256:
            return
        if manifest.trained_at > now + MAX_SIGNAL_LIFE:
            raise Refusal("early", f"model {manifest.version} is dated {manifest.trained_at:%Y-%m-%d}")
        if manifest.trained_at < installed.trained_at and not self._load.runs_starter:
            raise Refusal("late", f"model {manifest.version} is older than {installed.version}")
        try:
            self._load.install(LoadModel(bundle))
        except ModelError as error:
            raise Refusal("malformed", str(error)) from error
        self._store.keep(_MODEL_KEY, encode(bundle))
        log.info("installed load forecast model %s", manifest.version)

    def _restore(self) -> None:
        try:
            if kept := self._store.recall(_SIGNAL_KEY):
                self._signal = TypeAdapter(Schedule | Release).validate_json(kept)
            if kept := self._store.recall(_MODEL_KEY):
                self._load.install(LoadModel(Bundle.model_validate_json(kept)))
        except (ValidationError, ModelError) as error:
            log.warning("the stored signal or model cannot be used, and is ignored: %.300s", error)
