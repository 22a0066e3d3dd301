"""A pymodbus server that is laid out like a hybrid inverter."""

import asyncio
import threading

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from fleet_sim.scratch import free_port
from tests.support.system import eventually, is_listening

POINTS = {"StorCtl_Mod": 5, "ChaState": 8, "OutWRte": 12, "InWRte": 13, "RvrtTms": 15, "ChaGriSet": 17}


def model(number, length, points):
    return [number, length, *(points.get(offset, 0) & 0xFFFF for offset in range(2, length + 2))]


def trackers(**watts):
    points = {4: -1, 8: len(watts)}
    for at, (name, power) in zip(range(10, 999, 20), watts.items(), strict=False):
        text = name.encode().ljust(16, b"\0")
        points |= {at + 1 + word: int.from_bytes(text[2 * word : 2 * word + 2]) for word in range(8)}
        points[at + 11] = 10 * power
    return model(160, 8 + 20 * len(watts), points)


STORAGE = model(124, 24, {2: 500, 18: 1, 8: 6200, 22: -2, 12: 10000, 13: 10000, 25: -2})
HYBRID = [
    model(1, 65, {}),
    model(103, 50, {14: 2500}),
    trackers(MPPT1=2000, MPPT2=1500, StCha=1000, StDisCha=0),
    STORAGE,
]


class SunSpecServer:
    def __init__(self, models=HYBRID, base=40000):
        self.port, self.writes, self.changes, self._base = free_port(), [], {}, base
        self._registers = [0x5375, 0x6E53, *(register for one in models for register in one), 0xFFFF, 0]
        self._storage = base + 2 + sum(map(len, models[:-1]))
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_until_complete, args=(self._serve(),), daemon=True).start()
        eventually(lambda: is_listening(self.port))

    async def _serve(self):
        data = SimData(self._base, values=self._registers, datatype=DataType.REGISTERS)
        self._server = ModbusTcpServer(SimDevice(1, [data], action=self._access), address=("127.0.0.1", self.port))
        await self._server.serve_forever()

    async def _access(self, _function, start, address, _count, registers, values):
        while self.changes:
            point, value = self.changes.popitem()
            registers[self._storage + POINTS[point] - start] = value & 0xFFFF
        if values:
            self.writes.append((address - self._storage, list(values)))
        self._registers, self._start = registers, start

    def __getitem__(self, point):
        value = self._registers[self._storage + POINTS[point] - getattr(self, "_start", self._base)]
        return value - 0x10000 * (value > 0x8000)

    def stop(self):
        asyncio.run_coroutine_threadsafe(self._server.shutdown(), self._loop).result(10)
