"""The interface of a programme. The service, the API, the console and settlement know nothing else of one."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Generic, TypeVar, cast

import numpy as np
from pydantic import BaseModel

from aggregator.compute.loop import Loop
from aggregator.compute.workers import Result
from aggregator.fleet.group_meters import GroupMeters
from aggregator.fleet.homes import Fleet, Home
from aggregator.fleet.intake import Listener
from aggregator.fleet.market import Market
from aggregator.fleet.signals import Signals
from aggregator.learning.lifecycle import ModelServices, ModelView
from aggregator.programs.calendar import Booking, Calendar, CalendarSource
from aggregator.programs.fleet_forecast import FleetForecaster, FleetPower
from aggregator.programs.views import (
    Delivery,
    Description,
    Device,
    Event,
    Following,
    HomeBounds,
    Outcome,
    Preview,
    Progress,
)
from aggregator.settlement.baselines import Unsettled
from aggregator.settlement.days import MeteredHome
from aggregator.settlement.measures import Measured
from aggregator.settlement.rules import Rules
from aggregator.settlement.service import Settlement
from aggregator.span import Span
from aggregator.store import Store
from aggregator.store.books import Claim
from aggregator.store.requests import Listed

Request = TypeVar("Request", bound=BaseModel)
Found = TypeVar("Found", bound="Programme")


@dataclass(frozen=True)
class Context(ModelServices):
    """What the service hands to every programme."""

    settings: Mapping[str, Any]
    """The tables of the settings file, by name."""
    fleet: Fleet
    meters: GroupMeters
    signals: Signals
    market: Market
    settlement: Settlement
    calendar: Calendar
    forecaster: FleetForecaster
    loop: Loop
    workers: Executor
    """For calculations and network calls, which must not hold up the loop."""
    programmes: "Programmes"

    def read(self, reading: Callable[[Store], Result]) -> Result:
        """A long read, from a snapshot beside the loop. Only a store in memory has none."""
        if (other := self.store.sql.reopened()) is None:
            return self.loop.call(reading, self.store)
        with closing(other), other.snapshot():
            return reading(Store(other))


class Programme(Listener, CalendarSource):
    """A hook runs on the loop, unless it says otherwise. `Listener` and `CalendarSource` have more of them."""

    name: str
    """In the store and the ledger."""
    is_waiting = False
    """True while a step cannot go on without messages that are on their way. A virtual clock waits for them."""

    def __init__(self, context: Context, now: datetime) -> None:
        self.context = context

    def step(self, now: datetime) -> None:
        """Look at the fleet, and send whatever signals are due."""

    def stop(self) -> None:
        """After the loop has ended."""

    def measure(self, claim: Claim, meter: MeteredHome, rules: Rules) -> Measured:
        """What a claim that the programme has opened in the books has earned."""
        raise Unsettled(f"{self.name} pays for nothing")

    def forget(self, home: str) -> None:
        """The home has been erased, and the store has forgotten it already."""

    def membership(self, home: Home, now: datetime) -> str:
        """The programme's name on the home's page, if the home takes part."""
        return ""

    def is_available(self, home: Home, now: datetime) -> bool:
        """Whether the programme could move the home now, which earns it the fee for being available."""
        return False

    def models(self) -> list[ModelView]:
        return []

    def warnings(self) -> tuple[str, ...]:
        return ()

    def following(self, home: Home, now: datetime) -> Following | None:
        """What the programme has the home do, if anything. A list of all homes asks this of each."""
        return None

    def devices(self, home: Home, now: datetime) -> Iterable[Device]:
        """Those that the home's gateway has described to the programme."""
        return ()

    def home_bounds(self, store: Store, home: str, first_slot: int, count: int) -> HomeBounds:
        """What the home took on in past quarter-hours. It runs off the loop, and reads from `store`."""
        return HomeBounds(*np.full((3, count), np.nan))


class EventProgramme(Programme, ABC, Generic[Request]):
    """A programme that takes requests.

    `prepare` and `preview` gather what they need, and return a function for the slow work. That function runs off the
    loop, so it must touch neither the fleet nor the store.
    """

    path: str
    """Of its routes in the API."""
    request_type: type[Request]
    settlement_note = ""

    def prepare(self, request: Request, now: datetime) -> Callable[[], Any]:
        """The function's result is what `submit` gets."""
        return lambda: request

    @abstractmethod
    def submit(self, prepared: Any, now: datetime) -> int:
        """Checks the calendar, calls `store.add_request`, and returns the id. A refusal is an `InputError`."""

    @abstractmethod
    def bookings(self, now: datetime) -> Iterable[Booking]:
        """Every open request. One that is left out counts as over, and neither a cancel nor a release reaches it."""

    @abstractmethod
    def preview(self, request: Request, now: datetime) -> Callable[[], Preview]:
        """What the request would deliver, cost and do to comfort. Nothing is sent."""

    @abstractmethod
    def cancel(self, request_id: int, now: datetime, ends_recovery: bool | None = None) -> None:
        """Frees the homes even when the store cannot be written. `ends_recovery` is for an event that ends slowly."""

    @abstractmethod
    def describe(self, listed: Listed, now: datetime) -> Description:
        """Of any request in the store, however old."""

    def add_progress(self, progress: Progress, listed: Listed, now: datetime) -> None:
        """Fills in the homes' answers, and what else only the event's own page shows."""

    def delivery(self, store: Store, listed: Listed, event: Event, settled_kw: float | None, now: datetime) -> Delivery:
        """`settled_kw` is the mean reduction by the ledger. It runs off the loop, and reads from `store`."""
        return Delivery(delivered_kw=settled_kw, source="the settled readings")

    def part_in(self, store: Store, home: str, event: Event, span: Span) -> str:
        """What the home did for the event, if it had a part, within `span` if the event is long. Off the loop too."""
        return "it took part" if store.books.claim(self.name, str(event.id), home) else ""

    def claimed_as(self, event: Event, now: datetime) -> list[str]:
        """The names that the event's claims have in the books. Any thread may ask."""
        return [str(event.id)]

    def outcome(self, listed: Listed, previewed: FleetPower, now: datetime) -> Iterator[Outcome | None]:
        """What an event that is over came to, or nothing until it is settled. A None lets the loop go on meanwhile."""
        books, names, said = self.context.store.books, [str(listed.id)], self.describe(listed, now)
        if said.end is not None and not books.waiting_in(self.name, names)[0]:
            payments, hours = books.payments_in(self.name, names), (said.end - said.start).total_seconds() / 3600
            delivered_kwh = sum(each.delivered_kwh or 0 for each in payments)
            yield Outcome(round(delivered_kwh / hours, 4), float(sum(each.payment for each in payments)))

    def readiness(self, now: datetime) -> str:
        """A sentence above the console's form. By default, the form tells how far the fleet could move."""
        return ""

    def recall(self, time: datetime) -> None:
        """Loads the events that were open at an earlier time, if a start leaves old ones in the store."""


class Programmes:
    """Those that run, in the order of the registry."""

    def __init__(self) -> None:
        self._by_name: dict[str, Programme] = {}

    def add(self, programme: Programme) -> None:
        self._by_name[programme.name] = programme

    def __iter__(self) -> Iterator[Programme]:
        return iter(self._by_name.values())

    def __getitem__(self, name: str) -> Programme:
        return self._by_name[name]

    def of(self, kind: type[Found]) -> Found:
        """While the programmes are being made, only those that come earlier in the registry are there."""
        return cast(Found, self[kind.name])

    @property
    def with_events(self) -> dict[str, EventProgramme[Any]]:
        return {each.name: each for each in self if isinstance(each, EventProgramme)}

    def measure(self, claim: Claim, meter: MeteredHome, rules: Rules) -> Measured:
        return self[claim.programme].measure(claim, meter, rules)
