"""The incentives' part of the HTTP API."""

from collections.abc import Callable
from datetime import datetime

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from aggregator.compute.fair_lock import FairLock
from aggregator.programs.idempotency import Key
from aggregator.programs.incentives.live import rounds
from aggregator.programs.incentives.live.bargaining import Bargaining
from aggregator.programs.incentives.live.programme import Incentives
from aggregator.programs.incentives.live.records import IncentiveRequest, Party, Phase
from hearth_runtime.slots import Clock
from protocol.incentives.messages import IncentiveManifest, Pledge


class IncentiveView(BaseModel):
    id: int
    request: IncentiveRequest
    phase: Phase
    cancelled: bool
    rounds: int
    model: str | None
    aim_kw: float
    """The target, and the allowance for the confidence."""
    pledged_kw: float
    expected_cost: float
    offered: int
    accepted: int
    notes: tuple[str, ...]


class PartyView(BaseModel):
    baseline_kw: float
    rate: float | None = None
    slope: float | None = None
    most_kw: float | None = None
    pledge: Pledge | None = None


class IncentiveDetail(IncentiveView):
    homes: dict[str, PartyView]


class IncentivesView(BaseModel):
    events: list[IncentiveView]
    model: IncentiveManifest | None
    training: bool
    verdict: str
    """Why there is no newer model, if so."""


def incentive_routes(
    incentives: Incentives, submit: Callable[[IncentiveRequest, Key], int], lock: FairLock, clock: Clock
) -> APIRouter:
    routes = APIRouter(prefix="/incentives", tags=["incentives"])

    def known(request_id: int) -> Bargaining:
        if request_id not in incentives.events:
            raise HTTPException(404, f"no incentive of the last week has the id {request_id}")
        return incentives.events[request_id]

    @routes.get("")
    def show_incentives() -> IncentivesView:
        with lock:
            learner, events = incentives.learner, [view_of(event, clock()) for event in incentives.events.values()]
            model = learner.learned.manifest if learner.learned else None
            return IncentivesView(events=events, model=model, training=bool(learner.job), verdict=learner.verdict)

    @routes.post("/requests", status_code=201)
    def buy_reduction(request: IncentiveRequest, idempotency_key: Key = None) -> IncentiveView:
        request_id = submit(request, idempotency_key)
        with lock:
            return view_of(known(request_id), clock())

    @routes.get("/requests/{request_id}")
    def show_incentive(request_id: int) -> IncentiveDetail:
        with lock:
            homes = {home: _party_view(party) for home, party in known(request_id).parties.items()}
            return IncentiveDetail(homes=homes, **dict(view_of(known(request_id), clock())))

    @routes.delete("/requests/{request_id}")
    def cancel_incentive(request_id: int) -> IncentiveView:
        with lock:
            if (event := known(request_id)).record.phase(clock()) != "over":
                event.cancel(clock())
            return view_of(event, clock())

    return routes


def view_of(event: Bargaining, now: datetime) -> IncentiveView:
    record, offered = (
        event.record,
        [(party.signal, party.pledged_kw) for party in event.parties.values() if party.signal],
    )
    return IncentiveView(
        id=event.id,
        request=record.request,
        phase=record.phase(now),
        cancelled=record.cancelled is not None,
        rounds=record.rounds,
        model=record.model,
        aim_kw=round(record.aim_kw, 3),
        pledged_kw=round(sum(kw for _, kw in offered), 3),
        expected_cost=round(sum(signal.earnings(kw) for signal, kw in offered), 4),
        offered=len(offered),
        accepted=sum(kw > 0 for _, kw in offered),
        notes=(*record.notes, *rounds.shortfall(record, list(event.parties.values()))),
    )


def _party_view(party: Party) -> PartyView:
    offer = party.signal.model_dump(include={"rate", "slope", "most_kw"}) if party.signal else {}
    return PartyView(baseline_kw=party.baseline_kw, pledge=party.pledge, **offer)
