"""Answers each incentive, and holds the home's own plan to what it has pledged."""

import logging
import math
from collections.abc import Iterable
from datetime import datetime, timedelta

import numpy as np
from pydantic import BaseModel, TypeAdapter

from edge_agent.forecast.outlook import Outlook
from edge_agent.home.controls import Controls
from edge_agent.home.settings import HomeSettings, Membership
from edge_agent.planning.plan import DevicePlan, GridBounds
from edge_agent.planning.planner import HomePlanner
from edge_agent.programs.freshness import check_life, check_order, is_newer_model, next_revision
from edge_agent.programs.incentives.status import IncentiveStatus
from edge_agent.programs.incentives.weighing import WORTH_PLEDGING_KW, weigh
from edge_agent.programs.program import Cycle, HomeProgram, MemberHome, OwnPlan, Share, slot_means_kw
from edge_agent.snapshot import GRID, Snapshot
from edge_agent.store.kept import Kept
from hearth_runtime.phrases import phrase
from hearth_runtime.slots import Floats, slot_of, to_wire, window
from protocol.incentives.events import Events
from protocol.incentives.messages import Incentive, IncentiveNetwork, PastOffer, Pledge
from protocol.incentives.model import IncentiveModel
from protocol.messages import MAX_POWER_KW, Message
from protocol.price_response.model import Traits
from protocol.transport.codec import Refusal

log = logging.getLogger(__name__)

_MOST_DEALS = 16
_CLAIMED_FOR = timedelta(days=7)
"""A pledge that was kept is repeated for this long, in case the aggregator never heard it."""
_REVISE_BEYOND_KW, _REVISE_BEYOND_SHARE = 0.2, 0.1
_NO_PLAN = "the home has no plan"
_NOT_STEERED = "the home is not being steered"
_OPTED_OUT = "the resident has opted out"
_PASSING = _NO_PLAN, _NOT_STEERED, _OPTED_OUT
"""Once such a reason has gone, the offer is weighed again."""


class Deal(BaseModel):
    offer: Incentive
    pledge: Pledge | None = None
    max_kw: tuple[float, ...] = ()
    """What the home holds itself to in each of the event's slots, if it has accepted."""

    @property
    def is_answered(self) -> bool:
        return self.pledge is not None and self.pledge.signal_id == self.offer.id

    @property
    def repeated_until(self) -> datetime:
        return self.offer.expires + _CLAIMED_FOR if self.max_kw else self.offer.expires


_DEALS = Kept("incentives", TypeAdapter(dict[int, Deal]))


class HomeIncentives(HomeProgram):
    joined_by = "incentives"
    takes = Incentive, IncentiveNetwork

    def __init__(self, member: MemberHome) -> None:
        super().__init__(member)
        self._deals = _DEALS.read(member.store) or {}
        self._model: IncentiveModel | None = None
        self._unsent: set[int] = set()

    def take(self, message: Message, now: datetime) -> bool:
        """A model is not stored, since the broker retains it and nothing in the home depends on it."""
        installed = self._model.manifest if self._model else None
        if isinstance(message, Incentive):
            check_life(message, now)
            check_order(message, held.offer if (held := self._deals.get(message.event)) else None, now)
            self._accept(message, now)
        elif isinstance(message, IncentiveNetwork) and is_newer_model(message.manifest, installed):
            self._model = IncentiveModel(message)
        return isinstance(message, Incentive)

    def deals(self, now: datetime) -> list[Deal]:
        if not self._deals:
            return []
        return sorted((deal for deal in self._deals.values() if now < deal.offer.expires), key=lambda d: d.offer.start)

    def is_in_event(self, now: datetime) -> bool:
        return any(deal.max_kw and deal.offer.start <= now for deal in self.deals(now))

    def _accept(self, offer: Incentive, now: datetime) -> None:
        self._deals = {event: deal for event, deal in self._deals.items() if now < deal.offer.expires + _CLAIMED_FOR}
        if offer.event not in self._deals and len(self.deals(now)) >= _MOST_DEALS:
            raise Refusal("overload", f"the home holds {_MOST_DEALS} incentives already")
        before = self._deals.get(offer.event)
        is_same_time = before is not None and (before.offer.start, before.offer.expires) == (offer.start, offer.expires)
        self._deals[offer.event] = (
            before.model_copy(update={"offer": offer}) if before and is_same_time else Deal(offer=offer)
        )
        _DEALS.save(self.member.store, self._deals)

    def reconnect(self) -> None:
        self._unsent = {event for event, deal in self._deals.items() if deal.is_answered}

    def take_outgoing(self, now: datetime) -> list[Message]:
        unsent, self._unsent = self._unsent, set()
        deals = (deal for event, deal in self._deals.items() if event in unsent)
        return [deal.pledge for deal in deals if deal.pledge and now < deal.repeated_until]

    def bounds(self, cycle: Cycle, planner: HomePlanner, outlook: Outlook) -> GridBounds | None:
        """Open offers are answered first, since each pledge is a bound."""
        now = cycle.snapshot.time
        for deal in self.deals(now):
            if reason := _refusal(deal.offer, cycle.controls):
                self._decline(deal, reason, now)
            elif not deal.is_answered or (deal.pledge and deal.pledge.reason in _PASSING and now < deal.offer.start):
                self._answer(deal, planner, outlook)
        return self._bounds(outlook) if any(deal.max_kw for deal in self.deals(now)) else None

    def note_plan(self, cycle: Cycle, own: OwnPlan, is_revision: bool) -> None:
        for deal in self.deals(cycle.snapshot.time):
            self._revise(deal, slot_means_kw(own.plan, own.outlook), cycle.snapshot.time)

    def withdraw(self, snapshot: Snapshot, reason: str) -> None:
        """A pledge stands, since a restart or a missed reading is soon over. The next plan revises it if need be."""
        for deal in self.deals(snapshot.time):
            if not deal.max_kw and not deal.is_answered:
                self._decline(deal, _NO_PLAN, snapshot.time)

    def expiries(self, now: datetime) -> Iterable[datetime]:
        return [deal.offer.expires for deal in self.deals(now) if deal.max_kw]

    def reason(self, device: str, steered_by: DevicePlan | None, now: datetime) -> str:
        is_pledged = steered_by and steered_by.storage and self.is_in_event(now)
        return phrase("keeping the home's pledge to draw less") if is_pledged else ""

    def status(self, controls: Controls, now: datetime) -> dict[str, object]:
        answered = (
            IncentiveStatus(
                start=deal.offer.start.astimezone(self.member.home.zone),
                end=deal.offer.expires.astimezone(self.member.home.zone),
                pledged_kw=pledge.reduction_kw,
                expected_earnings=round(deal.offer.earnings(pledge.reduction_kw), 4),
                cost=pledge.cost,
                reason=pledge.reason,
            )
            for deal in self.deals(now)
            if (pledge := deal.pledge)
        )
        return {"incentives": tuple(answered)}

    @classmethod
    def shares(cls, home: HomeSettings, membership: Membership) -> list[Share]:
        what = phrase(
            "The home takes offers of money for using less at a given time. It sends each answer, with its cost or "
            "its reason."
        )
        return [Share(phrase("Paid offers"), what, membership.incentives, cls.joined_by)]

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
            others = outlook.for_the_rest(self._bounds(outlook))
            bid = weigh(offer, planner, slots, others, self.member.membership.asking_price)
            if bid is None:
                self._decline(deal, "the home has nothing that can be steered", now)
                return
            told = {"is_final": bid.is_the_most, "modelled_kw": _modelled_kw(self._model, offer)}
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
        grid_kw = np.where(np.isnan(grid_kw), self.member.store.slot_means_kw(GRID, first, count), grid_kw)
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
        revision = next_revision(deal.pledge.revision if deal.pledge else None, now)
        deal.pledge = Pledge.model_validate(
            {"signal_id": deal.offer.id, "event": deal.offer.event, "revision": revision} | answer
        )
        self._unsent.add(deal.offer.event)
        words = deal.pledge.reason or f"pledged {deal.pledge.reduction_kw:g} kW below the baseline"
        log.info("incentive %d, at a rate of %g: %s", deal.offer.event, deal.offer.rate, words)
        _DEALS.save(self.member.store, self._deals)


def _refusal(offer: Incentive, controls: Controls) -> str:
    if controls.declined_at is not None and offer.announced <= controls.declined_at:
        return "the resident declined"
    if offer.most_kw == 0:
        return "the aggregator took the offer back"
    return _NOT_STEERED if not controls.steers else _OPTED_OUT if controls.opted_out else ""


def _modelled_kw(model: IncentiveModel | None, offer: Incentive) -> float | None:
    """What the home's own response model expects. None without the model that the offer names."""
    if model is None or (own := offer.response) is None or own.model != model.manifest.version:
        return None
    told = offer.model_dump(include=set(PastOffer.model_fields))
    events = Events.of_offers([*offer.past, PastOffer(hours=offer.hours, reduction_kw=None, **told)])
    try:
        traits = Traits(np.array([own.scale_kw]), np.frombuffer(own.vector, "<f4")[None])
        answer = model.read(traits, events)[0](events.rate[:, -1:], events.slope[:, -1:])
    except ValueError as error:
        log.warning("cannot say what the model expects of the offer: %.300s", error)
        return None
    return round(float(answer.kw.clip(0, MAX_POWER_KW).item()), 3)
