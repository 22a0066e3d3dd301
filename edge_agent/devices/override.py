"""What the resident has asked of one device for a while, in place of its settings."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from hearth_runtime.settings import Section


class Until(NamedTuple):
    epoch: float = -math.inf
    local: float = -math.inf
    """Seconds since 1970 by the local clock."""


_NEVER = Until()


@dataclass(frozen=True)
class Override:
    away: Until = _NEVER
    at_once: Until = _NEVER
    """The device does its work now, whatever that costs."""
    room: Until = _NEVER
    room_c: float = 0.0
    room_sign: int = 0
    """Until `room`, it is at least (1) or at most (-1) `room_c`."""
    departure: float | None = None


class Overridable(Section):
    @cached_property
    def override(self) -> Override:
        """No field, since no settings file may give one."""
        return Override()

    def with_override(self, override: Override) -> Self:
        copy = self.model_copy()
        vars(copy)["override"] = override
        return copy
