"""The resident's switches. They are a file, so that a command, Home Assistant and the gateway all see the same."""

import logging
from collections.abc import Callable
from datetime import datetime
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ConfigDict, ValidationError

from protocol.atomic_file import replace_file

log = logging.getLogger(__name__)


class Dialled(BaseModel):
    """One device's comfort settings, by the keys of its dials."""

    model_config = ConfigDict(frozen=True)

    values: dict[str, float]
    instead_of: dict[str, float]
    """What the settings file said at the time."""


class Controls(BaseModel):
    model_config = ConfigDict(frozen=True)

    control: bool = False
    """Until it is on, the gateway only watches."""
    paused: bool = False
    """Devices are in their normal mode, and only the fuse is guarded."""
    opted_out: bool = False
    """The home follows its own plan, and no schedule or incentive."""
    declined_at: AwareDatetime | None = None
    """The incentives that were announced until then are declined."""
    turned_on_at: AwareDatetime | None = None
    """Each new value ends the changes by hand, and vouches for the clock."""
    left_out_until: AwareDatetime | None = None
    """An opt-out that ends by itself."""
    charge_now: dict[str, AwareDatetime] = {}
    """When each car was asked to charge at once."""
    comfort: dict[str, Dialled] = {}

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


class ControlsFile:
    def __init__(self, data_dir: Path) -> None:
        self._path = data_dir / "controls.json"
        self._is_broken = False
        self._unsaved: Controls | None = None

    @property
    def is_saved(self) -> bool:
        return self._unsaved is None

    def read(self) -> Controls:
        """If the file cannot be read, nothing is steered."""
        if self._unsaved is not None:
            return self._unsaved
        try:
            controls = Controls.model_validate_json(self._path.read_bytes())
        except FileNotFoundError:
            controls = Controls()
        except (OSError, ValidationError) as error:
            if not self._is_broken:
                log.warning("%s cannot be read, so the gateway only watches: %.200s", self._path, error)
            self._is_broken = True
            return Controls()
        self._is_broken = False
        return controls

    def switch(self, name: str, on: bool, now: datetime) -> None:
        self.change(lambda controls: controls.switched(name, on, now))

    def change(self, changed: Callable[[Controls], Controls]) -> None:
        """On a full disk it raises `OSError`, and the change still holds in this process."""
        self._unsaved = changed(self.read())
        replace_file(self._path, self._unsaved.model_dump_json().encode())
        self._unsaved = None
