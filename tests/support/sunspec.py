"""A pymodbus server that is laid out like a hybrid inverter."""

import asyncio
import threading

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from fleet_sim.support.scratch import free_port
from tests.support.system import eventually, is_listening

POINTS = {"WChaMax": 2, "StorCtl_Mod": 5, "ChaState": 8, "ChaSt": 11, "OutWRte": 12, "InWRte": 13}
POINTS |= {"RvrtTms": 15, "ChaGriSet": 17}
SURPLUS_WATTS, FULL_WATTS = 1000, 5000


def model(number, length, points):
    return [number, length, *(points.get(offset, 0) & 0xFFFF for offset in range(2, length + 2))]


def text(offset, words):
    raw = words.encode().ljust(len(words) + len(words) % 2, b"\0")
    return {offset + at // 2: int.from_bytes(raw[at : at + 2]) for at in range(0, len(raw), 2)}


def common(maker, product):
    return model(1, 65, text(2, maker) | text(18, product))


def trackers(**watts):
    points = {4: -1, 8: len(watts)}
    for at, (name, power) in zip(range(10, 999, 20), watts.items(), strict=False):
        points |= text(at + 1, name.replace("_", " ")) | {at + 11: 10 * power}
    return model(160, 8 + 20 * len(watts), points)


def storage(**changes):
    points = {2: 500, 18: 1, 8: 6200, 22: -2, 12: 10000, 13: 10000, 25: -2}
    return model(124, 24, points | {POINTS[point]: value for point, value in changes.items()})


STORAGE = storage()
HYBRID = [
    common("Fronius", "Symo GEN24 5.0"),
    model(103, 50, {14: 2500}),
    trackers(MPPT1=2000, MPPT2=1500, StCha_3=1000, StDisCha_4=0),
    STORAGE,
]


class SunSpecServer:
    """Model 124 comes last. Like a Fronius, it follows new rates only when the mode is written."""

    def __init__(self, models=HYBRID, base=40000, beyond=None):
        """`beyond` has registers outside the SunSpec map, by address."""
        self.port, self.writes, self.changes = free_port(), [], {}
        self.refused, self.ignored, self.unreadable = set(), set(), set()
        """Points whose writes get an error or have no effect, and models that cannot be read."""
        self.charging_watts, self.reported_sign = SURPLUS_WATTS, None
        """With a sign, the last two trackers show what the battery does."""
        self._start, self._places, self._registers = base, {}, [0x5375, 0x6E53]
        for one in models:
            self._places[one[0]] = range(base + len(self._registers), base + len(self._registers) + len(one))
            self._registers += one
        self._registers += [0xFFFF, 0]
        self._storage = self._places[models[-1][0]].start
        self._blocks = {base: self._registers} | (beyond or {})
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_until_complete, args=(self._serve(),), daemon=True).start()
        eventually(lambda: is_listening(self.port))

    async def _serve(self):
        data = [SimData(at, values=values, datatype=DataType.REGISTERS) for at, values in self._blocks.items()]
        self._server = ModbusTcpServer(SimDevice(1, data, action=self._access), address=("127.0.0.1", self.port))
        await self._server.serve_forever()

    async def _access(self, _function, start, address, _count, registers, values):
        self._registers, self._start = registers, start
        while self.changes:
            point, value = self.changes.popitem()
            registers[self._storage + POINTS[point] - start] = value & 0xFFFF
        if values:
            return self._write(address - self._storage, values)
        if self.reported_sign:
            last, watts = self._places[160].stop - start - 9, self.reported_sign * self.charging_watts
            registers[last - 20], registers[last] = round(10 * max(watts, 0)), round(10 * max(-watts, 0))
        is_unreadable = any(address in self._places[number] for number in list(self.unreadable))
        return ExcCodes.DEVICE_FAILURE if is_unreadable else None

    def _write(self, offset, values):
        point = next(point for point in POINTS if POINTS[point] == offset)
        if point in self.refused:
            return ExcCodes.ILLEGAL_ADDRESS
        self.writes.append((offset, list(values)))
        if point in self.ignored:
            values[0] = self[point]
        if point == "StorCtl_Mod":
            least = -self["OutWRte"] if values[0] & 2 else -10000
            most = self["InWRte"] if values[0] & 1 else 10000
            self.charging_watts = min(max(SURPLUS_WATTS, least * FULL_WATTS / 10000), most * FULL_WATTS / 10000)
        return None

    def __getitem__(self, point):
        value = self._registers[self._storage + POINTS[point] - self._start]
        return value - 0x10000 if value > 0x8000 else value

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result(10)
