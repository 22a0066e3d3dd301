"""What to offer next, given the answers so far. Offers only ever rise, and a surplus is cut back by caps."""

from collections.abc import Sequence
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
_LEAST_RISE, _KEPT_SHARE, _LEAST_CAP_KW = 0.05, 0.95, 0.2
NO_MODEL = "no model has been learned yet, so one offer to all rises step by step through the ranges"


def standing(parties: Sequence[Party]) -> tuple[Floats, Floats]:
    """Each home's rate and slope, and NaN where it has no offer."""
    offers = [(p.signal.rate, p.signal.slope) if p.signal else (np.nan, np.nan) for p in parties]
    rate, slope = np.reshape(offers, (-1, 2)).T
    return rate, slope


def can_rise(record: IncentiveRecord, parties: Sequence[Party]) -> bool:
    request, (rate, slope) = record.request, standing(parties)
    pledged_kw = np.array([party.pledged_kw for party in parties])
    is_spent = _cost(record, parties, pledged_kw) >= ENOUGH * (request.budget or np.inf)
    has_room = ~((rate >= request.rate_range[1]) & (slope >= request.slope_range[1]))
    is_open = any(party.may_give_more and room for party, room in zip(parties, has_room, strict=True))
    is_short = pledged_kw.sum() < ENOUGH * record.aim_kw
    return bool(is_short and is_open and not is_spent and record.rounds < request.rounds)


def shortfall(record: IncentiveRecord, parties: Sequence[Party]) -> list[str]:
    """Why the pledges stay below the aim, once the offer cannot rise."""
    pledged_kw, budget = np.array([party.pledged_kw for party in parties]), record.request.budget
    if record.cancelled or not record.rounds or pledged_kw.sum() >= ENOUGH * record.aim_kw or can_rise(record, parties):
        return []
    if budget and _cost(record, parties, pledged_kw) >= 0.9 * budget:
        cause = f"the budget of {budget:g} is spent"
    else:
        cause = "the offer can rise no further" if any(p.may_give_more for p in parties) else "the homes give no more"
    return [f"shortfall: {record.aim_kw - pledged_kw.sum():.3g} kW, since {cause}"]


def next_offers(
    record: IncentiveRecord,
    homes: Sequence[str],
    parties: Sequence[Party],
    learned: LearnedHomes | None,
    events: Events,
) -> Decision:
    """A rise takes at most half of the budget that is left, since the pledges so far get it too."""
    found, (rate, slope) = _wanted(record, homes, parties, learned, events), standing(parties)
    pledged_kw = np.array([party.pledged_kw for party in parties])
    spent = _cost(record, parties, pledged_kw)
    added = np.nansum(hourly_pay(found.rate, found.slope, pledged_kw)) * record.request.span.hours - spent
    if added <= (room := ((record.request.budget or np.inf) - spent) / 2):
        return found
    rate, slope = (
        np.where(np.isnan(old), new, old + (new - old) * room / added)
        for old, new in ((rate, found.rate), (slope, found.slope))
    )
    return replace(found, rate=rate, slope=slope)


def _wanted(
    record: IncentiveRecord,
    homes: Sequence[str],
    parties: Sequence[Party],
    learned: LearnedHomes | None,
    events: Events,
) -> Decision:
    request, (rate, slope) = record.request, standing(parties)
    if learned is None:
        return _rung(record, len(homes), (NO_MODEL,))
    response, hours = learned.response(homes, events), request.minutes / 60
    if not record.rounds:
        return decide(request, response, learned.manifest, hours)
    had_kw = np.where(np.isnan(rate), 0, response(*np.nan_to_num([rate, slope])[..., None]).kw[:, 0])[:, None]
    pledged_kw, is_open = np.array([(party.pledged_kw, party.may_give_more) for party in parties]).T[..., None]

    def beyond_the_pledges(rates: Floats, slopes: Floats) -> Answer:
        kw, variance = response(rates, slopes)
        return Answer(pledged_kw + is_open * np.maximum(kw - had_kw, 0), 0 * variance)

    changes: dict[str, object] = {"target_kw": record.aim_kw, "confidence": 0.5}
    if request.offers == Offers.COMMON:
        for name, offered in ("rate_range", rate), ("slope_range", slope):
            low, high = getattr(request, name)
            changes[name] = min(np.nanmax(offered) + _LEAST_RISE * (high - low), high), high
    found = decide(request.model_copy(update=changes), beyond_the_pledges, learned.manifest, hours)
    if found.expected_kw.sum() < ENOUGH * record.aim_kw:
        # The model knows nothing of offers above those that it has seen, and the homes can be asked.
        rung = _rung(record, len(homes), ())
        found = replace(found, rate=np.fmax(found.rate, rung.rate), slope=np.fmax(found.slope, rung.slope))
    return replace(found, rate=np.fmax(found.rate, rate), slope=np.fmax(found.slope, slope), warnings=())


def next_caps_kw(record: IncentiveRecord, parties: Sequence[Party]) -> Floats | None:
    """The same share of each pledge, to keep to the aim and the budget. None if the caps, or their lack, can stand."""
    budget, pledged_kw = record.request.budget, np.array([party.pledged_kw for party in parties])
    if not record.awards and budget is None and pledged_kw.sum() <= TOO_MUCH * record.aim_kw:
        return None
    if record.awards and (record.awards >= MOST_AWARDS or pledged_kw.sum() >= ENOUGH * record.aim_kw):
        return None
    held_kw = np.array([(party.signal and party.signal.most_kw) or 0.0 for party in parties])
    # A home that fell below its cap stays where it fell, and the others make that up.
    has_fallen = (pledged_kw < _KEPT_SHARE * held_kw) | (pledged_kw == 0)
    able_kw, (low, high) = np.array([party.able_kw for party in parties]), (0.0, 1.0)
    least_kw = np.minimum(able_kw, _LEAST_CAP_KW)
    lots = np.random.default_rng(int(record.request.span.start)).random(len(parties))

    def caps_at(share: float) -> Floats:
        """A sliver is not worth a home's while, so some homes get the least cap, by lot, and the others none."""
        shared_kw = np.where(share * able_kw > lots * least_kw, np.maximum(share * able_kw, least_kw), 0)
        return np.where(has_fallen, pledged_kw, shared_kw)

    for _ in range(30):
        caps_kw = caps_at(middle := (low + high) / 2)
        fits = caps_kw.sum() <= record.aim_kw and _cost(record, parties, caps_kw) <= (budget or np.inf)
        low, high = (middle, high) if fits else (low, middle)
    caps_kw = np.floor(1000 * caps_at(low) + 1e-4) / 1000
    return caps_kw if not record.awards or (caps_kw > held_kw + 0.01).any() else None


def _rung(record: IncentiveRecord, homes: int, warnings: tuple[str, ...]) -> Decision:
    request = record.request
    share = record.rounds / (request.rounds - 1) if request.rounds > 1 else 0.5
    rate, slope = (
        np.full(homes, low + share * (high - low)) for low, high in (request.rate_range, request.slope_range)
    )
    return Decision(rate, slope, np.zeros(homes), 0.0, request.target_kw, warnings)


def _cost(record: IncentiveRecord, parties: Sequence[Party], reduction_kw: Floats) -> float:
    return float(np.nansum(hourly_pay(*standing(parties), reduction_kw)) * record.request.minutes / 60)
