"""Passes a command to the driver only when something changed or its command is about to lapse."""

import logging
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

from edge_agent.cycle.guard import Permit
from edge_agent.snapshot import DEADBAND_KW, Command, Driver

log = logging.getLogger(__name__)

_SAME_KW = 0.03


class Writer:
    def __init__(self, driver: Driver, devices: Iterable[str], cycle_seconds: int) -> None:
        self._driver, self._devices = driver, tuple(devices)
        # If the gateway dies, this is how long a device carries on unwatched.
        self._lifetime = timedelta(seconds=max(120, 3 * cycle_seconds))
        # A device that is not listed is in an unknown state, as all are at the start.
        self._written: dict[str, Command | None] = {}

    def write(self, permits: Mapping[str, Permit], now: datetime, until: datetime | None = None) -> None:
        """No command lasts beyond `until`, so that none outlives the signal behind it if the gateway dies."""
        latest = min(now + self._lifetime, until or now + self._lifetime)
        for name in self._devices:
            permit, expires = permits.get(name), latest
            if permit is not None and permit.safe_seconds < (latest - now).total_seconds():
                expires = now + timedelta(seconds=permit.safe_seconds)
            if name in self._written and self._still_serves(self._written[name], permit, now, expires):
                continue
            command = None if permit is None else _command(permit, expires)
            self._written.pop(name, None)
            try:
                self._driver.write(name, command, now)
            except Exception as error:
                log.warning("could not command %s: %s", name, error)
            else:
                self._written[name] = command

    def _still_serves(self, running: Command | None, permit: Permit | None, now: datetime, expires: datetime) -> bool:
        if running is None or permit is None:
            return running is None and permit is None
        return (
            (running.expires == expires or now + self._lifetime / 2 < running.expires < expires)
            and abs(running.power_kw - permit.power_kw) <= _SAME_KW
            and (running.power_kw == 0) == (permit.power_kw == 0)
            and all(permit.min_kw <= kw <= permit.max_kw for kw in running.tolerated_kw or ())
            and (running.setpoint_c, running.follows_meter_kw) == (permit.setpoint_c, permit.follows_meter_kw)
        )


def _command(permit: Permit, expires: datetime) -> Command:
    """A driver's deadband must not keep a setting that the guard has ruled out."""
    power_kw = permit.power_kw
    tolerated_kw = max(permit.min_kw, power_kw - DEADBAND_KW), min(permit.max_kw, power_kw + DEADBAND_KW)
    return Command(power_kw, expires, permit.setpoint_c, permit.follows_meter_kw, tolerated_kw, permit.is_exempt)
