"""Which devices each kind of wish is for, and what it has them do."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from edge_agent.devices.kind import DeviceKind
from edge_agent.devices.override import Until
from edge_agent.home.controls import AT_ONCE, TimedWish, WishKind
from edge_agent.home.settings import HomeSettings


def _is_lived_in(device: DeviceKind) -> bool:
    """A cold store and a pool have no comfort settings. A unit with `setpoint_c` is left to its thermostat."""
    return device.room is not None and device.room.setpoint_c is None and bool(device.comfort_settings())


_IS_FOR: dict[WishKind, Callable[[DeviceKind], object]] = {
    "pause": lambda device: device.is_steerable,
    "away": lambda device: _is_lived_in(device) or device.hot_water,
    "warmer": _is_lived_in,
    "cooler": _is_lived_in,
    "hot-water": lambda device: device.hot_water,
    "charge-now": lambda device: device.charging,
    "run-now": lambda device: device.runs_by_the_clock,
    "ready-by": lambda device: device.charging,
}
FOR_THE_HOME: tuple[WishKind, ...] = "pause", "away"


def devices_for(home: HomeSettings, kind: WishKind) -> list[str]:
    """But none that is only measured. A simulated home has no drivers."""
    steered = [name for name in home.devices if name not in home.drivers or any(t.steering for t in home.drivers[name])]
    return [name for name in steered if _IS_FOR[kind](home.devices[name])]


def devices_of(home: HomeSettings, wish: TimedWish) -> list[str]:
    """None if its device has left the settings."""
    return [name for name in devices_for(home, wish.kind) if wish.device in ("", name)]


def with_wishes(home: HomeSettings, wishes: Iterable[TimedWish]) -> HomeSettings:
    devices = dict(home.devices)
    for wish in (each for each in wishes if each.kind != "pause"):
        moment = home.moment_at(wish.until)
        until = Until(moment.epoch, moment.local)
        for name in devices_of(home, wish):
            override = devices[name].override
            if wish.kind == "away":
                override = replace(override, away=until)
            elif wish.kind == "ready-by":
                override = replace(override, departure=until.epoch)
            elif wish.kind in AT_ONCE:
                override = replace(override, at_once=until)
            elif wish.room_c is not None:
                override = replace(
                    override, room=until, room_c=wish.room_c, room_sign=1 if wish.kind == "warmer" else -1
                )
            devices[name] = devices[name].with_override(override)
    return home.model_copy(update={"devices": devices})
