"""What each home has said of its units."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

from aggregator.fleet.homes import Home
from protocol.messages.load_control import ThermalModel, ThermalState, UnitReport
from protocol.transport.codec import Cause, Refusal

NAME = "load_control"
SWITCHING_CLOCK_TOLERANCE = timedelta(seconds=90)


@dataclass
class Units:
    model: ThermalModel | None = None
    state: ThermalState | None = None
    reports: dict[str, tuple[datetime, UnitReport]] = field(default_factory=dict)
    """Each unit's last report, and when it came."""


_NO_UNITS = Units()


def units_of(home: Home) -> Units:
    units: Units = home.reports.get(NAME, _NO_UNITS)
    return units


def take_report(home: Home, message: ThermalModel | ThermalState, now: datetime) -> None:
    units = home.reports.setdefault(NAME, Units())
    _check_newer(message, units.model if isinstance(message, ThermalModel) else units.state, now)
    if isinstance(message, ThermalModel):
        units.model = message
    else:
        described = units.model.units if units.model else {}
        kept = {name: known for name, known in units.reports.items() if name in described}
        units.state, units.reports = message, kept | {name: (now, report) for name, report in message.units.items()}


def _check_newer(message: ThermalModel | ThermalState, held: ThermalModel | ThermalState | None, now: datetime) -> None:
    if abs(message.sent - now) > SWITCHING_CLOCK_TOLERANCE:
        cause: Cause = "early" if message.sent > now else "late"
        raise Refusal(cause, f"the {message.type} is dated {message.sent.isoformat()}. Is the clock right?")
    if held is not None and message.sent < held.sent <= now + SWITCHING_CLOCK_TOLERANCE:
        raise Refusal("late", f"the {message.type} of {message.sent.isoformat()} was replaced by a newer one")
