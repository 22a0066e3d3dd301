"""Learns how long a unit takes to obey, since its settings only guess."""

from collections import deque
from statistics import median_low

MOST_MINUTES = 10
_KEPT = 5


class Delay:
    def __init__(self) -> None:
        self._seen_seconds: deque[float] = deque(maxlen=_KEPT)
        self._awaited: tuple[float, bool] | None = None
        self._last_epoch = 0.0
        self._last_wish: bool | None = None

    def minutes(self, stated_seconds: float) -> int:
        seconds = median_low(self._seen_seconds) if self._seen_seconds else stated_seconds
        return min(round(seconds / 60), MOST_MINUTES)

    def observe(self, epoch: float, running: bool, changed_share: float) -> None:
        """If it has switched since the last reading, it spent `changed_share` of that time as it is now."""
        if self._awaited is not None and running == self._awaited[1]:
            switched = epoch - changed_share * (epoch - self._last_epoch)
            if (seconds := switched - self._awaited[0]) <= 60 * MOST_MINUTES:
                self._seen_seconds.append(max(seconds, 0))
            self._awaited = None
        self._last_epoch = epoch

    def told(self, on: bool | None, running: bool, is_telling: bool) -> None:
        """`is_telling` says that nothing but this wish would switch the unit soon, and nothing would hold it back."""
        if on != self._last_wish:
            self._awaited = (self._last_epoch, on) if on is not None and on != running and is_telling else None
        self._last_wish = on
