"""The resident's switches. They are a file, so that a command, Home Assistant and the gateway all see the same."""

import logging
from datetime import datetime
from pathlib import Path

from pydantic import AwareDatetime, BaseModel, ConfigDict, ValidationError

from protocol.atomic_file import replace_file

log = logging.getLogger(__name__)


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
        """On a full disk it raises `OSError`, and the switch still holds in this process."""
        changes: dict[str, object] = {name: on}
        if name == "declined":
            changes = {"declined_at": now if on else None}
        if (name, on) == ("control", True):
            changes |= {"paused": False, "turned_on_at": now}
        self._unsaved = self.read().model_copy(update=changes)
        replace_file(self._path, self._unsaved.model_dump_json().encode())
        self._unsaved = None
