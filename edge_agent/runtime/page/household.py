"""The devices and the flow of power as a household would describe them, by what the meters show."""

from dataclasses import dataclass

from edge_agent.devices.kind import RUNNING_KW, DeviceKind
from edge_agent.runtime.page.exchange import View
from edge_agent.runtime.status import DeviceStatus
from hearth_runtime.phrases import phrase


@dataclass(frozen=True)
class Branch:
    """One side of the picture of the flow."""

    key: str
    label: str
    to_home_kw: float
    """Below zero, it takes power."""
    soc: float | None = None

    @property
    def flows(self) -> bool:
        return abs(self.to_home_kw) >= RUNNING_KW


@dataclass(frozen=True)
class Flow:
    branches: tuple[Branch, ...]
    home_kw: float


def flow(view: View) -> Flow | None:
    """None with no reading from the meter. A device with no reading counts as a part of the home."""
    if (grid_kw := view.status.grid_kw) is None:
        return None
    grid = phrase("To the grid") if grid_kw <= -RUNNING_KW else phrase("From the grid")
    branches, devices = [Branch("grid", grid, grid_kw)], view.home.devices
    has_engine = any(device.produces and not device.solar_peak_kw for device in devices.values())
    for key, label, names in (
        ("sun", phrase("Own power") if has_engine else phrase("Solar"), [n for n in devices if devices[n].produces]),
        ("battery", phrase("Battery"), [name for name in devices if devices[name].storage]),
        ("car", phrase("Car"), [name for name in devices if devices[name].charging]),
    ):
        if read := [each for name in names if (each := view.status.devices[name]).power_kw is not None]:
            soc = read[0].soc if len(read) == 1 and (read[0].car is None or read[0].car.is_plugged_in) else None
            branches.append(Branch(key, label, -sum(each.power_kw or 0.0 for each in read), soc))
    return Flow(tuple(branches), max(sum(branch.to_home_kw for branch in branches), 0))


def doing(device: DeviceKind, status: DeviceStatus) -> str:
    if status.power_kw is None:
        return phrase("No reading")
    draws, gives = status.power_kw >= RUNNING_KW, status.power_kw <= -RUNNING_KW
    if device.storage:
        return phrase("Charging") if draws else phrase("Giving power") if gives else phrase("Resting")
    if status.car:
        if draws:
            return phrase("Charging")
        if not status.car.is_plugged_in:
            return phrase("Not plugged in")
        return phrase("Plugged in") if status.car.needs_charge else phrase("Charged")
    if device.produces:
        return phrase("Making power") if gives else phrase("Making no power")
    if not draws:
        return phrase("Resting")
    if device.room and not device.room.reversible:
        return phrase("Warming the home") if device.room.mode == "heat" else phrase("Cooling the home")
    return phrase("Heating water") if device.hot_water else phrase("Running")
