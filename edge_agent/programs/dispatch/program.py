"""Offers the home's flexibility with each plan, and answers and follows the schedules that come back."""

from collections.abc import Iterable
from datetime import datetime, timedelta

import numpy as np
from pydantic import TypeAdapter

from edge_agent.home.controls import Controls
from edge_agent.home.settings import HomeSettings, Membership
from edge_agent.programs.dispatch.description import Description, describe
from edge_agent.programs.dispatch.following import Following
from edge_agent.programs.dispatch.offers import (
    make_decline,
    make_offer,
    make_rigid_offer,
    private_offer,
    private_rigid_offer,
)
from edge_agent.programs.freshness import check_life, check_order, next_revision
from edge_agent.programs.program import BoundedPlan, Cycle, HomeProgram, MemberHome, OwnPlan, Share, slot_means_kw
from edge_agent.snapshot import Snapshot
from edge_agent.store.kept import Kept
from hearth_runtime.phrases import phrase
from hearth_runtime.slots import SLOT_HOURS, slot_of, start_of
from protocol.messages import Message, Offer, Release, Reply, Schedule
from protocol.models.devices.bundle import ModelRequest

FRESH_FOR = timedelta(seconds=45)
"""A schedule that arrives this soon after the offer is weighed against the same forecast."""
WAIT_FOR_SCHEDULE = timedelta(seconds=30)
"""At a slot's start, devices go on as they were for at most this long. A start cannot always be taken back."""
_SIGNAL = Kept[Schedule | Release]("signal", TypeAdapter(Schedule | Release))


class HomeDispatch(HomeProgram):
    takes = Schedule, Release, ModelRequest
    sets_clock = Schedule, Release

    def __init__(self, member: MemberHome) -> None:
        super().__init__(member)
        self._signal = _SIGNAL.read(member.store)
        self.schedule: Schedule | None = None
        """The one in force at the last cycle. One that starts later is planned for already."""
        self._own: OwnPlan | None = None
        self._description = Description()
        self._following: Following | None = None
        self._reply: Reply | None = None
        self._is_reply_outdated = False

    def take(self, message: Message, now: datetime) -> bool:
        if isinstance(message, Schedule | Release):
            check_life(message, now)
            check_order(message, self._signal, now)
            self._signal = message
            _SIGNAL.save(self.member.store, message)
        elif isinstance(message, ModelRequest):
            for described in self._description.devices.values():
                if described.model.id == message.model and described.model.bundle not in self.outgoing:
                    self.outgoing.append(described.model.bundle)
        return False

    def needs_cycle(self, now: datetime) -> bool:
        return self._in_force(now) is not self.schedule

    def start_cycle(self, now: datetime) -> None:
        self.schedule = self._in_force(now)

    def needs_plan(self, cycle: Cycle) -> bool:
        return self._owes_reply and self._own is not None and self._own.age(cycle.snapshot.time) > FRESH_FOR

    def note_plan(self, cycle: Cycle, own: OwnPlan, is_revision: bool) -> None:
        outlook, membership = own.outlook, self.member.membership
        refusal = self._refusal(cycle)
        self._description = Description() if refusal else describe(cycle.home, membership, own.plan, outlook)
        self._own, self._following, self._is_reply_outdated = own, None, is_revision
        self.warnings = self._description.misfits
        if not cycle.controls.steers:
            self.outgoing.append(self._rigid_offer(own, cycle.snapshot))
            return
        rng = np.random.default_rng(outlook.slot)
        learned = {name: described.offered(rng) for name, described in self._description.devices.items()}
        offer = make_offer(own.plan, outlook, not self._objection(cycle), learned)
        first_share = float(outlook.horizon.hours[0]) / SLOT_HOURS
        self.outgoing.append(offer if membership.share_load else private_offer(offer, first_share))

    def awaits_signal(self, cycle: Cycle) -> bool:
        if self.schedule is None or self._following or self._owes_reply or self._objection(cycle):
            return False
        slot_start = start_of(slot_of(now := cycle.snapshot.time))
        return cycle.aggregator_online and self.schedule.start < slot_start and now < slot_start + WAIT_FOR_SCHEDULE

    def alternative(self, cycle: Cycle) -> BoundedPlan | None:
        schedule, own, snapshot = self.schedule, self._own, cycle.snapshot
        if schedule is None or own is None:
            self._following = None
        elif reason := self._objection(cycle):
            self._following = None
            if self._owes_reply or not self._has_declined:
                expected_kw = slot_means_kw(own.plan, own.outlook)
                if not cycle.controls.steers:
                    expected_kw = np.array(self._rigid_offer(own, snapshot).planned_kw)
                self._answer(make_decline(schedule, self._revision(snapshot), expected_kw, own.outlook.slot, reason))
        elif self._following is None or self._following.schedule.id != schedule.id:
            self._following = Following(cycle.home, schedule, own, self._description)
            if self._owes_reply:
                self._answer(self._following.reply(self._revision(own.outlook.snapshot)))
        self._is_reply_outdated = False
        return self._following.planned if self._following else None

    def is_broken_by(self, cycle: Cycle, slot_mean_kw: float) -> bool:
        """For the slot's mean, or for a device that the guard keeps from its profile."""
        if (following := self._following) is None or self._reply is None:
            return False
        return following.is_missed_by(slot_mean_kw) or bool(
            following.countered_kw(cycle.snapshot).keys() - self._reply.counter_offer.keys()
        )

    def withdraw(self, snapshot: Snapshot, reason: str) -> None:
        slot, expected_kw = slot_of(snapshot.time), np.array([snapshot.meter.power_kw or 0.0])
        own, self._own, self._following, self._description = self._own, None, None, Description()
        if own is not None:
            self.outgoing.append(offer := self._rigid_offer(own, snapshot))
            slot, expected_kw = own.outlook.slot, np.array(offer.planned_kw)
        self._is_reply_outdated = False
        if self.schedule is not None and (self._owes_reply or not self._has_declined):
            self._answer(make_decline(self.schedule, self._revision(snapshot), expected_kw, slot, reason))

    def expiries(self, now: datetime) -> Iterable[datetime]:
        return [self.schedule.expires - self.member.clock.lag] if self.schedule else []

    def status(self, controls: Controls, now: datetime) -> dict[str, object]:
        if self.schedule is None or controls.opted_out or not controls.steers:
            return {}
        return {"schedule_expires": self.schedule.expires.astimezone(self.member.home.zone)}

    @classmethod
    def shares(cls, home: HomeSettings, membership: Membership) -> list[Share]:
        uses_models = membership.flexibility == "learned" or any(each.own_model for each in home.devices.values())
        ranges = phrase(
            "The fleet may shift when devices run, within your limits. It gets the plan and range of each battery, "
            "car and store of heat, and the answers to its schedules."
        )
        rough_ranges = phrase(
            "The fleet may shift when devices run, within your limits. It gets the rough range of each battery, "
            "car and store of heat, and the answers to its schedules."
        )
        models = phrase("Each learned device's name, model, ratings, charge or temperature, limits and forecasts.")
        follows, obstacle = membership.follow_schedules, ""
        if not (may_send := follows and membership.share_load):
            obstacle = phrase("These are sent only while “Household use” and “Flexibility” are both on.")
        elif any(each.own_model for each in home.devices.values()):
            obstacle = phrase("A device here is known only by its model, which is sent while “Flexibility” is on.")
        return [
            Share(
                phrase("Flexibility"), ranges if membership.share_load else rough_ranges, follows, "follow_schedules"
            ),
            Share(
                phrase("Device models"), models, uses_models and may_send, "flexibility", obstacle, "learned", "ranges"
            ),
        ]

    def _in_force(self, now: datetime) -> Schedule | None:
        now = self.member.clock.time(now)
        return self._signal if isinstance(self._signal, Schedule) and now < self._signal.expires else None

    def _refusal(self, cycle: Cycle) -> str:
        """Why the resident has no schedule followed, or nothing."""
        if not cycle.controls.steers:
            return "the home is not being steered"
        follows = self.member.membership.follow_schedules and not cycle.controls.opted_out
        return "" if follows else "the resident follows no schedules"

    def _objection(self, cycle: Cycle) -> str:
        """The refusal, or else the models that do not fit their devices."""
        return self._refusal(cycle) or "; ".join(self._description.misfits)[:300]

    def _rigid_offer(self, own: OwnPlan, snapshot: Snapshot) -> Offer:
        offer = make_rigid_offer(own.plan, own.outlook, snapshot.time)
        return offer if self.member.membership.share_load else private_rigid_offer(offer, snapshot.meter.power_kw)

    @property
    def _owes_reply(self) -> bool:
        if self.schedule is None:
            return False
        return self._is_reply_outdated or self._reply is None or self._reply.signal_id != self.schedule.id

    @property
    def _has_declined(self) -> bool:
        return self._reply is not None and self._reply.status == "declined"

    def _revision(self, snapshot: Snapshot) -> int:
        return next_revision(self._reply.revision if self._reply else None, snapshot.time)

    def _answer(self, reply: Reply) -> None:
        self._reply = reply
        self.outgoing.append(reply)
