"""Takes in what gateways send: checks it against what is known, stores it once, and then confirms it."""

import logging
import sqlite3
from collections.abc import Callable
from datetime import datetime, timedelta

from aggregator.fleet.device_models import DeviceModels
from aggregator.fleet.held_offer import HeldOffer
from aggregator.fleet.homes import Fleet, Home, health_in
from aggregator.fleet.membership.screening import HomeScreening
from aggregator.fleet.reading_intake import CLOCK_TOLERANCE, ReadingIntake, health_json
from aggregator.store import Store
from hearth_runtime.slots import SLOT
from protocol.incentives.messages import Pledge
from protocol.messages import Offer, Presence, Reply, State
from protocol.messages.load_control import Instruction, Tender, ThermalModel, ThermalState
from protocol.models.devices.bundle import DeviceBundle
from protocol.price_response.messages import ExpectedLoad
from protocol.transport.codec import Cause, Delivery, Refusal
from protocol.transport.link import Link
from protocol.transport.topics import Topics

log = logging.getLogger(__name__)

SWITCHING_CLOCK_TOLERANCE = timedelta(seconds=90)


class Intake:
    def __init__(self, fleet: Fleet, store: Store, link: Link, topics: Topics, screening: HomeScreening) -> None:
        self._screening = screening
        self._fleet, self._store, self._link, self._topics = fleet, store, link, topics
        self._device_models = DeviceModels(fleet, store, link, topics)
        self._own_topics = f"hearthgrid/{topics.fleet}/homes/", topics.from_operator("")
        self.on_operator_message: Callable[[Tender | Instruction], None] = lambda _: None
        self.on_pledge: Callable[[str, Pledge, datetime], None] = lambda *_: None
        self.on_reply: Callable[[str, Reply, datetime], None] = lambda *_: None

    def step(self, now: datetime) -> None:
        """One commit covers a turn's messages, and no receipt leaves before it."""
        readings = ReadingIntake(self._store, self._link, self._topics, now)
        self._device_models.forget_old(now)
        try:
            with self._store.transaction():
                self._link.deliver(lambda delivery: self._take(delivery, readings, now))
                for name, newest in readings.store():
                    if (home := self._fleet.get(name)) is not None:
                        home.note_reading(newest or self._store.last_reading(name))
        except sqlite3.Error as error:
            log.error("cannot store what arrived, so gateways will send their readings again: %s", error)
            return
        readings.confirm()

    def _take(self, delivery: Delivery, readings: ReadingIntake, now: datetime) -> None:
        try:
            self._handle(delivery, readings, now)
        except sqlite3.Error:
            # A full disk rolls back the whole transaction, and with it the readings that were kept apart.
            readings.forget()
            raise

    def _handle(self, delivery: Delivery, readings: ReadingIntake, now: datetime) -> None:
        if not delivery.topic.startswith(self._own_topics):
            raise Refusal("unknown_type", "the aggregator takes nothing on this topic")
        if delivery.home is None:
            if not isinstance(delivery.message, Tender | Instruction):
                raise Refusal("unknown_type", "the aggregator takes no broadcasts")
            self.on_operator_message(delivery.message)
            return
        if delivery.home in self._screening.revoked:
            raise Refusal("revoked", "this home has been revoked")
        if type(delivery.message) is Presence and not delivery.message.online:
            if (home := self._fleet.get(delivery.home)) and home.connected:
                home.connected = False
                log.info("%s is offline", home.name)
            return
        # Any message is a sign of life: the will of an old connection can arrive after the new one's greeting.
        was_connected = (known := self._fleet.get(delivery.home)) is not None and known.connected
        home = self._fleet.heard_from(delivery.home, now)
        if not was_connected:
            log.info("%s is online", home.name)
            self._store.save_home(home.name, now, home.health)
        if type(delivery.message) is State:
            self._take_state(home, delivery.message, readings, now)
            return
        self._screening.check(home, delivery.message, now)
        match delivery.message:
            case Presence():
                home.may_lack_signal = home.may_lack_prices = home.may_lack_incentives = home.may_lack_statement = True
            case Offer() as offer:
                self._take_offer(home, offer, now)
            case Reply() as reply:
                self._take_reply(home, reply, now)
            case Pledge() as pledge:
                self.on_pledge(home.name, pledge, now)
            case ExpectedLoad() as expected:
                if home.prices is None or expected.signal_id != home.prices.id:
                    raise Refusal("late", f"{expected.signal_id} are not the newest prices of this home")
                home.expected_load = expected
            case DeviceBundle() as bundle:
                self._device_models.take(home, bundle, now)
            case ThermalModel() as model:
                _check_newer(model, home.thermal_model, now)
                home.thermal_model = model
            case ThermalState() as thermal:
                _check_newer(thermal, home.thermal_state, now)
                described = home.thermal_model.units if home.thermal_model else {}
                kept = {name: known for name, known in home.unit_reports.items() if name in described}
                home.unit_reports = kept | {name: (now, report) for name, report in thermal.units.items()}
                home.thermal_state = thermal

    def _take_state(self, home: Home, state: State, readings: ReadingIntake, now: datetime) -> None:
        home.health = health_in(health := health_json(state))
        try:
            readings.take(home.name, state, health, self._screening.max_kw(home.name))
        except Refusal as refusal:
            if refusal.cause == "implausible":
                self._screening.set_aside(home, str(refusal), now)
            raise

    def _take_offer(self, home: Home, offer: Offer, now: datetime) -> None:
        if max(offer.start, offer.sent) > now + CLOCK_TOLERANCE:
            raise Refusal("early", f"the offer of {offer.sent.isoformat()} lies in the future. Is the clock right?")
        if offer.start + SLOT < now - CLOCK_TOLERANCE:
            raise Refusal("late", f"the offer for {offer.start.isoformat()} is out of date")
        held = HeldOffer.of(offer)
        if home.offer is not None and held.is_same_as(home.offer):
            raise Refusal("repeated", f"the offer of {offer.sent.isoformat()} is known already")
        if home.offer is not None and offer.sent < home.offer.sent <= now + CLOCK_TOLERANCE:
            raise Refusal("late", f"the offer of {offer.sent.isoformat()} was replaced by a newer one")
        home.offer = held
        if home.own_kw[0] != held.slot:
            home.own_kw = held.slot, offer.planned_kw[0]
        self._device_models.note_offer(home, now)

    def _take_reply(self, home: Home, reply: Reply, now: datetime) -> None:
        newest = home.signal if home.signal and home.signal.id == reply.signal_id else None
        if (expires := newest.expires if newest else self._store.signal_expiry(home.name, reply.signal_id)) is None:
            raise Refusal("malformed", f"no signal {reply.signal_id} was sent to this home")
        if expires <= now:
            raise Refusal("late", f"signal {reply.signal_id} expired at {expires.isoformat()}")
        if not self._store.add_reply(reply, now):
            raise Refusal("repeated", f"revision {reply.revision} of the reply to {reply.signal_id} is stored already")
        self.on_reply(home.name, reply, now)
        if newest and (home.reply is None or home.reply.revision < reply.revision):
            home.reply = reply


def _check_newer(message: ThermalModel | ThermalState, held: ThermalModel | ThermalState | None, now: datetime) -> None:
    if abs(message.sent - now) > SWITCHING_CLOCK_TOLERANCE:
        cause: Cause = "early" if message.sent > now else "late"
        raise Refusal(cause, f"the {message.type} is dated {message.sent.isoformat()}. Is the clock right?")
    if held is not None and message.sent < held.sent <= now + SWITCHING_CLOCK_TOLERANCE:
        raise Refusal("late", f"the {message.type} of {message.sent.isoformat()} was replaced by a newer one")
