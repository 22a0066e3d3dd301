"""The sensors of one device or meter, as the gateway may use them: signed, fresh, and bridged over a short gap."""

import math
from collections.abc import Sequence

from edge_agent.drivers.control.charge_level import ChargeLevel
from edge_agent.drivers.readings import (
    GRID_STALE_SECONDS,
    IDLE_KW,
    LEVEL_STALE_SECONDS,
    PHASE_ROLES,
    POWER_STALE_SECONDS,
    NoReading,
    Role,
    Sensor,
)
from edge_agent.drivers.table import DriverTable, Port, Subject
from edge_agent.snapshot import Measurement
from protocol.messages import MAX_POWER_KW

GRID_HOLD_SECONDS, HOLD_SECONDS = 20, 60
# Many inverters go off the network when the sun sets.
_NIGHT_SECONDS = 20 * 3600
_LONGEST_STEP_SECONDS = 300
_PLAUSIBLE: dict[Role, tuple[float, float, str]] = {
    "power": (-MAX_POWER_KW / 10, MAX_POWER_KW / 10, "kW"),
    "soc": (0, 1, "of its capacity"),
    "temperature": (-70, 120, "°C"),
}


class Sensors:
    def __init__(
        self, subject: Subject, ports: Sequence[tuple[DriverTable, Port]], counted_kwh: float, cycle_seconds: int
    ) -> None:
        """Where two tables give the same reading, the later one is used, unless it only guesses."""
        self._subject, self._longest_step_seconds = subject, max(_LONGEST_STEP_SECONDS, cycle_seconds)
        self._sensors: dict[Role, tuple[DriverTable, Sensor]] = {
            role: (table, sensor) for table, port in ports for role, sensor in port.sensors.items()
        }
        for table, port in ports:
            if "power" in port.sensors and not table.guesses_power:
                self._sensors["power"] = table, port.sensors["power"]
        self._good: dict[Role, tuple[float, float]] = {}
        self.values: dict[Role, float] = {}
        self.faults: dict[Role, str] = dict.fromkeys(self._sensors, "not read yet")
        self.counted_kwh = counted_kwh
        """Counted here, since a device's own register is too coarse or too late for a step of seconds."""
        self._read_at: float | None = None
        self._charge: ChargeLevel | None = None
        if subject.device and subject.device.storage and self.has("soc"):
            self._charge = ChargeLevel(subject.device.storage, self.source("soc"))

    def has(self, role: Role) -> bool:
        return role in self._sensors

    def source(self, role: Role) -> str:
        return self._sensors[role][0].source(role)

    @property
    def guesses_power(self) -> bool:
        return "power" in self._sensors and self._sensors["power"][0].guesses_power

    def read(self, now: float) -> None:
        if self._read_at is not None and now - self._read_at <= self._longest_step_seconds:
            power_kw, hours = self.values.get("power", 0.0), (now - self._read_at) / 3600
            self.counted_kwh += power_kw * hours
            if self._charge:
                self._charge.count(power_kw, hours)
        self._read_at, values, faults = now, {}, {}
        for role in self._sensors:
            try:
                values[role] = self._fresh(role)
                self._good[role] = values[role], now
            except NoReading as error:
                value, at = self._good.get(role, (0.0, -math.inf))
                if now - at <= self._hold_seconds(role, value):
                    values[role] = value if now - at <= HOLD_SECONDS else 0.0
                else:
                    faults[role] = str(error)
        self.values, self.faults = values, faults

    def measurement(self) -> Measurement:
        power_kw, ready = self.values.get("power"), self.values.get("ready")
        return Measurement(
            power_kw,
            None if power_kw is None else self.counted_kwh,
            self.values.get("soc"),
            self.values.get("temperature"),
            None if ready is None else bool(ready),
            cools=bool(self.values["cooling"]) if "cooling" in self.values else None,
        )

    def import_amps(self, phase_count: int, volts: float) -> list[float] | None:
        """For each phase. With no reading of the phases, they are taken to be even."""
        power_kw, amps = self.values.get("power"), [self.values.get(role) for role in PHASE_ROLES[:phase_count]]
        if len(known := [value for value in amps if value is not None]) < phase_count:
            return None if power_kw is None else [power_kw * 1000 / volts / phase_count] * phase_count
        if power_kw is None or min(known) < 0 < max(known):
            return known
        # Currents may come with no sign. They then flow the way that the power does.
        return [math.copysign(value, power_kw) for value in known]

    def _fresh(self, role: Role) -> float:
        table, sensor = self._sensors[role]
        value, age_seconds = sensor()
        low, high, unit = _PLAUSIBLE.get(role, (-math.inf, math.inf, ""))
        if not low <= value <= high:
            raise NoReading(f"{table.source(role)} gives {value:g} {unit}, which cannot be. Is its unit right?")
        if age_seconds > self._stale_seconds(role, value, table):
            raise NoReading(
                f"{table.source(role)} has had no new value for {age_seconds / 60:.0f} min. "
                "If that is usual, raise stale_seconds"
            )
        if role == "soc" and self._charge:
            return self._charge.refine(value)
        device = self._subject.device
        if role == "power" and table.invert != bool(device and device.produces):
            return -value + 0.0
        return -value if role in PHASE_ROLES and table.invert else value

    def _stale_seconds(self, role: Role, value: float, table: DriverTable) -> float:
        if role in ("ready", "running", "cooling") or (
            role == "power" and abs(value) < IDLE_KW and not self._subject.is_grid
        ):
            return math.inf
        if role in ("soc", "temperature"):
            return max(table.stale_seconds or 0, LEVEL_STALE_SECONDS)
        return table.stale_seconds or (GRID_STALE_SECONDS if self._subject.is_grid else POWER_STALE_SECONDS)

    def _hold_seconds(self, role: Role, value: float) -> float:
        if (device := self._subject.device) and device.solar_peak_kw and abs(value) < IDLE_KW:
            return _NIGHT_SECONDS
        return GRID_HOLD_SECONDS if self._subject.is_grid else HOLD_SECONDS
