"""The resident's switches, which a command, the page and Home Assistant all work."""

from collections.abc import Callable, Container, Sequence
from datetime import datetime, timedelta
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, TypeAdapter, model_validator

SwitchName = Literal["control", "paused", "opted_out", "declined"]
Switched = tuple[SwitchName, bool]
"""A switch's name, and whether it was turned on."""
WishKind = Literal["pause", "away", "warmer", "cooler", "hot-water", "charge-now", "run-now", "ready-by"]
AT_ONCE: tuple[WishKind, ...] = "hot-water", "charge-now", "run-now"
HURRIED_CAR = timedelta(hours=12)
"""For this long a car is charged at once: when it is asked for, or when it is short at a time that was asked for."""


class TimedWish(BaseModel):
    """One that ends by itself."""

    model_config = ConfigDict(frozen=True)

    kind: WishKind
    device: str = ""
    """Empty for the whole home."""
    asked_at: AwareDatetime
    until: AwareDatetime
    room_c: float | None = None

    @property
    def place(self) -> tuple[str, str]:
        """A newer wish for the same place ends the older."""
        return self.device, "warmer" if self.kind == "cooler" else self.kind

    def holds(self, now: datetime) -> bool:
        return now < self.until + (HURRIED_CAR if self.kind == "ready-by" else timedelta())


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
    wishes: tuple[TimedWish, ...] = ()
    comfort: dict[str, ComfortChoice] = {}

    @model_validator(mode="before")
    @classmethod
    def _migrated(cls, stored: Any) -> Any:
        """A file from before there were wishes has `charge_now`: when each car was asked to charge at once."""
        if not (isinstance(stored, dict) and stored.get("charge_now")):
            return stored
        asked = TypeAdapter(dict[str, AwareDatetime]).validate_python(stored["charge_now"]).items()
        wishes = [TimedWish(kind="charge-now", device=car, asked_at=at, until=at + HURRIED_CAR) for car, at in asked]
        return stored | {"wishes": wishes}

    def at(self, now: datetime) -> "Controls":
        """As the gateway is to follow them."""
        if self.left_out_until is None and not self.wishes:
            return self
        wishes = tuple(wish for wish in self.wishes if wish.holds(now))
        is_left_out = self.opted_out or (self.left_out_until is not None and now < self.left_out_until)
        is_paused = self.paused or any(wish.kind == "pause" for wish in wishes)
        return self.model_copy(update={"opted_out": is_left_out, "paused": is_paused, "wishes": wishes})

    def with_wishes(self, new: Sequence[TimedWish]) -> "Controls":
        places, controls = {wish.place for wish in new}, self
        if any(wish.kind == "pause" for wish in new):
            controls = self.model_copy(update={"paused": False})
        kept = (
            wish for wish in self.wishes if wish.place not in places and all(wish.holds(each.asked_at) for each in new)
        )
        return controls.model_copy(update={"wishes": (*kept, *new)})

    def without_wishes(self, ended: Container[TimedWish]) -> "Controls":
        return self.model_copy(update={"wishes": tuple(wish for wish in self.wishes if wish not in ended)})

    def switched(self, name: str, on: bool, now: datetime) -> "Controls":
        changes: dict[str, object] = {name: on}
        if name == "declined":
            changes = {"declined_at": now if on else None}
        if name in ("control", "paused"):
            changes["wishes"] = tuple(wish for wish in self.wishes if wish.kind != "pause")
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
