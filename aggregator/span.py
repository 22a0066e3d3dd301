"""A stretch of time."""

from typing import NamedTuple

from hearth_runtime.slots import from_epoch


class Span(NamedTuple):
    """In epoch seconds."""

    start: float
    end: float

    def __str__(self) -> str:
        return " to ".join(from_epoch(epoch).isoformat() for epoch in self)

    @property
    def hours(self) -> float:
        return (self.end - self.start) / 3600

    def overlaps(self, other: "Span") -> bool:
        return self.start < other.end and other.start < self.end
