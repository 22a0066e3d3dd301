"""Answers each incentive, and holds the home's own plan to what it has pledged."""

import logging
import math
import sqlite3
from datetime import datetime, timedelta

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError

from edge_agent.forecast.outlook import Outlook
from edge_agent.home.controls import Controls
from edge_agent.planning.plan import GridBounds, Plan
from edge_agent.planning.planner import HomePlanner
from edge_agent.programs.dispatch.offers import slot_means_kw
from edge_agent.programs.incentives.own_model import OwnModel
from edge_agent.programs.incentives.weighing import WORTH_PLEDGING_KW, weigh
from edge_agent.snapshot import GRID
from edge_agent.store import Store
from hearth_runtime.slots import Floats, slot_of, to_wire, window
from protocol.incentives.messages import Incentive, Pledge
from protocol.transport.codec import Refusal

log = logging.getLogger(__name__)

_KEY, _MOST_DEALS = "incentives", 16
_CLAIMED_FOR = timedelta(days=7)
"""A pledge that was kept is repeated for this long, in case the aggregator never heard it."""
_REVISE_BEYOND_KW, _REVISE_BEYOND_SHARE = 0.2, 0.1


class Deal(BaseModel):
    offer: Incentive
    pledge: Pledge | None = None
    max_kw: tuple[float, ...] = ()
    """What the home holds itself to in each of the event's slots, if it has accepted."""

    @property
    def is_answered(self) -> bool:
        return self.pledge is not None and self.pledge.signal_id == self.offer.id


_DEALS = TypeAdapter(dict[int, Deal])


class IncentiveResponder:
    def __init__(self, store: Store, asking_price: float) -> None:
        self._store, self._asking_price = store, asking_price
        self.model, self._deals = OwnModel(), dict[int, Deal]()
        self._unsent: set[int] = set()
        self._has_news = False
        try:
            self._deals = _DEALS.validate_json(store.recall(_KEY) or b"{}")
        except ValidationError as error:
            log.warning("the stored incentives cannot be read, and are ignored: %.300s", error)

    def deals(self, now: datetime) -> list[Deal]:
        return sorted((deal for deal in self._deals.values() if now < deal.offer.expires), key=lambda d: d.offer.start)

    def is_in_event(self, now: datetime) -> bool:
        return any(deal.max_kw and deal.offer.start <= now for deal in self.deals(now))

    def held(self, event: int) -> Incentive | None:
        return self._deals[event].offer if event in self._deals else None

    def accept(self, offer: Incentive, now: datetime) -> None:
        self._deals = {event: deal for event, deal in self._deals.items() if now < deal.offer.expires + _CLAIMED_FOR}
        if offer.event not in self._deals and len(self.deals(now)) >= _MOST_DEALS:
            raise Refusal("overload", f"the home holds {_MOST_DEALS} incentives already")
        before = self._deals.get(offer.event)
        is_same_time = before is not None and (before.offer.start, before.offer.expires) == (offer.start, offer.expires)
        self._deals[offer.event] = (
            before.model_copy(update={"offer": offer}) if before and is_same_time else Deal(offer=offer)
        )
        self._has_news = True
        self._save()

    def answer_again(self) -> None:
        self._unsent = {event for event, deal in self._deals.items() if deal.is_answered}

    def take_news(self) -> bool:
        """True once after each offer."""
        has_news, self._has_news = self._has_news, False
        return has_news

    def take_outgoing(self, now: datetime) -> list[Pledge]:
        unsent, self._unsent = self._unsent, set()
        return [
            deal.pledge
            for event, deal in self._deals.items()
            if deal.pledge and event in unsent and now < deal.offer.expires + _CLAIMED_FOR * bool(deal.max_kw)
        ]

    def plan(self, planner: HomePlanner, outlook: Outlook, controls: Controls) -> tuple[Plan, GridBounds | None]:
        """The home's own plan, and the bounds on each slot's mean that its pledges set, if any do."""
        now = outlook.snapshot.time
        for deal in self.deals(now):
            if reason := _refusal(deal.offer, controls):
                self._decline(deal, reason, now)
            elif not deal.is_answered or (deal.pledge and deal.pledge.reason in _PASSING and now < deal.offer.start):
                self._answer(deal, planner, outlook)
        if not any(deal.max_kw for deal in self.deals(now)):
            return planner.plan(), None
        plan = planner.plan(outlook.for_the_rest(bounds := self._bounds(outlook)))
        for deal in self.deals(now):
            self._revise(deal, slot_means_kw(plan, outlook), now)
        return plan, bounds

    def withdraw(self, now: datetime) -> None:
        """A pledge stands, since a restart or a missed reading is soon over. The next plan revises it if need be."""
        for deal in self.deals(now):
            if not deal.max_kw and not deal.is_answered:
                self._decline(deal, _NO_PLAN, now)

    def _answer(self, deal: Deal, planner: HomePlanner, outlook: Outlook) -> None:
        offer, now = deal.offer, outlook.snapshot.time
        slots = slice(slot_of(offer.start) - outlook.slot, slot_of(offer.expires) - outlook.slot)
        if slots.start < 1 and deal.pledge and deal.max_kw:
            self._pledge(deal, now, **deal.pledge.model_dump(include={"status", "reduction_kw", "moved_kw", "cost"}))
        elif slots.start < 1 or slots.stop > len(outlook.horizon.hours):
            self._decline(
                deal, "the event has begun" if slots.start < 1 else "the event lies beyond the home's plan", now
            )
        else:
            deal.max_kw = ()
            bid = weigh(offer, planner, slots, outlook.for_the_rest(self._bounds(outlook)), self._asking_price)
            told = {"is_final": bid.is_the_most, "modelled_kw": self.model.expected_kw(offer)}
            if bid.reduction_kw < WORTH_PLEDGING_KW:
                reason = "the home cannot get below this baseline" if bid.is_the_most else "the offer does not pay"
                self._pledge(deal, now, status="declined", reason=reason, **told)
            else:
                deal.max_kw = to_wire(bid.grid_kw)
                figures = {"reduction_kw": round(bid.reduction_kw, 3), "moved_kw": round(bid.moved_kw, 3)}
                self._pledge(deal, now, status="accepted", cost=round(bid.cost, 4), **figures, **told)

    def _revise(self, deal: Deal, planned_kw: Floats, now: datetime) -> None:
        if (pledge := deal.pledge) is None or not deal.max_kw:
            return
        first, count = slot_of(deal.offer.start), len(deal.max_kw)
        grid_kw = window(planned_kw, slot_of(now), first, count)
        grid_kw = np.where(np.isnan(grid_kw), self._store.slot_means_kw(GRID, first, count), grid_kw)
        reduction_kw = max(deal.offer.baseline_kw - float(np.where(np.isnan(grid_kw), deal.max_kw, grid_kw).mean()), 0)
        if (lost_kw := pledge.reduction_kw - reduction_kw) > max(
            _REVISE_BEYOND_KW, _REVISE_BEYOND_SHARE * pledge.reduction_kw
        ):
            self._pledge(
                deal, now, status="accepted", reduction_kw=round(reduction_kw, 3), cost=pledge.cost,
                moved_kw=round(max(pledge.moved_kw - lost_kw, 0), 3), reason="the home needs more than it expected",
            )  # fmt: skip

    def _bounds(self, outlook: Outlook) -> GridBounds:
        max_kw = np.full(len(outlook.horizon.hours), math.inf)
        for deal in self.deals(outlook.snapshot.time):
            held_kw = window(np.array(deal.max_kw), slot_of(deal.offer.start), outlook.slot, len(max_kw), math.inf)
            max_kw = np.minimum(max_kw, held_kw)
        return GridBounds(np.full(len(max_kw), -math.inf), max_kw)

    def _decline(self, deal: Deal, reason: str, now: datetime) -> None:
        if not (deal.is_answered and deal.pledge and deal.pledge.reason == reason):
            deal.max_kw = ()
            self._pledge(deal, now, status="declined", reason=reason, is_final=True)

    def _pledge(self, deal: Deal, now: datetime, **answer: object) -> None:
        # Counting from the clock keeps the revision rising if the store is lost.
        revision = max(int(now.timestamp()), deal.pledge.revision + 1 if deal.pledge else 0)
        deal.pledge = Pledge.model_validate(
            {"signal_id": deal.offer.id, "event": deal.offer.event, "revision": revision} | answer
        )
        self._unsent.add(deal.offer.event)
        words = deal.pledge.reason or f"pledged {deal.pledge.reduction_kw:g} kW below the baseline"
        log.info("incentive %d, at a rate of %g: %s", deal.offer.event, deal.offer.rate, words)
        self._save()

    def _save(self) -> None:
        try:
            self._store.keep(_KEY, _DEALS.dump_json(self._deals))
        except sqlite3.Error as error:
            log.error("cannot save the incentives, so a restart will forget them: %s", error)


_NO_PLAN, _NOT_STEERED, _OPTED_OUT = (
    "the home has no plan",
    "the home is not being steered",
    "the resident has opted out",
)
_PASSING = _NO_PLAN, _NOT_STEERED, _OPTED_OUT
"""Once such a reason has gone, the offer is weighed again."""


def _refusal(offer: Incentive, controls: Controls) -> str:
    if controls.declined_at is not None and offer.announced <= controls.declined_at:
        return "the resident declined"
    if offer.most_kw == 0:
        return "the aggregator took the offer back"
    return _NOT_STEERED if not controls.steers else _OPTED_OUT * controls.opted_out
