"""A home that buys at its aggregator's prices: what it is told, what it then pays, and what it expects to draw."""

import logging
from collections.abc import Iterable
from datetime import datetime

import numpy as np
from pydantic import TypeAdapter

from edge_agent.home.settings import HomeSettings, Membership
from edge_agent.home.tariff import HomePrices, coming_prices
from edge_agent.programs.freshness import check_life, check_order, is_newer_model
from edge_agent.programs.program import HomeProgram, MemberHome, Share
from edge_agent.snapshot import GRID
from edge_agent.store.kept import Kept
from hearth_runtime.phrases import phrase
from hearth_runtime.slots import (
    SLOT_SECONDS,
    SLOTS_A_DAY,
    Floats,
    slot_of,
    start_of,
    to_wire,
    to_wire_with_gaps,
    window,
)
from protocol.messages import MAX_POWER_KW, Message
from protocol.models.load_forecast import mean_of_known
from protocol.price_response.features import PAST_STEPS, USUAL_DAYS
from protocol.price_response.messages import ExpectedLoad, PriceSignal, ResponseNetwork
from protocol.price_response.metered import Metered
from protocol.price_response.model import ResponseModel, Traits

log = logging.getLogger(__name__)

_SIGNAL = Kept("prices", TypeAdapter(PriceSignal))


class HomePricing(HomeProgram):
    """Also a `PriceFeed` of the published prices, and the `HomePrices` that follow from them."""

    joined_by = "dynamic_prices"
    takes = PriceSignal, ResponseNetwork

    def __init__(self, member: MemberHome) -> None:
        super().__init__(member)
        self.signal = _SIGNAL.read(member.store)
        self.inferences = 0
        self._model: ResponseModel | None = None
        self._is_unanswered = False

    def take(self, message: Message, now: datetime) -> bool:
        """A model is not stored, since the broker retains it and nothing in the home depends on it."""
        installed = self._model.manifest if self._model else None
        if isinstance(message, PriceSignal):
            check_life(message, now)
            check_order(message, self.signal, now)
            self._accept(message, now)
        elif isinstance(message, ResponseNetwork) and is_newer_model(message.manifest, installed):
            self._model = ResponseModel(message)
        return isinstance(message, PriceSignal)

    def plan_prices(self, own: HomePrices) -> HomePrices:
        self._own_prices = own
        return self

    def coming(self, now: datetime) -> tuple[Floats, Floats] | None:
        """The published prices with the home's fees and tax. While this slot has none, its own tariff holds."""
        own = self._own_prices.coming(now)
        if (published := coming_prices(self, now)) is None:
            return own
        import_price = self.member.home.tariff.with_fees(slot_of(now), published, self.member.home.zone)
        return import_price, np.zeros(len(published)) if own is None else own[1]

    def expiries(self, now: datetime) -> Iterable[datetime]:
        return [self.signal.expires] if self.signal else []

    @classmethod
    def shares(cls, home: HomeSettings, membership: Membership) -> list[Share]:
        what = phrase(
            "The home buys at the fleet's prices in place of its own tariff. It sends the use that the fleet's own "
            "model expects of it."
        )
        return [Share(phrase("The fleet's prices"), what, membership.dynamic_prices, cls.joined_by)]

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        if (signal := self.signal) is None:
            return np.full(count, np.nan)
        lasting = signal.price[: slot_of(signal.expires) - slot_of(signal.start)]
        return window(np.array(lasting, dtype=float), slot_of(signal.start), first_slot, count)

    def _accept(self, signal: PriceSignal, now: datetime) -> None:
        """A slot that has begun keeps the price that it had, whatever the signal says."""
        first, told = slot_of(signal.start), np.array(signal.price, dtype=float)
        if self.signal is not None and first > slot_of(now):
            # One that starts later must not take the present price away.
            lead = first - slot_of(now)
            first, told = first - lead, np.append(np.full(lead, np.nan), told)[: 2 * SLOTS_A_DAY]
            outdoor_c = ((None,) * lead + signal.outdoor_c)[: len(told)]
            signal = signal.model_copy(update={"start": start_of(first), "outdoor_c": outdoor_c})
        held = self.prices(first, len(told), now)
        is_kept = np.isfinite(held) & (first + np.arange(len(told)) <= slot_of(now))
        self.signal = signal.model_copy(update={"price": tuple(to_wire_with_gaps(np.where(is_kept, held, told), 9))})
        self._is_unanswered = True
        _SIGNAL.save(self.member.store, self.signal.model_copy(update={"response": None}))

    def take_outgoing(self, now: datetime) -> list[Message]:
        """An answer to the newest prices, as soon as the model that they name is here."""
        signal, model = self.signal, self._model
        if not self._is_unanswered or signal is None or model is None or (own := signal.response) is None:
            return []
        if own.model != model.manifest.version or now >= signal.expires:
            return []
        self._is_unanswered = False
        try:
            traits = Traits(np.array([own.scale_kw]), np.frombuffer(own.vector, "<f4")[None])
            return [self._expected_load(signal, model, traits, now)]
        except ValueError as error:
            log.warning("cannot say what the home will draw under the new prices: %.300s", error)
            return []

    def _expected_load(self, signal: PriceSignal, model: ResponseModel, traits: Traits, now: datetime) -> ExpectedLoad:
        width = model.manifest.step_minutes * 60 // SLOT_SECONDS
        present, past_steps = slot_of(now) // width * width, USUAL_DAYS * SLOTS_A_DAY // width + PAST_STEPS
        first, count = present - past_steps * width, past_steps * width + 2 * SLOTS_A_DAY
        by_slot = (
            self.prices(first, count, now),
            window(np.array(signal.outdoor_c, dtype=float), slot_of(signal.start), first, count),
            window(self.member.store.slot_means_kw(GRID, first, present - first), first, first, count),
        )
        series = (mean_of_known(values.reshape(-1, width).T, np.nan)[None] for values in by_slot)
        metered = Metered(("",), float(first * SLOT_SECONDS), model.manifest.step_minutes, *series)
        steps = max(min(slot_of(signal.expires) - present, SLOTS_A_DAY) // width, 1)
        expected_kw = model.anticipate(traits, metered, past_steps, steps).expected_kw()[0]
        self.inferences += 1
        return ExpectedLoad(
            signal_id=signal.id,
            model=model.manifest.version,
            start=start_of(present),
            expected_kw=to_wire(expected_kw.repeat(width).clip(-MAX_POWER_KW, MAX_POWER_KW)),
        )
