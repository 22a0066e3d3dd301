"""A home that buys at its aggregator's prices: what it is told, what it then pays, and what it expects to draw."""

import logging
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ValidationError

from edge_agent.home.tariff import HomePrices, Tariff, coming_prices
from edge_agent.programs.freshness import is_newer_model
from edge_agent.snapshot import GRID
from edge_agent.store import Store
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
from protocol.messages import MAX_POWER_KW
from protocol.models.load_forecast import mean_of_known
from protocol.models.onnx_runner import ModelError
from protocol.price_response.features import PAST_STEPS, USUAL_DAYS
from protocol.price_response.messages import ExpectedLoad, PriceSignal, ResponseNetwork
from protocol.price_response.metered import Metered
from protocol.price_response.model import ResponseModel, Traits
from protocol.transport.codec import Refusal, encode

log = logging.getLogger(__name__)

_KEY = "prices"


class PublishedPrices:
    """A `PriceFeed`."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self.signal: PriceSignal | None = None
        self.inferences = 0
        self._model: ResponseModel | None = None
        self._is_unanswered = self._has_news = False
        try:
            if kept := store.recall(_KEY):
                self.signal = PriceSignal.model_validate_json(kept)
        except ValidationError as error:
            log.warning("the stored prices cannot be read, and are ignored: %.300s", error)

    def prices(self, first_slot: int, count: int, now: datetime) -> Floats:
        if (signal := self.signal) is None:
            return np.full(count, np.nan)
        lasting = signal.price[: slot_of(signal.expires) - slot_of(signal.start)]
        return window(np.array(lasting, dtype=float), slot_of(signal.start), first_slot, count)

    def accept(self, signal: PriceSignal, now: datetime) -> None:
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
        self._is_unanswered = self._has_news = True
        self._store.keep(_KEY, encode(self.signal.model_copy(update={"response": None})))

    def install(self, network: ResponseNetwork) -> None:
        """It is not stored, since the broker retains it and nothing in the home depends on it."""
        if is_newer_model(network.manifest, self._model.manifest if self._model else None):
            try:
                self._model = ResponseModel(network)
            except ModelError as error:
                raise Refusal("malformed", str(error)) from error

    def take_news(self) -> bool:
        """True once after each signal."""
        has_news, self._has_news = self._has_news, False
        return has_news

    def take_outgoing(self, now: datetime) -> list[ExpectedLoad]:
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
            window(self._store.slot_means_kw(GRID, first, present - first), first, first, count),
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


@dataclass(frozen=True)
class MemberPrices:
    """The published prices with the home's fees and tax. While this slot has none, its own tariff holds."""

    published: PublishedPrices
    own: HomePrices
    tariff: Tariff
    zone: ZoneInfo

    def coming(self, now: datetime) -> tuple[Floats, Floats] | None:
        own = self.own.coming(now)
        if (published := coming_prices(self.published, now)) is None:
            return own
        import_price = self.tariff.with_fees(slot_of(now), published, self.zone)
        return import_price, np.zeros(SLOTS_A_DAY) if own is None else own[1]
