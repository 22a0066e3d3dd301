"""The system operator's side: puts a need out to tender, clears the bids, and instructs the aggregators."""

import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from datetime import datetime
from typing import TypeVar

import numpy as np

from aggregator.programs.bidding.clearing import clear
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats, to_wire
from protocol.messages.load_control import Bid, Confirmation, Instruction, Tender
from protocol.transport.codec import Delivery
from protocol.transport.link import Link, LinkFactory
from protocol.transport.topics import Topics

CONNECT_SECONDS, REPEAT_SECONDS = 10, 5
Answer = TypeVar("Answer", Bid, Confirmation)


@dataclass(frozen=True)
class Award:
    offered_kw: Floats
    shed_kw: Floats
    """What is taken of the offer. Once instructed, what the aggregator has confirmed."""
    note: str


@dataclass(frozen=True)
class Outcome:
    need_kw: Floats
    price: Floats
    awards: dict[str, Award]

    @property
    def shortfall_kw(self) -> Floats:
        return np.asarray(np.maximum(self.need_kw - sum(award.shed_kw for award in self.awards.values()), 0))


def award(need_kw: Floats, bids: Mapping[str, Bid | None]) -> Outcome:
    notes, owners, prices, steps_kw = {}, [], [], []
    for fleet, bid in bids.items():
        if bid is None or any(len(step.shed_kw) != len(need_kw) for step in bid.steps):
            notes[fleet] = (
                "no bid came. Is it running, with a table [bids]?" if bid is None else "its bid has the wrong length"
            )
            continue
        notes[fleet] = bid.reason
        owners += [fleet] * len(bid.steps)
        prices += [step.price for step in bid.steps]
        steps_kw += [step.shed_kw for step in bid.steps]
    offered_kw, owner = np.array(steps_kw).reshape(-1, len(need_kw)), np.array(owners, str)
    cleared = clear(need_kw, np.array(prices), offered_kw)
    awards = {
        fleet: Award(offered_kw[owner == fleet].sum(axis=0), cleared.accepted_kw[owner == fleet].sum(axis=0), note)
        for fleet, note in notes.items()
    }
    return Outcome(need_kw, cleared.price, awards)


class SystemOperator:
    def __init__(self, links: Mapping[str, Link], wait_seconds: float) -> None:
        self._links, self._wait_seconds = links, wait_seconds

    def tender(self, start: datetime, need_kw: Floats, instructs: bool) -> Outcome:
        tender = Tender(id=secrets.token_hex(8), start=start, need_kw=to_wire(need_kw))
        bids = self._ask(tender.id, dict.fromkeys(self._links, tender), Bid)
        outcome = award(need_kw, {fleet: bids.get(fleet) for fleet in self._links})
        instructions = {
            fleet: Instruction(tender_id=tender.id, shed_kw=to_wire(won.shed_kw), price=to_wire(outcome.price, 6))
            for fleet, won in outcome.awards.items()
            if instructs and any(to_wire(won.shed_kw))
        }
        confirmations = self._ask(tender.id, instructions, Confirmation)
        for fleet in instructions:
            won, answer = outcome.awards[fleet], confirmations.get(fleet)
            if answer is None or len(answer.shed_kw) != len(need_kw):
                outcome.awards[fleet] = Award(won.offered_kw, 0 * need_kw, "it did not confirm, but may still shed")
            else:
                outcome.awards[fleet] = Award(won.offered_kw, np.array(answer.shed_kw), answer.reason)
        return outcome

    def _ask(
        self, tender_id: str, questions: Mapping[str, Tender | Instruction], kind: type[Answer]
    ) -> dict[str, Answer]:
        answers: dict[str, Answer] = {}

        def take(delivery: Delivery) -> None:
            if isinstance(delivery.message, kind) and delivery.message.tender_id == tender_id:
                answers[delivery.topic.split("/")[1]] = delivery.message

        asked_at, deadline = -np.inf, time.monotonic() + self._wait_seconds
        while (awaited := questions.keys() - answers.keys()) and (now := time.monotonic()) < deadline:
            if now - asked_at >= REPEAT_SECONDS:
                asked_at = now
                for fleet in awaited:
                    self._links[fleet].publish(Topics(fleet).from_operator(questions[fleet].type), questions[fleet])
            time.sleep(0.05)
            for link in self._links.values():
                link.deliver(take)
        return answers


@contextmanager
def system_operator(
    fleets: Mapping[str, tuple[BrokerAddress, LinkFactory]], wait_seconds: float
) -> Iterator[SystemOperator]:
    with ExitStack() as stack:
        links = {}
        for fleet, (broker, make_link) in fleets.items():
            topics, name = Topics(fleet), f"hearthgrid.{fleet}.operator"
            links[fleet] = link = make_link(broker, name, topics.from_operator("presence"), [topics.to_operator("+")])
            link.start()
            stack.callback(link.stop)
            if not link.ready.wait(CONNECT_SECONDS):
                raise InputError(f"cannot connect to the broker at {broker}. Is it running?")
        yield SystemOperator(links, wait_seconds)
