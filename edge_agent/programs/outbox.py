"""Sends stored readings one batch at a time, and forgets a batch only when the aggregator has stored it."""

import logging
import secrets
from collections.abc import Callable
from datetime import datetime, timedelta

from edge_agent.store import Store
from protocol.messages import MAX_READINGS, Health, Receipt, State
from protocol.transport.codec import Refusal

log = logging.getLogger(__name__)

RESEND_AFTER, _SOON = timedelta(seconds=60), timedelta(seconds=10)
_REFILL_KEY = "refill"


class Outbox:
    def __init__(self, store: Store, share_load: bool) -> None:
        self._store, self._share_load = store, share_load
        self._unconfirmed: State | None = None
        self._sent_at: datetime | None = None
        self._is_probe = False
        self.repeats = 0

    def due(
        self, now: datetime, health: Callable[[], Health], has_news: bool = False, is_probe: bool = False
    ) -> State | None:
        """With `has_news` or `is_probe` a batch goes out even if it is empty, but a probe only once a minute."""
        self._is_probe = is_probe
        if self._sent_at is not None and timedelta() <= now - self._sent_at < RESEND_AFTER:
            return None
        # A resend keeps its id, so that a receipt which is merely slow still counts.
        if self._unconfirmed is None:
            readings = self._store.unsent(MAX_READINGS, self._share_load, now.timestamp())
            if not (readings or has_news or is_probe):
                return None
            self._unconfirmed = State(id=secrets.token_hex(8), readings=readings, health=health())
        else:
            self.repeats += 1
        self._sent_at = now
        return self._unconfirmed

    def resend_now(self) -> None:
        self._sent_at = None

    def resend_soon(self, now: datetime) -> None:
        """Unless a receipt is on its way."""
        if self._sent_at is not None:
            self._sent_at = min(self._sent_at, now - RESEND_AFTER + _SOON)

    def confirm(self, receipt: Receipt) -> None:
        if self._unconfirmed is None or receipt.state_id != self._unconfirmed.id:
            raise Refusal("repeated", f"batch {receipt.state_id} is not waiting for a receipt")
        readings = self._unconfirmed.readings
        stored = [reading for reading in readings if receipt.until is None or reading.end <= receipt.until]
        self._store.confirm_sent(stored)
        self._unconfirmed, self.repeats = None, 0
        if len(stored) == len(readings) and not self._is_probe:
            self._sent_at = None
        if (refill := receipt.refill) and self._store.recall(_REFILL_KEY) != refill.id.encode():
            log.info("the aggregator has lost readings, and gets those since %s again", refill.since.isoformat())
            self._store.queue_again(refill.since)
            self._store.keep(_REFILL_KEY, refill.id.encode())
