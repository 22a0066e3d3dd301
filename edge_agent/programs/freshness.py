"""Whether a signal is still in time, by a clock that may be behind or be set back."""

from datetime import datetime, timedelta

from hearth_runtime.slots import from_epoch
from protocol.messages import MAX_SIGNAL_LIFE, Signal
from protocol.messages.load_control import Switching
from protocol.models.bundles import Manifest
from protocol.transport.codec import Delivery, Refusal

SIGNED_WITHIN = timedelta(minutes=15)
_JITTER = timedelta(seconds=2)


class SignalClock:
    """A clock that never runs backwards, so that nothing can lengthen a signal's life."""

    def __init__(self) -> None:
        self.lag = timedelta()
        """How far the home's clock is known to be behind."""
        self._last: datetime | None = None

    def time(self, now: datetime) -> datetime:
        if self._last is not None and self._last - now > _JITTER:
            self.lag += self._last - now
        self._last = now
        return now + self.lag

    def lag_by(self, delivery: Delivery, now: datetime) -> timedelta:
        """What a message for this home alone says of the lag. One that was signed long ago is refused."""
        if delivery.signed_at is None:
            return timedelta()
        if abs(ahead := delivery.signed_at - now.timestamp()) > SIGNED_WITHIN.total_seconds():
            signed = from_epoch(min(delivery.signed_at, 2**35)).isoformat()
            raise Refusal("early" if ahead > 0 else "late", f"it was signed at {signed}. Is the clock right?")
        return timedelta(seconds=max(ahead, 0))


def check_life(signal: Signal, now: datetime) -> None:
    if signal.expires > now + MAX_SIGNAL_LIFE:
        raise Refusal("early", f"signal {signal.id} would last more than two days from now")


def check_order(signal: Signal | Switching, held: Signal | Switching | None, now: datetime) -> None:
    if signal.expires <= now:
        raise Refusal("late", f"signal {signal.id} expired at {signal.expires.isoformat()}")
    if held is None:
        return
    if signal.id == held.id and now < held.expires:
        raise Refusal("repeated", f"signal {signal.id} is in force already")
    # Soon after the held signal has expired its sequence binds no longer, so a wrong one cannot block a home for ever.
    if signal.sequence <= held.sequence and now < held.expires + SIGNED_WITHIN:
        raise Refusal("late", f"signal {signal.id} was replaced by {held.id}")


def next_revision(last: int | None, now: datetime) -> int:
    """Counting from the clock keeps an answer's revision rising across a restart or the loss of the store."""
    return max(int(now.timestamp()), 0 if last is None else last + 1)


def is_newer_model(offered: Manifest, installed: Manifest | None) -> bool:
    """The broker repeats its retained model at each connection, which is no fault. An older one is."""
    if installed is not None and offered.trained_at < installed.trained_at:
        raise Refusal("late", f"model {offered.version} is older than {installed.version}")
    return offered != installed
