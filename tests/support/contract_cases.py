"""The cases of the drivers' contract, and what each device must show. The figures are written out, for 230 V."""

import tomllib
from dataclasses import dataclass
from typing import NamedTuple

from pydantic import TypeAdapter

from edge_agent.devices import Device
from tests.support.homes import BATTERY
from tests.support.plans import CAR, CHP, HEAT_PUMP, PV, TANK, WASHER

DEVICES = TypeAdapter(Device)
KINDS = {
    "appliance": WASHER | {"profile_kw": [4.6]},
    "battery": BATTERY | {"charge_kw": 4.6, "discharge_kw": 9.2},
    "black_box": {"kind": "black_box", "model": "bundle", "rated_kw": 4.6, "min_soc": 0.1, "max_soc": 0.9},
    "chp": CHP | {"rated_kw": 4.6, "heat_kw": 9, "fuel_kw": 15},
    "ev": CAR | {"charge_kw": 13.8},
    "heat_pump": HEAT_PUMP | {"rated_kw": 4.6},
    "pv": PV | {"peak_kw": 4.6},
    "timed_load": {"kind": "timed_load", "rated_kw": 4.6, "hours": 4},
    "water_heater": TANK | {"rated_kw": 4.6},
}
POWER_UNITS, TEMPERATURE_UNITS = ("W", "kW", "A", "%"), ("°C", "°F")
ROOM = {"°C": 20, "°F": 68}

# The number that is found, and then each command in kW with its number, in the order of POWER_UNITS.
_ZERO = 0, 0, 0, 0
_LOAD = (4140, 4.14, 18, 90), [(3.45, (3450, 3.45, 15, 75)), (2.3, (2300, 2.3, 10, 50)), (0, _ZERO)]
_NUMBERS = {
    "battery": ((230, 0.23, 1, 5), [(0, _ZERO), (3.45, (3450, 3.45, 15, 75)), (-2.3, (-2300, -2.3, -10, -25))]),
    "ev": ((12420, 12.42, 18, 90), [(10.35, (10350, 10.35, 15, 75)), (6.9, (6900, 6.9, 10, 50)), (0, _ZERO)]),
    "pv": ((4140, 4.14, 18, 90), [(-3.45, (3450, 3.45, 15, 75)), (0, _ZERO), (-2.3, (2300, 2.3, 10, 50))]),
    "black_box": _LOAD,
    "heat_pump": _LOAD,
    "water_heater": _LOAD,
}
# The setpoint that is found, and those that make it run and rest, as commanded and as shown in °C and °F.
_SETPOINTS = {
    ("heat_pump", "heat"): ((20.5, 69), (22, (22, 72)), (19.1, (19.5, 67))),
    ("heat_pump", "cool"): ((23, 73), (22, (22, 71)), (24.3, (24, 75))),
    ("water_heater", "heat"): ((52, 126), (60, (60, 140)), (45, (45, 113))),
}
# Whether the contact is closed in the device's normal mode, and whether it is closed to make the device run.
_CONTACTS = {"mains": (True, True), "enable": (True, True), "block": (False, False), "request": (False, True)}
_RUNNING_KW = {"chp": -4.6, "ev": 13.8}


class Step(NamedTuple):
    power_kw: float
    shown: dict
    setpoint_c: float | None = None


def device_settings(kind, way, mode="heat"):
    """With what the kind itself says that it lacks for that way."""
    lacking = DEVICES.validate_python(KINDS[kind]).steerings()[way]
    band = {"min_c": 15} if way == "sg_ready" else {}
    return KINDS[kind] | band | tomllib.loads(lacking) | ({"mode": mode} if mode != "heat" else {})


@dataclass(frozen=True)
class Case:
    driver: str
    kind: str
    way: str
    unit: str = ""
    invert: bool = False
    enable: bool = False
    wired_to: str = "mains"
    mode: str = "heat"
    domain: str = ""
    """Of the entity, in Home Assistant."""

    def __str__(self):
        flags = [word for word, is_set in (("inverted", self.invert), ("gated", self.enable)) if is_set]
        mode = self.mode if self.way == "setpoint" else ""
        return "-".join(
            filter(None, (self.driver, self.kind, self.way, self.domain, mode, self.unit, self.wired_to, *flags))
        )

    @property
    def phases(self):
        return [1, 2, 3] if self.kind == "ev" else [1]

    def sensor_watts(self, power_kw):
        """A sensor is positive for production, charging and draw, unless it is inverted."""
        watts = round(1000 * (abs(power_kw) if self.kind in ("pv", "chp") else power_kw))
        return -watts if self.invert else watts

    def script(self):
        """What the device is found with, and three steps, of which the last is not its normal mode."""
        return getattr(self, f"_by_{self.way}")()

    def _by_mode(self):
        """The normal mode puts the power back as it was found."""
        sizes = {"W": (3450, 2300), "kW": (3.45, 2.3), "%": (75, 25)}[self.unit]
        modes = ("hold", 0, 0), ("charge", 3.45, sizes[0]), ("discharge", -2.3, sizes[1])
        return {"control": "normal", "power": 0}, [
            Step(kw, {"control": mode, "power": size}) for mode, kw, size in modes
        ]

    def _by_sg_ready(self):
        """The sensor shows 20 °C. The unit's own setting is 21."""
        boosted = Step(4.6, {"control": False, "boost": True}, 23)
        blocked = Step(0, {"control": True, "boost": False}, 19 if self.kind == "heat_pump" else 16)
        return {"control": False, "boost": False}, [boosted, blocked, boosted]

    def _by_power(self):
        (found, commands), at = _NUMBERS[self.kind], POWER_UNITS.index(self.unit)
        sign = -1 if self.invert and self.kind == "battery" else 1
        steps = [Step(power_kw, {"control": sign * numbers[at]}) for power_kw, numbers in commands]
        if not self.enable:
            return {"control": found[at]}, steps
        steps = [step._replace(shown=step.shown | {"enable": True}) for step in steps]
        if self.kind in ("battery", "pv"):
            return {"control": found[at], "enable": False}, steps
        return {"control": found[at], "enable": True}, [*steps[:2], Step(0, steps[1].shown | {"enable": False})]

    def _by_relay(self):
        found, to_run = _CONTACTS[self.wired_to]
        run, rest = Step(_RUNNING_KW.get(self.kind, 4.6), {"control": to_run}), Step(0, {"control": not to_run})
        return {"control": found}, [rest, run, rest] if found == to_run else [run, rest, run]

    def _by_setpoint(self):
        (found, (run_c, run), (rest_c, rest)), at = _SETPOINTS[self.kind, self.mode], TEMPERATURE_UNITS.index(self.unit)
        running = Step(4.6, {"control": run[at]}, run_c)
        return {"control": found[at]}, [running, Step(0, {"control": rest[at]}, rest_c), running]
