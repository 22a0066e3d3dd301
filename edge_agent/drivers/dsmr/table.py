"""`type = "dsmr"`: the P1 port of a Dutch or Belgian smart meter.

Telegrams are parsed here because dsmr-parser depends on a package that has no wheel. The tests compare the two.
"""

import errno
import math
import re
import time
from functools import partial
from typing import Any, Literal

from edge_agent.drivers.readings import KW_PER_UNIT, PHASE_ROLES, NoReading, Role, Sample
from edge_agent.drivers.table import DriverContext, DriverTable, Port, SteadyClock, Subject
from edge_agent.drivers.worker import Worker
from hearth_runtime.process.commands import require_extra

MAX_TELEGRAM_BYTES = 16 * 1024
_SILENT_SECONDS, _REOPEN_SECONDS = 25, 2
_TELEGRAM = re.compile(rb"(/[^/!]*!)([0-9A-Fa-f]{0,4})\r?\n")
_VALUE = re.compile(r"^1-0:(\d{1,3})\.7\.0\((\d{1,9}(?:\.\d{1,9})?)\*(kW|W|A|V)\)", re.MULTILINE)


def crc16(content: bytes) -> int:
    crc = 0
    for byte in content:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 * (crc & 1)
    return crc


def parse_telegram(body: bytes, checksum: bytes | None, volts: float) -> dict[Role, float]:
    """`body` runs from `/` to `!`. A meter of version 2 or 3 sends no checksum."""
    # A network bridge or a saved log may have changed the line ends.
    as_sent = re.sub(rb"\r?\n", b"\r\n", body)
    if checksum is not None and (not checksum or int(checksum, 16) != crc16(as_sent)):
        raise NoReading("its telegrams fail their checksum. Check the cable, and version")
    found = {
        int(code): float(number) * KW_PER_UNIT.get(unit, 1)
        for code, number, unit in _VALUE.findall(body.decode("latin-1"))
    }
    if 1 not in found:
        raise NoReading("its telegrams have no power (1-0:1.7.0)")
    values: dict[Role, float] = {"power": found[1] - found.get(2, 0)}
    for role, code in zip(PHASE_ROLES, (21, 41, 61), strict=True):
        # Most meters cut the current down to whole amperes, and power misses what is reactive.
        if code in found or code + 10 in found:
            kw = found.get(code, 0) - found.get(code + 1, 0)
            amps = max(abs(kw) * 1000 / (found.get(code + 11) or volts), found.get(code + 10, 0))
            values[role] = math.copysign(amps, kw if code in found else values["power"])
    return values


class P1Meter:
    def __init__(self, port: str, is_old: bool, volts: float, clock: SteadyClock) -> None:
        require_extra("devices", "serial")
        self._name, self._is_old, self._volts, self._clock = port, is_old, volts, clock
        self._serial: Any = None
        self._buffer = b""
        self._latest: tuple[dict[Role, float], float] = {}, -math.inf
        self._fault = f"no telegram has come on {port}. Check the cable, and that the meter's P1 port is enabled"
        self._worker = Worker("reading the P1 meter", self._listen, 0)

    def start(self) -> None:
        self._worker.start()

    def stop(self) -> None:
        self._worker.stop()
        if self._serial is not None:
            self._serial.close()

    def read(self, role: Role) -> Sample:
        values, at = self._latest
        if self._clock() - at > _SILENT_SECONDS:
            raise NoReading(self._fault)
        if role not in values:
            raise NoReading(f"the meter reports nothing for phase {role[1]}. Is grid.phases right?")
        return Sample(values[role])

    def _listen(self) -> None:
        try:
            self._serial = self._serial or self._open()
            self._buffer += self._serial.read(self._serial.in_waiting or 1)
        except (OSError, ValueError) as error:
            self._fault = _explained(error, self._name)
            if self._serial is not None:
                self._serial.close()
            self._serial = None
            time.sleep(_REOPEN_SECONDS)
            return
        while telegram := _TELEGRAM.search(self._buffer):
            self._buffer = self._buffer[telegram.end() :]
            try:
                values = parse_telegram(telegram[1], None if self._is_old else telegram[2], self._volts)
                self._latest, self._fault = (values, self._clock()), f"telegrams on {self._name} have stopped"
            except NoReading as error:
                self._fault = f"{self._name}: {error}"
        if len(self._buffer) > MAX_TELEGRAM_BYTES:
            self._buffer, self._fault = b"", f"what comes on {self._name} is no telegram. Is version right?"

    def _open(self) -> Any:
        import serial

        line = 115200, serial.EIGHTBITS, serial.PARITY_NONE
        if self._is_old:
            line = 9600, serial.SEVENBITS, serial.PARITY_EVEN
        return serial.serial_for_url(self._name, *line, timeout=0.5, exclusive=True)


def _explained(error: Exception, port: str) -> str:
    advice = {
        errno.ENOENT: "there is no such port. `ls /dev/serial/by-id` lists them",
        errno.EACCES: "permission denied. Add this user to the group dialout",
        errno.EAGAIN: "another program is reading it, perhaps the running gateway",
    }
    return f"cannot read {port}: {advice.get(getattr(error, 'errno', 0), error)}"


class DsmrTable(DriverTable):
    type: Literal["dsmr"]
    port: str = "/dev/ttyUSB0"
    version: Literal[2, 3, 4, 5] = 5

    def roles(self, subject: Subject) -> set[Role]:
        return {"power", *(PHASE_ROLES if self.version >= 4 else ())}

    def source(self, role: Role | Literal["steering"]) -> str:
        return f"the meter on {self.port}"

    def steering_fault(self, subject: Subject) -> str:
        return self._unless_one_of()

    def open(self, subject: Subject, site: DriverContext) -> Port:
        meter = site.shared(("dsmr", self.port), lambda: P1Meter(self.port, self.version < 4, site.volts, site.clock))
        unused = PHASE_ROLES[site.phase_count :]
        return Port({role: partial(meter.read, role) for role in self.roles(subject) if role not in unused})
