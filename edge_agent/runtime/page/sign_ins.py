"""Keeps the page's sign-ins, and the salt of its forms' tokens, across a restart."""

import logging
import secrets
from contextlib import suppress
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from hearth_runtime.files.atomic import replace_file
from hearth_runtime.web.sessions import MemoryStore

log = logging.getLogger(__name__)


class _Content(BaseModel):
    form_salt: str = Field(min_length=32)
    sessions: dict[str, tuple[str, float]]


class SignInsFile(MemoryStore[str]):
    """A file that is lost or damaged only signs everyone out."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            content = _Content.model_validate_json(path.read_bytes())
            super().__init__(content.sessions)
            self.form_salt = content.form_salt
        except (OSError, ValidationError):
            self.form_salt = secrets.token_hex(32)
            self._save()

    def add(self, key: str, holder: str, expires: float) -> None:
        super().add(key, holder, expires)
        self._save()

    def remove(self, key: str) -> bool:
        if (was_there := super().remove(key)) and not self._save():
            # Deleting needs no room, and the file would sign this browser in again at the next start.
            with suppress(OSError):
                self._path.unlink()
        return was_there

    def _save(self) -> bool:
        try:
            replace_file(self._path, _Content(form_salt=self.form_salt, sessions=self).model_dump_json().encode())
        except OSError as error:
            log.warning("%s cannot be written (%s), so a restart may end sign-ins", self._path, error.strerror)
            return False
        return True
