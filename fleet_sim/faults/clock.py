"""A fast clock that several processes share, and that one of them can be given wrong."""

import time
from dataclasses import dataclass, field
from datetime import datetime
from multiprocessing.sharedctypes import RawValue
from typing import Any

from protocol.slots import from_epoch

SPEED = 60
STEP_SECONDS = 0.05


@dataclass
class FastClock:
    start: float
    started_at: float = field(default_factory=time.monotonic)
    error: Any = field(default_factory=lambda: RawValue("d", 0.0))
    """In seconds. It has no lock, which a process that is killed could take with it."""

    def true_seconds(self) -> float:
        return self.start + SPEED * (time.monotonic() - self.started_at)

    def __call__(self) -> datetime:
        return from_epoch(self.true_seconds() + self.error.value)

    def another(self) -> "FastClock":
        """With an error of its own."""
        return FastClock(self.start, self.started_at)
