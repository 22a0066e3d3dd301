"""The incentives' part of the HTTP API and the console."""

from datetime import datetime, tzinfo

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from aggregator.programs.events import Events
from aggregator.programs.forms import EventForm, Field, Form
from aggregator.programs.incentives.live.bargaining import Bargaining
from aggregator.programs.incentives.live.programme import Incentives
from aggregator.programs.incentives.live.proof import Proof, proof_of
from aggregator.programs.incentives.live.records import IncentiveRequest, Party, Phase
from aggregator.programs.incentives.live.rounds import Standing
from aggregator.programs.registration import Key, Registration
from aggregator.span import Span
from hearth_runtime.errors import InputError
from hearth_runtime.web.pages import typed_number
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
    expected_kw: float
    """The pledges, each by the share of its earlier ones that the home has delivered."""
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
    counted_share: float


class IncentiveDetail(IncentiveView):
    homes: dict[str, PartyView]


class IncentivesView(BaseModel):
    events: list[IncentiveView]
    model: IncentiveManifest | None
    training: bool
    verdict: str
    """Why there is no newer model, if so."""


def _routes(incentives: Incentives, events: Events) -> APIRouter:
    routes, loop, clock = APIRouter(prefix=incentives.path, tags=["incentives"]), events.loop, events.clock

    def known(request_id: int) -> Bargaining:
        if request_id not in incentives.events:
            raise HTTPException(404, f"no incentive of the last week has the id {request_id}")
        return incentives.events[request_id]

    @routes.get("")
    @loop.command
    def show_incentives() -> IncentivesView:
        model, views = incentives.model, [view_of(event, clock()) for event in incentives.events.values()]
        manifest = model.current.manifest if model.current else None
        return IncentivesView(events=views, model=manifest, training=bool(model.job), verdict=model.verdict)

    @routes.post("/requests", status_code=201)
    def buy_reduction(request: IncentiveRequest, idempotency_key: Key = None) -> IncentiveView:
        request_id = events.submit(request, idempotency_key)
        return loop.call(lambda: view_of(known(request_id), clock()))

    @routes.get("/requests/{request_id}")
    @loop.command
    def show_incentive(request_id: int) -> IncentiveDetail:
        homes = {home: _party_view(party) for home, party in known(request_id).parties.items()}
        return IncentiveDetail(homes=homes, **dict(view_of(known(request_id), clock())))

    @routes.get("/requests/{request_id}/proof")
    def show_proof(request_id: int) -> Proof:
        """The delivery of an event that is over, against its control group."""
        event, context = events.find(request_id), incentives.context
        if events.programme_of(request_id) is not incentives or event.is_open or event.end is None:
            raise InputError(f"request {request_id} is not an incentive that is over")
        span, share = Span(event.start.timestamp(), event.end.timestamp()), context.settlement.rules.least_metered_share
        return context.read(lambda store: proof_of(store, request_id, span, share))

    @routes.delete("/requests/{request_id}")
    @loop.command
    def cancel_incentive(request_id: int) -> IncentiveView:
        if (event := known(request_id)).record.phase(clock()) != "over":
            event.cancel(clock())
        return view_of(event, clock())

    return routes


def view_of(event: Bargaining, now: datetime) -> IncentiveView:
    record, standing = event.record, Standing(event.record, event.parties)
    offered = [(party.signal, party.pledged_kw) for party in event.parties.values() if party.signal]
    return IncentiveView(
        id=event.id,
        request=record.request,
        phase=record.phase(now),
        cancelled=record.cancelled is not None,
        rounds=record.rounds,
        model=record.model,
        aim_kw=round(record.aim_kw, 3),
        pledged_kw=round(sum(kw for _, kw in offered), 3),
        expected_kw=round(standing.expected_kw, 3),
        expected_cost=round(sum(signal.earnings(kw) for signal, kw in offered), 4),
        offered=len(offered),
        accepted=sum(kw > 0 for _, kw in offered),
        notes=(*record.notes, *standing.shortfall()),
    )


def _party_view(party: Party) -> PartyView:
    offer = party.signal.model_dump(include={"rate", "slope", "most_kw"}) if party.signal else {}
    return PartyView(baseline_kw=party.baseline_kw, pledge=party.pledge, counted_share=party.counted_share, **offer)


def _rate(text: str) -> float:
    if (rate := typed_number(text)) < 0:
        raise ValueError("cannot be negative")
    return rate


def _request(form: Form, zone: tzinfo, _now: datetime) -> IncentiveRequest | None:
    start, minutes = form.start(zone), form.minutes()
    rates = form.read("lowest_rate", _rate), form.read("highest_rate", _rate)
    terms = {"target_kw": form.read("target_kw"), "budget": form.read("budget", is_needed=False)}
    terms["group"] = form.read("group", str, is_needed=False)
    terms["rate_range"] = None if None in rates else rates
    return form.build(IncentiveRequest, {"rate_range": "highest_rate"}, start=start, minutes=minutes, **terms)


_FORMS = {
    "incentive": EventForm(
        "Incentive",
        "Offer homes money to draw less. The offer rises until enough of them accept.",
        (
            Field("target_kw", "Reduction (kW)"),
            Field("group", "Group"),
            Field("start", "Start", "On a quarter-hour. Empty for the next."),
            Field("minutes", "Length (minutes)", "In steps of 15.", "60"),
            Field("lowest_rate", "Lowest offer (a kWh)", "", "0.05"),
            Field("highest_rate", "Highest offer (a kWh)", "", "0.50"),
            Field("budget", "Budget", "Empty for none."),
        ),
        _request,
    ),
}
INCENTIVES = Registration(Incentives, _routes, _FORMS)
