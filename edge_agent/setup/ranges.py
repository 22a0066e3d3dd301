"""Settings that stay within what a device's own number or thermostat can be set to."""

import math
from typing import NamedTuple

from edge_agent.devices.capabilities import LEGIONELLA_OVERSHOOT_K
from edge_agent.drivers.home_assistant.entities import State
from edge_agent.drivers.readings import KW_PER_UNIT, from_celsius
from edge_agent.drivers.steering.power_level import LEAST_CHARGING_AMPS
from edge_agent.setup.inventory import range_of, unit_of

LEGIONELLA_C = 60
# A run aims 1 K higher, so that the water is still hot enough when it ends.
_LEGIONELLA_NEEDS_C = LEGIONELLA_C + LEGIONELLA_OVERSHOOT_K
_TANK_BAND_K = 5


class TankBand(NamedTuple):
    min_c: float
    max_c: float
    legionella_c: float | None


def battery_most_kw(number: State, invert: bool) -> dict[str, float]:
    low, high = (abs(end) * KW_PER_UNIT[unit_of(number)] for end in range_of(number))
    return {"charge": low, "discharge": high} if invert else {"charge": high, "discharge": low}


def charger_amps(number: State | None, kw_per_amp: float) -> tuple[float, float]:
    """The lowest and the highest current at which a car charges."""
    low, high = range_of(number) if number else (0, math.inf)
    amps_per_unit = KW_PER_UNIT[unit_of(number)] / kw_per_amp if number and unit_of(number) != "A" else 1
    least = max(round(low * amps_per_unit, 1), LEAST_CHARGING_AMPS)
    return least, max(round(min(high * amps_per_unit, 80), 1), least)


def thermostat_range_c(thermostat: State, unit: str) -> tuple[float, float]:
    zero = from_celsius(0, unit)
    low, high = ((end - zero) / (from_celsius(1, unit) - zero) for end in range_of(thermostat, "min_temp", "max_temp"))
    return math.ceil(round(max(low, -100) * 10, 6)) / 10, math.floor(round(min(high, 100) * 10, 6)) / 10


def thermostat_mode(thermostat: State) -> str | None:
    """Nothing if it can both heat and cool, and does not show which it is used for."""
    if thermostat.state in ("heat", "cool"):
        return thermostat.state
    modes = thermostat.attributes.get("hvac_modes") or ()
    return "heat" if "cool" not in modes else "cool" if "heat" not in modes else None


def is_reversible(thermostat: State) -> bool:
    """One that is set to keep a range does both jobs at once, and only one end of the range can be steered."""
    modes = thermostat.attributes.get("hvac_modes") or ()
    keeps_range = thermostat.state in ("heat_cool", "auto") and thermostat.attributes.get("target_temp_low") is not None
    return "heat" in modes and "cool" in modes and not keeps_range


def sg_ready_tank_band(own_c: float, boost_k: float) -> TankBand:
    """The heat pump's own thermostat lets the tank cool by some degrees, and does its own disinfecting."""
    return TankBand(own_c - _TANK_BAND_K, own_c + boost_k, None)


def tank_band(low_c: float, high_c: float, has_compressor: bool) -> TankBand:
    """A tank that cannot be disinfected is kept at 50 °C or more, as far as its thermostat allows."""
    can_disinfect = high_c >= _LEGIONELLA_NEEDS_C
    max_c = min(max(55 if has_compressor else 60, low_c + _TANK_BAND_K), high_c)
    min_c = min(max(45 if can_disinfect else 50, low_c), max_c - _TANK_BAND_K)
    return TankBand(max(min_c, low_c), max_c, LEGIONELLA_C if can_disinfect else None)
