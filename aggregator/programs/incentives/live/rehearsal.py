"""Plays an event's rounds against the homes' offers, with the service's own rules and without asking any home."""

from dataclasses import dataclass

import numpy as np

from aggregator.programs.incentives.live.records import IncentiveRecord, Party
from aggregator.programs.incentives.live.rounds import Standing
from aggregator.programs.incentives.live.supply import LEVELS
from hearth_runtime.slots import Floats, from_epoch
from protocol.incentives.messages import Incentive, Pledge
from protocol.messages.statement import hourly_pay

_WORTH_PLEDGING_KW = 0.05
_OWN_COST_ERROR, _COMMON_COST_ERROR, _COMMON_REACH_ERROR = 0.15, 0.08, 0.06
_FREE_SHARE, _FREE_ERROR = 0.8, 0.15
"""Of a plan's distance below the baseline. A home plans anew before the event, and the lowest plans seldom stand."""
_LOAD_ERROR_SHARE = 0.8
"""Of a home's stated uncertainty, which is that of a forecast for a day ahead. A load's surprises are upward."""


@dataclass(frozen=True)
class Bidders:
    """By home, and where there is a second axis by level."""

    free_kw: Floats
    """How far the home's own plan is below its baseline. That is paid for too."""
    moved_kw: Floats
    cost: Floats
    uncertainty_kw: Floats
    counted_share: Floats


def rehearse(record: IncentiveRecord, homes: Bidders, rng: np.random.Generator) -> tuple[float, float]:
    """The reduction in kW and its cost as they would be settled, for one draw of what the offers get wrong."""
    record, count, hours = record.model_copy(), len(homes.free_kw), record.request.span.hours
    errors = rng.normal(0, _OWN_COST_ERROR, (count, 1)) + rng.normal(0, _COMMON_COST_ERROR)
    reach = rng.lognormal(0, _COMMON_REACH_ERROR)
    free_kw = np.where(homes.free_kw > 0, homes.free_kw * rng.normal(_FREE_SHARE, _FREE_ERROR), homes.free_kw)
    levels_kw, costs = free_kw[:, None] + reach * homes.moved_kw, reach * homes.cost * np.exp(errors)
    rows, parties = np.arange(count), {str(home): Party(0.0) for home in range(count)}
    start, end = map(from_epoch, record.request.span)
    offer = Incentive(
        id="rehearsed", sequence=0, start=start, expires=end, event=0, announced=start, rate=0, slope=0, baseline_kw=0
    )
    while not record.rounds or Standing(record, parties).can_rise():
        offers = Standing(record, parties).next_offers(None, None)
        record.rounds += 1
        pay = hours * hourly_pay(offers.rate[:, None], offers.slope[:, None], levels_kw.clip(0))
        best = (pay - costs).argmax(axis=1)
        pledged_kw = np.where(levels_kw[rows, best] < _WORTH_PLEDGING_KW, 0, levels_kw[rows, best])
        is_final = (best == LEVELS - 1) | (levels_kw[:, -1] <= np.maximum(pledged_kw, 0) + _WORTH_PLEDGING_KW)
        moved_kw = levels_kw[rows, best] - free_kw
        answers = np.column_stack([offers.rate, offers.slope, pledged_kw, moved_kw, costs[rows, best], is_final])
        parties = {home: _party(offer, *answer) for home, answer in zip(parties, answers.tolist(), strict=True)}
        for party, share in zip(parties.values(), homes.counted_share.tolist(), strict=True):
            party.counted_share = share
    caps_kw = Standing(record, parties).next_caps_kw()
    pledged_kw = pledged_kw if caps_kw is None else caps_kw
    planned_kw = np.maximum(homes.counted_share * pledged_kw, free_kw)
    # A home makes up for a higher load as far as its devices reach, and one that has moved them eases off for a lower.
    error_kw = _LOAD_ERROR_SHARE * homes.uncertainty_kw * (1 - rng.exponential(1, count))
    metered_kw = np.clip(planned_kw, free_kw + error_kw, levels_kw[:, -1] + error_kw) * (pledged_kw > 0)
    paid_kw = metered_kw.clip(0, caps_kw)
    return float(metered_kw.sum()), float(hours * hourly_pay(offers.rate, offers.slope, paid_kw).sum())


def _party(
    offer: Incentive, rate: float, slope: float, pledged_kw: float, moved_kw: float, cost: float, is_final: bool
) -> Party:
    pledge = Pledge.model_construct(
        signal_id=offer.id, event=0, status="accepted", reduction_kw=pledged_kw, moved_kw=moved_kw, cost=cost,
        is_final=bool(is_final),
    )  # fmt: skip
    return Party(0.0, offer.model_copy(update={"rate": rate, "slope": slope}), pledge, pledged_kw)
