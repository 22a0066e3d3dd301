"""What the next start must know to undo this one's commands. It is written before a device is first changed."""

import logging
from pathlib import Path

from pydantic import BaseModel, ConfigDict, ValidationError

from edge_agent.drivers.real.steering import Setting
from protocol.atomic_file import replace_file

log = logging.getLogger(__name__)


class Hold(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    normal: Setting
    last: Setting | None = None
    """Left out where it changes too often for an SD card."""


class _Content(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    version: int = 1
    holds: dict[str, Hold] = {}
    """By the name of what is steered, such as an entity. A device can be renamed without losing its own."""
    counted_kwh: dict[str, float] = {}


class Journal:
    def __init__(self, data_dir: Path | None) -> None:
        self._path = data_dir and data_dir / "steering.json"
        content, self.is_readable = _Content(), True
        try:
            if self._path and self._path.exists():
                content = _Content.model_validate_json(self._path.read_bytes())
        except (OSError, ValidationError) as error:
            self.is_readable = False
            log.warning("%s cannot be read, so devices are taken to be in their normal mode: %.200s", self._path, error)
        self.holds, self.counted_kwh = content.holds, content.counted_kwh
        self.fault = ""
        """Why the file is behind, if it is."""

    def note(self, source: str, hold: Hold | None) -> None:
        if hold != self.holds.get(source):
            self.holds.pop(source, None)
            self.holds |= {source: hold} if hold else {}
            self.save()

    def save(self) -> None:
        content = _Content.model_construct(holds=self.holds, counted_kwh=self.counted_kwh)
        try:
            if self._path:
                replace_file(self._path, content.model_dump_json().encode())
            self.fault = ""
        except OSError as error:
            self.fault = f"{self._path} cannot be written ({error.strerror})"
