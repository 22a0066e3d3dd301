"""The comfort settings that a resident can change while the gateway runs, and how far. The file stays as it is."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import time
from typing import Any, Literal

from edge_agent.devices import Device
from edge_agent.devices.comfort import ComfortPeriod
from edge_agent.devices.ev import Ev
from edge_agent.devices.heat_pump import HeatPump
from edge_agent.devices.water_heater import WaterHeater
from edge_agent.home.controls import ComfortChoice
from edge_agent.home.settings import HomeSettings
from edge_agent.timetable import WEEKDAYS

log = logging.getLogger(__name__)

_ROOM_EDGES = {"min_c": ("Coolest", 16, 26), "max_c": ("Warmest", 18, 30)}
_NARROWEST_ROOM_K, _NARROWEST_TANK_K = 1, 5
_COOLEST_WATER_C, _COOLEST_UNDISINFECTED_C, _HOTTEST_WATER_C = 40, 50, 60
_MOST_CAR_KWH = 150
_PPD_KEYS = "ppd_limit", "clothing_clo", "humidity_percent", "safe_min_c", "safe_max_c"


@dataclass(frozen=True)
class ComfortSetting:
    key: str
    label: str
    unit: Literal["°C", "kWh", "minute of the day"]
    value: float
    low: float
    high: float


class Unsafe(ValueError):
    def __init__(self, faults: dict[str, str]) -> None:
        super().__init__("; ".join(f"{key} {fault}" for key, fault in faults.items()))
        self.faults = faults


def comfort_settings_of(device: Device) -> list[ComfortSetting]:
    match device:
        # One that is kept colder than any room is a cold store, and one kept warmer a pool.
        case HeatPump() if device.max_c >= _ROOM_EDGES["max_c"][1] and device.min_c <= _ROOM_EDGES["min_c"][2]:
            return list(_room_comfort_settings(device))
        case WaterHeater():
            # Legionella thrives in a lukewarm tank that has no weekly run.
            low = min(_COOLEST_WATER_C if device.legionella_c else _COOLEST_UNDISINFECTED_C, device.min_c)
            high = max(min(_HOTTEST_WATER_C, device.max_c - _NARROWEST_TANK_K), device.min_c)
            return [ComfortSetting("min_c", "Water at least", "°C", device.min_c, low, high)]
        case Ev():
            comfort_settings = [
                ComfortSetting("needed_kwh", "Charge for each stay", "kWh", device.needed_kwh, 1, _MOST_CAR_KWH)
            ]
            if isinstance(at := device.departure, time):
                comfort_settings.append(
                    ComfortSetting("departure", "Ready by", "minute of the day", 60 * at.hour + at.minute, 0, 1439)
                )
            return comfort_settings
    return []


def setting(device: Device, values: Mapping[str, float]) -> ComfortChoice | None:
    """None if they are the file's own. Raises `Unsafe`."""
    own = _own_values(device)
    changed = {key: value for key, value in values.items() if value != own.get(key)}
    _turned(device, changed)
    return ComfortChoice(values=changed, instead_of=own) if changed else None


def in_force(device: Device, chosen: ComfortChoice | None) -> dict[str, float]:
    """The newer word counts: once the file's values for a device are edited, they hold again."""
    if chosen is None or chosen.instead_of != _own_values(device):
        return {}
    try:
        _turned(device, chosen.values)
    except ValueError:
        return {}
    return chosen.values


def with_comfort(home: HomeSettings, comfort: Mapping[str, ComfortChoice]) -> HomeSettings:
    devices = dict(home.devices)
    for name in comfort.keys() & devices.keys():
        if values := in_force(devices[name], comfort[name]):
            devices[name] = _turned(devices[name], values)
            log.info("%s: the comfort settings of the resident's page hold in place of the file's", name)
        else:
            log.info("%s: the comfort settings of the resident's page no longer fit the file, whose own hold", name)
    return home.model_copy(update={"devices": devices})


def _own_values(device: Device) -> dict[str, float]:
    return {each.key: each.value for each in comfort_settings_of(device)}


def _room_comfort_settings(pump: HeatPump) -> Iterator[ComfortSetting]:
    for key, (word, low, high) in _ROOM_EDGES.items():
        periods = {at: period for at, period in enumerate(pump.comfort) if getattr(period, key) is not None}
        for at, period in periods.items():
            yield ComfortSetting(f"{at}.{key}", f"{word}, {_when(period)}", "°C", getattr(period, key), low, high)
        yield ComfortSetting(key, f"{word}, at other times" if periods else word, "°C", getattr(pump, key), low, high)


def _when(period: ComfortPeriod) -> str:
    named = {WEEKDAYS: "", WEEKDAYS[:5]: "weekdays", WEEKDAYS[5:]: "weekends"}
    days = named.get(period.days, " ".join(period.days).title())
    hours = f"{period.start:%H:%M} to {period.end:%H:%M}" * (period.start != period.end)
    months = f"in months {', '.join(map(str, period.months))}" * bool(period.months)
    return " ".join(filter(None, (days, hours, months))) or "all day"


def _turned(device: Device, values: Mapping[str, float]) -> Device:
    if not values:
        return device
    comfort_settings, faults = {each.key: each for each in comfort_settings_of(device)}, {}
    for key, value in values.items():
        if (each := comfort_settings.get(key)) is None:
            faults[key] = "cannot be set here"
        elif not each.low <= value <= each.high:
            faults[key] = f"must be from {each.low:g} to {each.high:g} {each.unit}"
    if faults or (isinstance(device, HeatPump) and (faults := _band_faults(device, values))):
        raise Unsafe(faults)
    table: dict[str, Any] = {key: getattr(device, key) for key in device.model_fields_set if key not in _PPD_KEYS}
    table |= {key: value for key, value in values.items() if "." not in key}
    if "departure" in values:
        table["departure"] = time(*divmod(int(values["departure"]), 60))
    if isinstance(device, HeatPump):
        table["comfort"] = [
            period.model_copy(update={key: values[f"{at}.{key}"] for key in _ROOM_EDGES if f"{at}.{key}" in values})
            for at, period in enumerate(device.comfort)
        ]
    return type(device).model_validate(table)


def _band_faults(pump: HeatPump, values: Mapping[str, float]) -> dict[str, str]:
    edges_c, faults = _own_values(pump) | dict(values), {}
    for prefix in "", *(f"{at}." for at in range(len(pump.comfort))):
        cool, warm = (prefix + key if prefix + key in edges_c else key for key in _ROOM_EDGES)
        if edges_c[warm] - edges_c[cool] < _NARROWEST_ROOM_K - 1e-9:
            if cool in values:
                faults[cool] = f"must be at least {_NARROWEST_ROOM_K} °C below the warmest, {edges_c[warm]:g} °C"
            elif warm in values:
                faults[warm] = f"must be at least {_NARROWEST_ROOM_K} °C above the coolest, {edges_c[cool]:g} °C"
        elif pump.setpoint_c is not None and not edges_c[cool] <= pump.setpoint_c <= edges_c[warm]:
            key = cool if edges_c[cool] > pump.setpoint_c else warm
            faults[key] = f"must leave room for the thermostat's own {pump.setpoint_c:g} °C"
    return faults
