"""The resident's switches, which a command, the page and Home Assistant all work."""

from collections.abc import Callable
from datetime import datetime
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict

SwitchName = Literal["control", "paused", "opted_out", "declined"]
Switched = tuple[SwitchName, bool]
"""A switch's name, and whether it was turned on."""


class ComfortChoice(BaseModel):
    """One device's comfort settings, by their keys."""

    model_config = ConfigDict(frozen=True)

    values: dict[str, float]
    instead_of: dict[str, float]
    """What the settings file said at the time."""


class Controls(BaseModel):
    model_config = ConfigDict(frozen=True)

    control: bool = False
    """Until it is on, the gateway only watches."""
    paused: bool = False
    """Devices are told to return to their normal mode, and only the fuse is guarded."""
    opted_out: bool = False
    """The home follows its own plan, and no signal from the fleet."""
    declined_at: AwareDatetime | None = None
    """The paid offers that were announced until then are declined."""
    turned_on_at: AwareDatetime | None = None
    """Each new value ends the changes by hand, and vouches for the clock."""
    left_out_until: AwareDatetime | None = None
    """An opt-out that ends by itself."""
    charge_now: dict[str, AwareDatetime] = {}
    """When each car was asked to charge at once."""
    comfort: dict[str, ComfortChoice] = {}

    def at(self, now: datetime) -> "Controls":
        """As the gateway is to follow them."""
        is_left_out = self.left_out_until is not None and now < self.left_out_until
        return self.model_copy(update={"opted_out": True}) if is_left_out else self

    def switched(self, name: str, on: bool, now: datetime) -> "Controls":
        changes: dict[str, object] = {name: on}
        if name == "declined":
            changes = {"declined_at": now if on else None}
        if name == "opted_out":
            changes["left_out_until"] = None
        if (name, on) == ("control", True):
            changes |= {"paused": False, "turned_on_at": now}
        return self.model_copy(update=changes)

    @property
    def steers(self) -> bool:
        return self.control and not self.paused

    @property
    def mode(self) -> str:
        return "steering" if self.steers else "paused" if self.control else "watching"


STEERING = Controls(control=True)


class ControlsInMemory:
    """Holds the switches for a gateway with no data directory. `ControlsFile` also stores them."""

    def __init__(self, controls: Controls) -> None:
        self._controls = controls

    @property
    def fault(self) -> str:
        """Why a restart would lose a change that ought to last, or nothing."""
        return ""

    def read(self) -> Controls:
        return self._controls

    def switch(self, name: str, on: bool, now: datetime) -> None:
        self.change(lambda controls: controls.switched(name, on, now))

    def change(self, changed: Callable[[Controls], Controls]) -> None:
        """The change holds in this process even if it cannot be stored."""
        self._controls = changed(self.read())

    def save(self) -> None:
        """Tries again to store what could not be stored."""
