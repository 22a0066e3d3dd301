"""What the hourly round asks of a pricer, and gets back."""

from dataclasses import dataclass, field

from hearth_runtime.slots import Floats
from protocol.price_response.messages import HomeResponse
from protocol.price_response.metered import Metered

PAST_HOURS, COMING_HOURS = 180, 25
"""The coming ones begin with the hour that has begun."""


@dataclass(frozen=True)
class Round:
    hour: int
    """The one that has begun, numbered from the Unix epoch. It is step `PAST_HOURS`."""
    metered: Metered
    """With the prices that are published so far, and the newest weather."""
    wholesale: Floats
    """By home and step, as it was when each price was set."""
    coming_wholesale: Floats
    """From `hour`, for as long as it is known."""


@dataclass(frozen=True)
class Quote:
    prices: Floats
    """By home, or one row for all, for each hour of `coming_wholesale`."""
    warnings: tuple[str, ...] = ()
    expected_kw: Floats | None = None
    """Of the fleet, from the hour that has begun."""
    allowance_kw: float = 0.0
    responses: dict[str, HomeResponse] = field(default_factory=dict)
