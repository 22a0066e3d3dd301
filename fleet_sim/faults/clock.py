"""A fast clock that several processes share, and that one of them can be given wrong."""

import math
import time
from dataclasses import dataclass, field
from datetime import datetime
from multiprocessing.sharedctypes import RawValue
from typing import Any

from hearth_runtime.slots import from_epoch

SPEED = 60
STEP_SECONDS = 0.05


@dataclass
class FastClock:
    start: float
    started_at: Any = field(default_factory=lambda: RawValue("d", math.inf))
    error: Any = field(default_factory=lambda: RawValue("d", 0.0))
    """In seconds. It has no lock, which a process that is killed could take with it."""

    def set_going(self) -> None:
        """Until then the clock stands, so that a run begins at the same time on a slow machine."""
        self.started_at.value = time.monotonic()

    def true_seconds(self) -> float:
        return self.start + SPEED * max(time.monotonic() - float(self.started_at.value), 0)

    def __call__(self) -> datetime:
        return from_epoch(self.true_seconds() + self.error.value)

    def another(self) -> "FastClock":
        """The same clock, with an error of its own."""
        return FastClock(self.start, self.started_at)
