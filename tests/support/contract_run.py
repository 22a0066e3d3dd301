"""Takes hundreds of devices through their cases side by side, since most of a case is waiting for the next poll."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field
from itertools import groupby

from tests.support.brokers import Mosquitto
from tests.support.contract_cases import ROOM, device_settings
from tests.support.contract_devices import STAND_INS, Switchboard
from tests.support.contract_home_assistant import Installation
from tests.support.real_homes import Rig

_MOST_DEVICES = 64
_PATIENCE_SECONDS = 20
_COMPRESSOR_HOLD_SECONDS = 600


@dataclass
class Seen:
    """After each step, and after the release."""

    shown: list = field(default_factory=list)
    measured_kw: list = field(default_factory=list)
    temperature_c: float | None = None
    left_with: dict | None = None
    is_released: bool = False
    warnings: list = field(default_factory=list)


def _installation(case):
    """A Home Assistant shows all its thermostats in one unit."""
    return "°F" if case.unit == "°F" else "°C"


class ContractRun(ExitStack):
    def __init__(self, cases, folder):
        super().__init__()
        self._folder, self._rigs, self._rig_of, self._failed = folder, [], {}, set()
        self._devices = [STAND_INS[case.driver](case, f"d{number}") for number, case in enumerate(cases)]
        self._scripts = {device: device.script() for device in self._devices}
        self._seen = {device: Seen() for device in self._devices}

    def home_assistant(self, case):
        return self._servers[_installation(case)]

    def run(self):
        self._connect()
        self._start_homes()
        self._wait(self._is_steerable, self._report)
        for steps in zip(*(steps for _, steps in self._scripts.values()), strict=True):
            self._take(dict(zip(self._devices, steps, strict=True)))
        for device in self._devices:
            self._rig_of[device].tell(device.name, None)
        self._wait(self._is_released)
        for device, seen in self._seen.items():
            seen.left_with, seen.is_released = device.shown(), self._is_released(device)
        return {device.case: seen for device, seen in self._seen.items()}

    def _connect(self):
        self._broker = Mosquitto(self._folder)
        self._broker.start()
        self.callback(self._broker.stop)
        self.board, self._servers = Switchboard(self._broker.address), {}
        self.callback(self.board.close)
        for unit, room in ROOM.items():
            self._servers[unit] = server = Installation(unit)
            self.callback(server.close)
            server.show("sensor.room", room, unit_of_measurement=unit)
        for device in self._devices:
            device.connect(self)
            self.callback(device.close)
        self._report()

    def _start_homes(self):
        def installation(device):
            return _installation(device.case)

        self.callback(self._stop_homes)
        for unit, group in groupby(sorted(self._devices, key=installation), installation):
            devices = list(group)
            for some in (devices[at : at + _MOST_DEVICES] for at in range(0, len(devices), _MOST_DEVICES)):
                rig = Rig(
                    None,
                    self._broker.address,
                    home_assistant={"url": self._servers[unit].url, "token": "made-up"},
                    devices={
                        each.name: device_settings(each.case.kind, each.case.way, each.case.mode) for each in some
                    },
                    drivers={each.name: each.tables() for each in some},
                )
                self._rigs.append(rig)
                self._rig_of |= dict.fromkeys(some, rig)

    def _stop_homes(self):
        with ThreadPoolExecutor(len(self._rigs) or 1) as pool:
            list(pool.map(lambda rig: rig.home.stop(), self._rigs))

    def _take(self, steps):
        if any(seen.shown for seen in self._seen.values()):
            for rig in self._rigs:
                rig.skip(_COMPRESSOR_HOLD_SECONDS)
            self._report()
        for device, step in steps.items():
            self._rig_of[device].tell(device.name, step.power_kw, setpoint_c=step.setpoint_c)
            device.draw(step.power_kw)

        def has_arrived(device):
            sensed_kw, step = self._sensed_kw(device), steps[device]
            is_measured = sensed_kw is not None and abs(sensed_kw - step.power_kw) < 1e-6
            return is_measured and device.shown() == step.shown and self._rig_of[device].is_read_back(device.name)

        self._wait(has_arrived)
        for device, seen in self._seen.items():
            seen.shown.append(device.shown())
            seen.measured_kw.append(self._sensed_kw(device))
            seen.temperature_c = self._read(device).temperature_c

    def _sensed_kw(self, device):
        """The sensor's own word. In a snapshot, a confirmed setting may stand in for it."""
        return self._rig_of[device].home.sensors[device.name].values.get("power")

    def _wait(self, is_done, between=lambda _devices: None):
        """It goes on while any device gets done. The rest fail their own cases, and are not waited for again."""
        waiting, deadline = set(self._devices) - self._failed, time.monotonic() + _PATIENCE_SECONDS
        pause_seconds = 0.01
        while waiting and time.monotonic() < deadline:
            time.sleep(pause_seconds := min(2 * pause_seconds, 0.25))
            for rig in {self._rig_of[device] for device in waiting}:
                rig.home.tick()
            if done := set(filter(is_done, waiting)):
                waiting, deadline = waiting - done, time.monotonic() + _PATIENCE_SECONDS
            between(waiting)
        self._failed |= waiting
        for device in waiting:
            self._seen[device].warnings = [
                words for words in self._rig_of[device].home.warnings() if words.startswith(f"{device.name}:")
            ]

    def _report(self, devices=None):
        self.board.report()
        for device in self._devices if devices is None else devices:
            device.report()

    def _read(self, device):
        return self._rig_of[device].home.sensors[device.name].measurement()

    def _is_steerable(self, device):
        home = self._rig_of[device].home
        return not home.sensors[device.name].faults and not home.steered[device.name].fault(home.site.clock())

    def _is_released(self, device):
        return device.name not in self._rig_of[device].home.held()
