"""All that passes between a simulated device and its driver."""

from collections import deque
from dataclasses import dataclass, field

from edge_agent.drivers.steering.base import Value


@dataclass
class Registers:
    reported: dict[str, tuple[Value, float]] = field(default_factory=dict)
    """Each sensor's and knob's last value, with its time. One that is missing cannot be read."""
    written: deque[tuple[str, Value]] = field(default_factory=deque)
    """Settings that the driver has sent, until the device takes them."""
