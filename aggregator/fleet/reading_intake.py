"""Takes in batches of readings, many to a commit, for the aggregator and for its ingest workers alike."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from aggregator.fleet.membership.plausibility import is_possible, reading_fault
from aggregator.store import Store
from aggregator.store.readings import Batch, Row, row_of
from hearth_runtime.slots import SLOT
from protocol.messages import Health, Receipt, State
from protocol.transport.codec import Refusal, encode
from protocol.transport.link import Link
from protocol.transport.topics import Topics

CLOCK_TOLERANCE = SLOT
_ANY_ID = "any"


class _Taken(NamedTuple):
    batch: Batch
    state_id: str
    has_early: bool
    has_fault: bool


class ReadingIntake:
    """For one turn: `take` each state and `store` them inside a transaction, and `confirm` once that is committed."""

    def __init__(self, store: Store, link: Link, topics: Topics, now: datetime) -> None:
        self._store, self._link, self._topics, self._now = store, link, topics, now
        self._latest_end = now + CLOCK_TOLERANCE
        self._latest_epoch = self._latest_end.timestamp()
        self._taken: list[_Taken] = []
        self._receipts: list[tuple[str, bytes]] = []

    def take(self, home: str, state: State, health: str, max_kw: float) -> None:
        """Raises a `Refusal` for a part that does not count. The rest does."""
        timely = [row for row in map(row_of, state.readings) if row.end <= self._latest_epoch]
        readings, refusal = [reading for reading in timely if is_possible(reading, max_kw)], None
        early = len(state.readings) - len(timely)
        if len(readings) < len(timely):
            # They are kept apart, in case it is the limit that is wrong.
            doubtful = [reading for reading in timely if not is_possible(reading, max_kw)]
            self._store.members.keep_doubtful(home, doubtful)
            refusal = Refusal("implausible", reading_fault(doubtful[0].grid_kw, doubtful[0].load_kw, max_kw))
        elif early:
            refusal = Refusal("early", f"{early} readings of batch {state.id} lie in the future. Is the clock right?")
        batch = Batch(home, readings, health)
        self._taken.append(_Taken(batch, state.id, bool(early), bool(refusal)))
        if refusal:
            raise refusal

    def forget(self) -> None:
        self._taken.clear()

    def store(self) -> list[tuple[str, Row | None]]:
        """Returns each home with new readings, and the newest of those where that is known."""
        if not self._taken:
            return []
        news = []
        counts = self._store.readings.add_batches([each.batch for each in self._taken], self._now)
        for (batch, state_id, _, has_fault), added in zip(self._taken, counts, strict=True):
            readings = batch.rows
            if added:
                news.append((batch.home, max(readings) if added == len(readings) else None))
            if added < len(readings) and not has_fault:
                repeated = Refusal(
                    "repeated", f"{len(readings) - added} readings of batch {state_id} were stored before"
                )
                self._link.refusals.record(self._topics.up(batch.home, "state"), repeated)
        self._receipts = list(self._written_receipts())
        return news

    def confirm(self) -> None:
        self._link.publish_receipts(self._receipts)

    def _written_receipts(self) -> Iterator[tuple[str, bytes]]:
        """The receipts differ only in the id, which needs no escaping."""
        refill = self._store.recoveries.refill(self._now)
        forms = [
            encode(Receipt(state_id=_ANY_ID, until=until, time=self._now, refill=refill)).split(_ANY_ID.encode(), 1)
            for until in (None, self._latest_end)
        ]
        for batch, state_id, has_early, _ in self._taken:
            yield self._topics.down(batch.home, "receipt"), state_id.encode().join(forms[has_early])


def health_json(state: State) -> str:
    return Health.__pydantic_serializer__.to_json(state.health).decode()
