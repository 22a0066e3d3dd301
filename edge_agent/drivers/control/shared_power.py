"""Splits one heat pump's power between its rooms and its tank. The unit serves one of them at a time."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from edge_agent.drivers.readings import NoReading, Sample, Sensor
from edge_agent.drivers.table import DriverTable, Port, SteadyClock

Ports = Sequence[tuple[DriverTable, Port]]

# Nothing but the unit makes a tank rise this much in this time.
_RISE_K, _RISE_SECONDS = 0.3, 480


class _Rising:
    """Where no entity tells what the unit is doing."""

    def __init__(self, temperature: Sensor, clock: SteadyClock) -> None:
        self._temperature, self._clock = temperature, clock
        self._lows: deque[tuple[float, float]] = deque()

    def read(self) -> Sample:
        level_c, now, lows = self._temperature().value, self._clock(), self._lows
        while lows and lows[-1][1] >= level_c:
            lows.pop()
        lows.append((now, level_c))
        while lows[0][0] < now - _RISE_SECONDS:
            lows.popleft()
        return Sample(float(level_c - lows[0][1] >= _RISE_K))


def with_shared_power(pump: Ports, tank: Ports, clock: SteadyClock) -> tuple[Ports, Ports]:
    """As they are, if the tank has a power sensor of its own or the heat pump has none."""
    whole, own = _power_port(pump), _power_port(tank)
    if whole is None or (own is not None and own[0].source("power") != whole[0].source("power")):
        return pump, tank
    sensors = {role: sensor for _, port in tank for role, sensor in port.sensors.items()}
    heats_water, power = (
        sensors.get("running") or _Rising(sensors["temperature"], clock).read,
        whole[1].sensors["power"],
    )

    def part(is_water: bool) -> Port:
        def read() -> Sample:
            try:
                is_own = bool(heats_water().value) == is_water
            except NoReading:
                is_own = not is_water
            return power() if is_own else Sample(0.0)

        return replace(whole[1], sensors={"power": read}, steering=None)

    return [*pump, (whole[0], part(False))], [*tank, (whole[0], part(True))]


def _power_port(ports: Ports) -> tuple[DriverTable, Port] | None:
    return next((pair for pair in reversed(ports) if "power" in pair[1].sensors and not pair[0].guesses_power), None)
