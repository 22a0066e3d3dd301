"""An example of a programme: every home keeps under a cap for a while, and gets a fee if its meter shows that."""

from collections.abc import Callable, Iterator
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal

from protocol.messages.curfew import Curfew, CurfewReply
from pydantic import BaseModel

from aggregator.fleet.homes import Home
from aggregator.programs.base import Context, EventProgramme
from aggregator.programs.calendar import Booking
from aggregator.programs.forms import EventForm, Field, Form
from aggregator.programs.registration import Registration
from aggregator.programs.views import Description, Preview, Progress
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured, metered_kwh, money
from aggregator.settlement.rules import Rules
from aggregator.span import Span
from aggregator.store.books import Claim
from aggregator.store.requests import Listed
from protocol.messages import SlotStart

LENGTH, FEE = timedelta(minutes=15), Decimal("0.25")


class CurfewRequest(BaseModel):
    start: SlotStart
    max_kw: float

    @property
    def span(self) -> Span:
        return Span(self.start.timestamp(), (self.start + LENGTH).timestamp())

    @property
    def title(self) -> str:
        return f"Curfew at {self.max_kw:g} kW"


class Curfews(EventProgramme[CurfewRequest]):
    name, path, request_type, messages = "curfew", "/curfew", CurfewRequest, (CurfewReply,)

    def __init__(self, context: Context, now: datetime) -> None:
        super().__init__(context, now)
        stored = context.store.uncancelled_requests(self.name)
        self._requests = {i: CurfewRequest.model_validate_json(body) for i, body in stored.items()}
        self._told: set[tuple[int, str]] = set()

    def submit(self, prepared: CurfewRequest, now: datetime) -> int:
        self.context.calendar.check_free(prepared.span, now)
        request_id = self.context.store.add_request(self.name, prepared.model_dump_json(), now)
        self._requests[request_id] = prepared
        return request_id

    def preview(self, request: CurfewRequest, now: datetime) -> Callable[[], Preview]:
        homes = sum(home.can_be_asked(now) for home in self.context.fleet)
        preview = Preview(
            title=request.title, start=request.start, end=request.start + LENGTH, homes=homes,
            power=self.context.forecaster.next_day(now), reduction_kw=None, shortfall_kw=None, cost=float(FEE * homes),
            comfort="Every device stays within its resident's limits.", notes=[],
        )  # fmt: skip
        return lambda: preview

    def cancel(self, request_id: int, now: datetime, ends_recovery: bool | None = None) -> None:
        self.context.store.cancel_request(request_id, now)
        for home in self.context.fleet:
            self._send(home, request_id, None, now)
        del self._requests[request_id]

    def bookings(self, now: datetime) -> Iterator[Booking]:
        for i, request in self._requests.items():
            if now < request.start + LENGTH:
                yield Booking(i, request.span, f"request {i} is a curfew from {request.span}")

    def step(self, now: datetime) -> None:
        for booking in self.bookings(now):
            for home in self.context.fleet:
                if home.can_be_asked(now) and (booking.id, home.name) not in self._told:
                    self._told.add((booking.id, home.name))
                    self._send(home, booking.id, self._requests[booking.id].max_kw, now)

    def take(self, home: Home, message: CurfewReply, now: datetime) -> None:
        if request := self._requests.get(message.event):
            claim = Claim(self.name, str(message.event), home.name, *request.span, request.span.end)
            self.context.store.books.open([claim._replace(terms=str(request.max_kw))])

    def measure(self, claim: Claim, meter: MeteredHome, rules: Rules) -> Measured:
        kwh = metered_kwh(meter, claim.span, rules)
        was_kept = kwh <= 1.05 * float(claim.terms) * claim.span.hours
        return Measured(None, kwh, money(FEE if was_kept else Decimal(0), rules))

    def describe(self, listed: Listed, now: datetime) -> Description:
        request = CurfewRequest.model_validate_json(listed.body)
        end = listed.end_of(request.start, request.start + LENGTH)
        return Description("curfew", request.title, request, request.start, end)

    def add_progress(self, progress: Progress, listed: Listed, now: datetime) -> None:
        progress.answers = {"confirmed": len(self.context.store.books.claims_in(self.name, str(listed.id)))}

    def _send(self, home: Home, event: int, max_kw: float | None, now: datetime) -> None:
        (signal_id, sequence), start = self.context.signals.new_identity(now), self._requests[event].start
        signal = Curfew(
            id=signal_id, sequence=sequence, start=start, expires=start + LENGTH, event=event, max_kw=max_kw
        )
        self.context.signals.note(self.name, {home.name: signal}, now, event)
        self.context.signals.publish(home.name, "curfew", signal)


def _request(form: Form, zone: tzinfo, _now: datetime) -> CurfewRequest | None:
    return form.build(CurfewRequest, start=form.start(zone), max_kw=form.read("max_kw"))


_FIELDS = Field("max_kw", "Cap for each home (kW)"), Field("start", "Start")
CURFEW = Registration(Curfews, forms={"curfew": EventForm("Curfew", "Cap each home's power.", _FIELDS, _request)})
