"""Answers a system operator: bids for its tenders, and events for its instructions."""

import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
from pydantic import Field

from aggregator.fleet.groups import FLEET
from aggregator.programs.base import Context, Programme
from aggregator.programs.bidding.steps import MOST_STEPS, Step, on_the_wire, shares_kw, steps_of
from aggregator.programs.export_room import export_room
from aggregator.programs.registration import Registration
from aggregator.programs.suppliers import Supplier, Supply
from aggregator.span import Span
from aggregator.store.audit import acting_as
from hearth_runtime.errors import InputError
from hearth_runtime.settings import Section
from hearth_runtime.slots import SLOT_SECONDS, Floats, to_wire
from protocol.messages import Message, Price
from protocol.messages.load_control import Bid, Confirmation, Instruction, Tender
from protocol.transport.codec import Refusal
from protocol.trust.invitation import SYSTEM_OPERATOR

log = logging.getLogger(__name__)

_MOST_OPEN_TENDERS = 16
_MOST_JOBS = 4
"""Tenders must leave workers free for the rounds of dispatch."""
Result = TypeVar("Result")


class BidTerms(Section):
    prices: tuple[Price, ...] = Field(min_length=1, max_length=MOST_STEPS)
    margin: float = Field(0.9, gt=0, le=1)


@dataclass
class _StandingBid:
    tender: Tender
    steps: list[Step]
    bid: Bid
    is_taken: bool = False


@dataclass(frozen=True)
class _Job:
    results: Future[dict[str, Any]]
    """By supplier."""
    finish: Callable[[dict[str, Any], datetime], None]
    is_instruction: bool = False


class Bidding(Programme):
    name = "bidding"

    def __init__(self, context: Context, now: datetime) -> None:
        super().__init__(context, now)
        self._terms: BidTerms = context.settings["bids"]
        self.messages = (Tender, Instruction) if self._terms else ()
        self._suppliers = {each.name: each for each in context.programmes if isinstance(each, Supplier)}
        self._inbox: list[Tender | Instruction] = []
        self._bids: dict[str, _StandingBid] = {}
        self._jobs: dict[str, _Job] = {}

    def take_from_operator(self, message: Tender | Instruction) -> None:
        if message in self._inbox:
            return
        if len(self._inbox) + len(self._jobs) >= _MOST_OPEN_TENDERS:
            raise Refusal("overload", "tenders arrive faster than they can be answered")
        self._inbox.append(message)

    def step(self, now: datetime) -> None:
        if self._inbox and all(each.is_ready(now) for each in self._suppliers.values()):
            waiting, self._inbox = self._inbox, []
            for message in waiting:
                # One instruction at a time, since each must see what the one before has sold.
                if isinstance(message, Instruction) and not any(job.is_instruction for job in self._jobs.values()):
                    self._follow(message, now)
                elif isinstance(message, Tender) and len(self._jobs) < _MOST_JOBS:
                    self._bid(message, now)
                else:
                    self._inbox.append(message)
        for tender_id in [tender_id for tender_id, job in self._jobs.items() if job.results.done()]:
            job = self._jobs.pop(tender_id)
            job.finish(job.results.result(), now)

    def _bid(self, tender: Tender, now: datetime) -> None:
        if tender.id in self._bids:
            return self._send(self._bids[tender.id].bid)
        if tender.id in self._jobs:
            return None
        if not any(tender.need_kw):
            return self._send(Bid(tender_id=tender.id, steps=(), reason="nothing is needed"))
        work, reasons = {}, list[str]()
        for name, supplier in self._suppliers.items():
            with _noting(reasons):
                supplier.check_free(tender, now)
                work[name] = supplier.supply(tender, self._terms.margin, now)
        if not work:
            return self._send(Bid(tender_id=tender.id, steps=(), reason=_joined(reasons)))

        def finish(supplies: dict[str, Supply], now: datetime) -> None:
            steps = steps_of(self._within_export_room(tender, supplies, now), self._terms.prices)
            reason = "" if steps else _joined([*reasons, *(each.limit for each in supplies.values())])
            bid = Bid(tender_id=tender.id, steps=on_the_wire(steps), reason=reason)
            self._bids[tender.id] = _StandingBid(tender, steps, bid)
            self._bids = dict([*self._bids.items()][-_MOST_OPEN_TENDERS:])
            self._send(bid)

        self._jobs[tender.id] = _Job(self.context.workers.submit(_run_each, work), finish)
        return None

    def _within_export_room(self, tender: Tender, supplies: dict[str, Supply], now: datetime) -> dict[str, Supply]:
        """Each supplier keeps to the fleet's export limit alone, and together they must too."""
        start = tender.start.timestamp()
        room = export_room(self.context, FLEET, {}, Span(start, start + SLOT_SECONDS * len(tender.need_kw)), now)
        total_kw = np.sum([each.shed_kw for each in supplies.values()], axis=0)
        share = np.minimum(room.kw / np.maximum(total_kw, 1e-9), 1)
        return {name: each._replace(shed_kw=share * each.shed_kw) for name, each in supplies.items()}

    def _follow(self, instruction: Instruction, now: datetime) -> None:
        reasons, standing = list[str](), self._bids.get(instruction.tender_id)
        if any(each.sold(instruction.tender_id) for each in self._suppliers.values()):
            return self._confirm(instruction, reasons)
        work = {}
        with _noting(reasons):
            for name, kw in _shares_kw(standing, instruction).items():
                assert standing is not None
                with _noting(reasons):
                    self._suppliers[name].check_free(standing.tender, now)
                    part = instruction.model_copy(update={"shed_kw": to_wire(kw)})
                    work[name] = self._suppliers[name].prepare(standing.tender, part, now)
        if not work or standing is None:
            return self._confirm(instruction, reasons)

        def finish(makers: dict[str, Callable[[datetime], int]], now: datetime) -> None:
            # All are checked first, since the parts of one instruction would stand in each other's way.
            free = []
            for name in makers:
                with _noting(reasons):
                    self._suppliers[name].check_free(standing.tender, now)
                    free.append(name)
            for name in free:
                with _noting(reasons), acting_as(SYSTEM_OPERATOR):
                    log.info("tender %s is request %d", instruction.tender_id, makers[name](now))
                    standing.is_taken = True
            self._confirm(instruction, reasons)

        self._jobs[instruction.tender_id] = _Job(self.context.workers.submit(_run_each, work), finish, True)
        return None

    def _confirm(self, instruction: Instruction, reasons: list[str]) -> None:
        parts = list(filter(None, (each.sold(instruction.tender_id) for each in self._suppliers.values())))
        count = len(instruction.shed_kw)
        shed_kw = sum((np.pad(part.shed_kw, (0, count))[:count] for part in parts), np.zeros(count))
        reason = _joined([*reasons, *(part.limit for part in parts)]) or "it is more than the bid"
        is_short = not parts or shed_kw.sum() < 0.999 * sum(instruction.shed_kw)
        confirmed = Confirmation(tender_id=instruction.tender_id, shed_kw=to_wire(shed_kw))
        self._send(confirmed.model_copy(update={"reason": reason}) if is_short else confirmed)

    def _send(self, message: Message) -> None:
        self.context.link.publish(self.context.topics.to_operator(message.type), message)


def _shares_kw(standing: _StandingBid | None, instruction: Instruction) -> dict[str, Floats]:
    if standing is None or not standing.steps:
        raise InputError("no bid stands for this tender")
    if standing.is_taken:
        raise InputError("it was cancelled, or is over")
    if len(instruction.shed_kw) != (count := len(standing.tender.need_kw)):
        raise InputError(f"shed_kw has {len(instruction.shed_kw)} values, and the tender has {count}")
    if not (shares := shares_kw(standing.steps, np.array(instruction.shed_kw))):
        raise InputError("nothing is asked")
    return shares


def _run_each(work: Mapping[str, Callable[[], Result]]) -> dict[str, Result]:
    return {name: run() for name, run in work.items()}


@contextmanager
def _noting(reasons: list[str]) -> Iterator[None]:
    """One supplier's refusal leaves the others free."""
    try:
        yield
    except InputError as error:
        reasons.append(str(error))


def _joined(reasons: list[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, reasons)))[:300]


BIDDING = Registration(Bidding)
