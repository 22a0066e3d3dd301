"""What to offer next, given the answers so far. Offers only ever rise, and a surplus is cut back by caps."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from aggregator.programs.incentives.decision import Decision, decide
from aggregator.programs.incentives.learned import LearnedHomes
from aggregator.programs.incentives.live.records import IncentiveRecord, Party
from aggregator.programs.incentives.methods import Offers
from hearth_runtime.slots import Floats
from protocol.incentives.events import Events
from protocol.incentives.model import Answer
from protocol.messages.statement import hourly_pay

ENOUGH, TOO_MUCH, MOST_AWARDS = 0.98, 1.1, 3
_LEAST_RISE, _KEPT_SHARE, _LEAST_CAP_KW, _ABOVE_EVEN = 0.05, 0.95, 0.2, 1.2
NO_MODEL = "no model has been learned yet, so one offer to all rises step by step through the ranges"


def _worthwhile_kw(party: Party) -> float:
    """The least cap that pays. A home that is above its baseline must first get down to it, and for no pay."""
    if (pledge := party.pledge) is None or party.signal is None or pledge.moved_kw <= pledge.reduction_kw:
        return _LEAST_CAP_KW
    cost_a_kw = pledge.cost / pledge.moved_kw
    gain_a_kw = party.signal.rate * party.signal.hours - cost_a_kw
    even_kw = cost_a_kw * (pledge.moved_kw - pledge.reduction_kw) / gain_a_kw if gain_a_kw > 0 else np.inf
    return max(_ABOVE_EVEN * even_kw, _LEAST_CAP_KW)


class Standing:
    """A copy of how an event's offers and pledges stand, for any thread. An array has one value for each home."""

    def __init__(self, record: IncentiveRecord, parties: Mapping[str, Party]) -> None:
        self._record, self._request, self._homes = record.model_copy(), record.terms, list(parties)
        each = parties.values()
        offers = [(party.signal.rate, party.signal.slope) if party.signal else (np.nan, np.nan) for party in each]
        self._rate, self._slope = np.reshape(offers, (-1, 2)).T
        self._pledged_kw = np.array([party.pledged_kw for party in each])
        self._able_kw = np.array([party.able_kw for party in each])
        self._caps_kw = np.array([(party.signal and party.signal.most_kw) or 0.0 for party in each])
        self._worthwhile_kw = np.array([_worthwhile_kw(party) for party in each])
        self._may_give_more = np.array([party.may_give_more for party in each], bool)
        self._counted = np.array([party.counted_share for party in each])
        self.expected_kw = float(self._counted @ self._pledged_kw)
        self._is_short = bool(self.expected_kw < ENOUGH * record.aim_kw)
        self._spent, self._budget = self._cost(self._pledged_kw), record.request.budget or np.inf

    def can_rise(self) -> bool:
        request = self._request
        has_room = ~((self._rate >= request.rate_range[1]) & (self._slope >= request.slope_range[1]))
        is_open = bool((self._may_give_more & has_room).any()) and self._record.rounds < request.rounds
        return self._is_short and is_open and self._spent < ENOUGH * self._budget

    def shortfall(self) -> list[str]:
        """Why the pledges stay below the aim, once the offer cannot rise."""
        if self._record.cancelled or not self._record.rounds or not self._is_short or self.can_rise():
            return []
        if self._spent >= 0.9 * self._budget:
            cause = f"the budget of {self._budget:g} is spent"
        else:
            cause = "the offer can rise no further" if self._may_give_more.any() else "the homes give no more"
        return [f"shortfall: {self._record.aim_kw - self.expected_kw:.3g} kW, since {cause}"]

    def next_offers(self, learned: LearnedHomes | None, events: Events | None) -> Decision:
        """A rise takes at most half of the budget that is left, since the pledges so far get it too."""
        found = self._rung(NO_MODEL) if learned is None or events is None else self._by_model(learned, events)
        hourly = np.nansum(hourly_pay(found.rate, found.slope, self._pledged_kw))
        added = hourly * self._request.span.hours - self._spent
        if added <= (room := (self._budget - self._spent) / 2):
            return found
        rate, slope = (
            np.where(np.isnan(old), new, old + (new - old) * room / added)
            for old, new in ((self._rate, found.rate), (self._slope, found.slope))
        )
        return replace(found, rate=rate, slope=slope)

    def next_caps_kw(self) -> Floats | None:
        """The same share of each pledge, to keep to the aim and the budget. None if no cap needs to change."""
        record, pledged_kw, able_kw = self._record, self._pledged_kw, self._able_kw
        most_kw = min(TOO_MUCH * record.aim_kw, record.room_kw or np.inf)
        if not record.awards and self._request.budget is None and self.expected_kw <= most_kw:
            return None
        if record.awards and (record.awards >= MOST_AWARDS or not self._is_short):
            return None
        # A home that fell below its cap stays where it fell, and the others make that up.
        has_fallen = (pledged_kw < _KEPT_SHARE * self._caps_kw) | (pledged_kw == 0)
        least_kw = np.minimum(able_kw, self._worthwhile_kw)
        lots = np.random.default_rng(int(self._request.span.start)).random(len(able_kw))

        def caps_at(share: float, drawn_at: float) -> Floats:
            """A sliver is not worth a home's while, so some homes get their least cap, by lot, and the others none."""
            shared_kw = np.where(drawn_at * able_kw > lots * least_kw, np.maximum(share * able_kw, least_kw), 0)
            return np.where(has_fallen, pledged_kw, shared_kw)

        def highest(caps_kw_at: Callable[[float], Floats]) -> float:
            low, high = 0.0, 1.0
            for _ in range(30):
                caps_kw = caps_kw_at(middle := (low + high) / 2)
                fits = self._counted @ caps_kw <= record.aim_kw and self._cost(caps_kw) <= self._budget
                low, high = (middle, high) if fits else (low, middle)
            return low

        drawn_at = highest(lambda share: caps_at(share, share))
        # Those who were drawn fill the gap that the next lot was too large for.
        caps_kw = np.floor(1000 * caps_at(highest(lambda share: caps_at(share, drawn_at)), drawn_at) + 1e-4) / 1000
        return caps_kw if not record.awards or (caps_kw > self._caps_kw + 0.01).any() else None

    def _by_model(self, learned: LearnedHomes, events: Events) -> Decision:
        request, rate, slope = self._request, self._rate, self._slope
        response, hours = learned.response(self._homes, events), request.minutes / 60
        if not self._record.rounds:
            return decide(request, response, learned.manifest, hours)
        had_kw = np.where(np.isnan(rate), 0, response(*np.nan_to_num([rate, slope])[..., None]).kw[:, 0])[:, None]

        def beyond_the_pledges(rates: Floats, slopes: Floats) -> Answer:
            kw, variance = response(rates, slopes)
            more_kw = self._may_give_more[:, None] * np.maximum(kw - had_kw, 0)
            return Answer((self._counted * self._pledged_kw)[:, None] + more_kw, 0 * variance)

        changes: dict[str, object] = {"target_kw": self._record.aim_kw, "confidence": 0.5}
        if request.offers == Offers.COMMON:
            for name, offered in ("rate_range", rate), ("slope_range", slope):
                low, high = getattr(request, name)
                changes[name] = min(np.nanmax(offered) + _LEAST_RISE * (high - low), high), high
        found = decide(request.model_copy(update=changes), beyond_the_pledges, learned.manifest, hours)
        if found.expected_kw.sum() < ENOUGH * self._record.aim_kw:
            # The model knows nothing of offers above those that it has seen, and the homes can be asked.
            rung = self._rung()
            found = replace(found, rate=np.fmax(found.rate, rung.rate), slope=np.fmax(found.slope, rung.slope))
        return replace(found, rate=np.fmax(found.rate, rate), slope=np.fmax(found.slope, slope), warnings=())

    def _rung(self, *warnings: str) -> Decision:
        request, ones = self._request, np.ones(len(self._homes))
        share = self._record.rounds / (request.rounds - 1) if request.rounds > 1 else 0.5
        rate, slope = (ones * (low + share * (high - low)) for low, high in (request.rate_range, request.slope_range))
        return Decision(rate, slope, 0 * ones, 0.0, request.target_kw, warnings)

    def _cost(self, reduction_kw: Floats) -> float:
        return float(np.nansum(hourly_pay(self._rate, self._slope, reduction_kw)) * self._request.minutes / 60)
