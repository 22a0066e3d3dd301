"""Tells a hybrid inverter's battery from its PV. Each maker reports the two in a way of its own."""

import struct

from edge_agent.drivers.readings import NoReading, as_number
from edge_agent.drivers.sunspec.inverter import SOLAREDGE_BATTERY, Inverter
from edge_agent.drivers.sunspec.storage import MOST_POWER, STORAGE

TRACKERS, BATTERY = 160, 802
INVERTERS, FLOAT_INVERTERS = (101, 102, 103), (111, 112, 113)
BATTERY_MODELS = {STORAGE, TRACKERS, BATTERY}
PV_MODELS = {*BATTERY_MODELS, *INVERTERS, *FLOAT_INVERTERS, SOLAREDGE_BATTERY}
_SIGN_OF_STATE = {3: -1, 4: 1}
"""Discharging and charging, in ChaSt of models 124 and 802."""
_SIGN_OF_TRACKER = {"stcha": 1, "stdischa": -1}
_STANDBY_WATTS, _IMPOSSIBLE_WATTS = 100, 1e6


def charged_percent(inverter: Inverter) -> float:
    if inverter.has(BATTERY) and (not inverter.has(STORAGE) or inverter.model(STORAGE).unsigned(8) is None):
        battery = inverter.model(BATTERY)
        return battery.scaled(battery.unsigned(11), 56, "SoC")
    storage = inverter.model(STORAGE)
    return storage.scaled(storage.unsigned(8), 22, "ChaState")


def charging_watts(inverter: Inverter) -> float:
    trackers = _trackers(inverter)
    if flows := [_sign(name) * watts for name, watts in trackers if _sign(name)]:
        return sum(flows)
    if _is_symo_hybrid(inverter, trackers):
        sign, watts = _SIGN_OF_STATE.get(inverter.model(STORAGE).unsigned(11) or 0, 0), trackers[1][1]
        if not sign and watts > _STANDBY_WATTS:
            raise NoReading(f"{inverter.name} does not say in ChaSt whether its battery charges or discharges")
        return sign * watts
    if not inverter.has(BATTERY):
        raise NoReading(f"{inverter.name} gives no battery power in model 160 or 802. Add a second table that has it")
    battery = inverter.model(BATTERY)
    watts = battery.scaled(battery.signed(47), 63, "W")
    # The standard leaves the sign of W open, so the state decides where it can.
    return _SIGN_OF_STATE.get(battery.unsigned(16) or 0, 0) * abs(watts) or -watts


def pv_watts(inverter: Inverter) -> float:
    """Before the inverter where a battery shares it. Else after it, as the meter sees it."""
    if (into_battery := _solaredge_charging_watts(inverter)) is not None:
        model = inverter.model(next(filter(inverter.has, INVERTERS), INVERTERS[-1]))
        return max(model.scaled(model.signed(31), 32, "DCW") + into_battery, 0)
    has_output = any(map(inverter.has, INVERTERS + FLOAT_INVERTERS))
    has_battery = inverter.has(BATTERY) or (inverter.has(STORAGE) and inverter.model(STORAGE).unsigned(MOST_POWER) != 0)
    if has_output and not has_battery:
        return _output_watts(inverter)
    trackers = _trackers(inverter)
    strings = [watts for name, watts in trackers if not _sign(name)]
    if strings and (not has_battery or len(strings) < len(trackers)):
        return sum(strings)
    if _is_symo_hybrid(inverter, trackers):
        return strings[0]
    if strings and not inverter.has(BATTERY):
        raise NoReading(f"{inverter.name} does not say which trackers are its battery. Read the PV by another driver")
    # Any of the trackers may be the battery, so their sum is only an upper bound.
    watts = max(_output_watts(inverter) + charging_watts(inverter), 0)
    return min(watts, sum(strings)) if strings else watts


def _trackers(inverter: Inverter) -> list[tuple[str, float]]:
    """The name and the power of each. One that is asleep gives no power, and counts as 0."""
    if not inverter.has(TRACKERS):
        return []
    model = inverter.model(TRACKERS)
    raw = [(model.text(at + 1, 8), model.unsigned(at + 11)) for at in range(10, len(model.registers) - 19, 20)]
    if all(watts is None for _, watts in raw):
        return []
    return [(name, model.scaled(watts, 4, "DCW") if watts else 0.0) for name, watts in raw]


def _sign(tracker: str) -> int:
    """A Fronius GEN24 lists the battery's two directions among the strings, as StCha and StDisCha. A string gives 0."""
    name = tracker.replace(" ", "").lower()
    return next((sign for start, sign in _SIGN_OF_TRACKER.items() if name.startswith(start)), 0)


def _is_symo_hybrid(inverter: Inverter, trackers: list[tuple[str, float]]) -> bool:
    """Its "String 2" is the battery, without a sign."""
    return inverter.product.startswith("Fronius Symo Hybrid") and len(trackers) == 2


def _solaredge_charging_watts(inverter: Inverter) -> float | None:
    if not inverter.has(SOLAREDGE_BATTERY):
        return None
    low, high = inverter.model(SOLAREDGE_BATTERY).registers
    watts = _float(high, low)
    # With no battery, the register holds no usable number.
    return watts if abs(watts) < _IMPOSSIBLE_WATTS else None


def _output_watts(inverter: Inverter) -> float:
    if (number := next(filter(inverter.has, INVERTERS + FLOAT_INVERTERS), None)) is None:
        raise NoReading(f"{inverter.name} has no inverter model (101 to 103, or 111 to 113)")
    model = inverter.model(number)
    if number in INVERTERS:
        return model.scaled(model.signed(14), 15, "W")
    if len(halves := model.registers[22:24]) < 2:
        raise NoReading(f"the device does not implement W of model {number}")
    return as_number(_float(*halves), "W")


def _float(high: int, low: int) -> float:
    return float(struct.unpack(">f", struct.pack(">2H", high, low))[0])
