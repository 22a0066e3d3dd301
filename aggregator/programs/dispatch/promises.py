"""What each home promised for a slot, and what its meter then says of the home."""

import math
from dataclasses import dataclass

from aggregator.store.track_records import TrackRecord
from hearth_runtime.slots import SLOT_HOURS
from protocol.messages import Reply, Schedule

NOTICED_KW = 0.2
"""A gateway keeps a smaller miss to itself."""
_KWH_REMEMBERED, _ERROR_WEIGHT = 10.0, 0.1
_CURTAILMENT_HALVES_SECONDS = 30 * 86400


@dataclass
class Promise:
    own_kw: float
    """By the home's first plan for the slot."""
    trust: float
    least_kw: float = -math.inf
    most_kw: float = math.inf
    promised_kw: float | None = None
    """None until the home has taken a schedule on."""
    curtailed_kw: float = 0.0
    curtailable_kw: float = 0.0

    def note_schedule(self, schedule: Schedule) -> None:
        least_kw, most_kw, self.promised_kw = schedule.min_kw[0], schedule.max_kw[0], None
        self.least_kw = -math.inf if least_kw is None else least_kw
        self.most_kw = math.inf if most_kw is None else most_kw

    def note_reply(self, reply: Reply) -> None:
        self.promised_kw = None if reply.status == "declined" else reply.expected_kw[0]

    def beyond_schedule_kw(self, kw: float) -> float:
        return kw - min(max(kw, self.least_kw), self.most_kw)

    def beyond_word_kw(self, kw: float) -> float:
        """A home that has said that it will miss its schedule has not broken its word by that."""
        if (promised_kw := self.promised_kw) is None:
            return 0.0
        return kw - min(max(kw, min(self.least_kw, promised_kw)), max(self.most_kw, promised_kw))


def updated(record: TrackRecord, promise: Promise, metered_kw: float, epoch: int) -> TrackRecord:
    """Trust fades by the energy that is asked, so an idle month neither forgives nor condemns."""
    asked_kwh, followed_kwh, error_kw, share = record.asked_kwh, record.followed_kwh, record.error_kw, 0.0
    if promise.promised_kw is not None:
        move_kw, missed_kw = promise.promised_kw - promise.own_kw, promise.beyond_word_kw(metered_kw)
        is_asked, share = abs(move_kw) > NOTICED_KW, 1.0
        if is_asked:
            # The share can be negative, so that chance errors of a home that does nothing cancel out.
            share = max(1 - abs(missed_kw) / abs(move_kw), -1) if missed_kw * move_kw < 0 else 1.0
            kept = math.exp(-(kwh := abs(move_kw) * SLOT_HOURS) / _KWH_REMEMBERED)
            asked_kwh, followed_kwh = kept * asked_kwh + kwh, kept * followed_kwh + share * kwh
        if is_asked or missed_kw or error_kw:
            unforeseen_kw = promise.beyond_word_kw(metered_kw + (1 - promise.trust) * move_kw)
            error_kw = math.sqrt((1 - _ERROR_WEIGHT) * error_kw**2 + _ERROR_WEIGHT * unforeseen_kw**2)
    kept = 0.5 ** (max(epoch - record.updated, 0) / _CURTAILMENT_HALVES_SECONDS)
    curtailed_kwh = kept * record.curtailed_kwh + max(share, 0) * promise.curtailed_kw * SLOT_HOURS
    curtailable_kwh = kept * record.curtailable_kwh + promise.curtailable_kw * SLOT_HOURS
    return TrackRecord(epoch, asked_kwh, followed_kwh, error_kw, curtailed_kwh, curtailable_kwh)
