"""One Modbus connection: finds the device's SunSpec models, keeps them fresh, and sends writes in order."""

import logging
import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from edge_agent.drivers.real.readings import NoReading
from edge_agent.drivers.real.table import SteadyClock
from edge_agent.drivers.real.worker import Worker
from protocol.console import require_extra

log = logging.getLogger(__name__)

POLL_SECONDS = 1
_BASES, _MARK, _END = (40000, 0, 50000), [0x5375, 0x6E53], 0xFFFF
_MOST_MODELS, _MOST_REGISTERS, _LONGEST_MODEL = 100, 120, 600
_SILENT_SECONDS = 20


@dataclass(frozen=True)
class Model:
    """Offsets count from the model's id."""

    registers: Sequence[int]

    def unsigned(self, offset: int) -> int | None:
        return self.registers[offset] if offset < len(self.registers) and self.registers[offset] != 0xFFFF else None

    def signed(self, offset: int) -> int | None:
        if offset >= len(self.registers) or self.registers[offset] == 0x8000:
            return None
        return self.registers[offset] - 0x10000 * (self.registers[offset] > 0x8000)

    def factor(self, offset: int, point: str) -> float:
        if (exponent := self.signed(offset)) is None or abs(exponent) > 10:
            raise NoReading(f"the device gives no scale factor for {point} of model {self.registers[0]}")
        return 10.0**exponent

    def scaled(self, raw: int | None, factor_offset: int, point: str) -> float:
        if raw is None:
            raise NoReading(f"the device does not implement {point} of model {self.registers[0]}")
        return raw * self.factor(factor_offset, point)

    def text(self, offset: int, count: int) -> str:
        raw = b"".join(register.to_bytes(2) for register in self.registers[offset : offset + count])
        return raw.partition(b"\0")[0].decode("latin-1")


class _Refused(NoReading):
    pass


class Inverter:
    def __init__(self, host: str, port: int, unit: int, clock: SteadyClock) -> None:
        require_extra("devices", "pymodbus")
        from pymodbus.client import ModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self.name, self._unit, self._clock = f"{host}:{port}", unit, clock
        self._client = ModbusTcpClient(host, port=port, timeout=3, retries=0)
        self.wanted: set[int] = set()
        self._places: dict[int, tuple[int, int]] = {}
        self._latest: tuple[dict[int, Model], float] = {}, -math.inf
        self._fault = f"no answer yet from {self.name}"
        self._writes: deque[list[tuple[int, int, list[int]]]] = deque(maxlen=2)
        self._worker = Worker(f"reading {self.name}", self._step, POLL_SECONDS)

    def start(self) -> None:
        self._worker.start()

    def stop(self) -> None:
        self._worker.stop()
        self._client.close()  # type: ignore[no-untyped-call]

    def models(self) -> dict[int, Model]:
        models, at = self._latest
        if self._clock() - at > _SILENT_SECONDS:
            raise NoReading(self._fault)
        return models

    def model(self, number: int) -> Model:
        if number not in (models := self.models()):
            raise NoReading(f"{self.name} has no SunSpec model {number}, only {', '.join(map(str, self._places))}")
        return models[number]

    def write(self, writes: list[tuple[int, int, list[int]]]) -> None:
        """Each has a model, an offset and values. One that fails ends the rest."""
        self._writes.append(writes)
        self._worker.wake()

    def _step(self) -> None:
        try:
            self._places = self._places or self._scan()
            while self._writes:
                self._send(self._writes.popleft())
            models = {n: Model(self._read(*place)) for n, place in self._places.items() if n in self.wanted}
            if any(model.registers[0] != number for number, model in models.items()):
                raise NoReading(f"the registers of {self.name} have moved")
            self._latest, self._fault = (models, self._clock()), f"{self.name} has stopped answering"
        except NoReading as error:
            self._fault, self._places = str(error), {}
            self._writes.clear()
            self._client.close()  # type: ignore[no-untyped-call]

    def _send(self, writes: list[tuple[int, int, list[int]]]) -> None:
        try:
            for model, offset, values in writes:
                if model in self._places:
                    self._call("write_registers", self._places[model][0] + offset, [value & 0xFFFF for value in values])
        except _Refused as error:
            log.warning("%s. Is control by Modbus allowed in its settings?", error)

    def _scan(self) -> dict[int, tuple[int, int]]:
        for base in _BASES:
            try:
                if self._read(base, 2) == _MARK:
                    break
            except _Refused:
                continue
        else:
            raise NoReading(f"{self.name} has no SunSpec map at unit {self._unit}. Check unit")
        places: dict[int, tuple[int, int]] = {}
        address = base + 2
        for _ in range(_MOST_MODELS):
            try:
                number, length = self._read(address, 2)
            except _Refused:
                break
            if number in (_END, 0) or (address + length + 2) > 0xFFFE:
                break
            places.setdefault(number, (address, min(length + 2, _LONGEST_MODEL)))
            address += length + 2
        return places

    def _read(self, address: int, count: int) -> list[int]:
        registers: list[int] = []
        for start in range(address, address + count, _MOST_REGISTERS):
            size = min(_MOST_REGISTERS, address + count - start)
            registers += self._call("read_holding_registers", start, count=size).registers
        if len(registers) != count:
            raise NoReading(f"{self.name} sends short replies")
        return registers

    def _call(self, function: str, address: int, *values: Any, **options: Any) -> Any:
        from pymodbus.exceptions import ModbusException

        try:
            reply = getattr(self._client, function)(address, *values, device_id=self._unit, **options)
        except (ModbusException, OSError):
            raise NoReading(
                f"{self.name} does not answer. Check host and unit, and turn on Modbus TCP in its settings"
            ) from None
        if reply.isError():
            raise _Refused(f"{self.name} refuses register {address} (Modbus exception {reply.exception_code})")
        return reply
