"""The comfort settings that a resident can change while the gateway runs, and how far. The file stays as it is."""

import logging
from collections.abc import Mapping

from edge_agent.devices import Device
from edge_agent.devices.capabilities import Unsafe
from edge_agent.home.controls import ComfortChoice
from edge_agent.home.settings import HomeSettings
from hearth_runtime.phrases import phrase

log = logging.getLogger(__name__)


def setting(device: Device, values: Mapping[str, float]) -> ComfortChoice | None:
    """None if they are the file's own. Raises `Unsafe`."""
    own = _own_values(device)
    changed = {key: value for key, value in values.items() if value != own.get(key)}
    _with_values(device, changed)
    return ComfortChoice(values=changed, instead_of=own) if changed else None


def in_force(device: Device, chosen: ComfortChoice | None) -> dict[str, float]:
    """The newer word counts: a value that is edited in the file holds again, and so does one that would conflict."""
    if chosen is None:
        return {}
    own = _own_values(device)
    values = {key: value for key, value in chosen.values.items() if chosen.instead_of.get(key) == own.get(key)}
    while True:
        try:
            _with_values(device, values)
        except ValueError as error:
            faults = values.keys() & (error.faults if isinstance(error, Unsafe) else ()) or values.keys()
            values = {key: value for key, value in values.items() if key not in faults}
        else:
            return values


def with_comfort(home: HomeSettings, comfort: Mapping[str, ComfortChoice]) -> HomeSettings:
    devices = dict(home.devices)
    for name in comfort.keys() & devices.keys():
        if values := in_force(devices[name], comfort[name]):
            devices[name] = _with_values(devices[name], values)
            log.info("%s: the comfort settings of the resident's page hold in place of the file's", name)
        else:
            log.info("%s: the comfort settings of the resident's page no longer fit the file, whose own hold", name)
    return home.model_copy(update={"devices": devices})


def _own_values(device: Device) -> dict[str, float]:
    return {each.key: each.value for each in device.comfort_settings()}


def _with_values(device: Device, values: Mapping[str, float]) -> Device:
    if not values:
        return device
    comfort_settings, faults = {each.key: each for each in device.comfort_settings()}, {}
    for key, value in values.items():
        if (each := comfort_settings.get(key)) is None:
            faults[key] = "cannot be set here"
        elif not each.low <= value <= each.high:
            faults[key] = phrase(
                "must be from {low:g} to {high:g} {unit}", low=float(each.low), high=float(each.high), unit=each.unit
            )
    if faults:
        raise Unsafe(faults)
    return device.with_comfort(values)
