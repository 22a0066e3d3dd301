"""Keeps the set-up's answers over a restart, as when Home Assistant is restarted for a missing sensor."""

import hashlib
import logging
from pathlib import Path

from pydantic import BaseModel, ValidationError

from hearth_runtime.files.atomic import replace_file

log = logging.getLogger(__name__)


class KeptAnswers(BaseModel):
    """Tokens and passwords are left out, and are asked for again."""

    typed: dict[str, str] = {}
    seen: set[str] = set()
    asks_all: bool = False
    settings_digest: str = ""


class AnswersFile:
    def __init__(self, data_dir: Path, home_file: Path) -> None:
        self._path, self._home_file = data_dir / "set-up-answers.json", home_file

    def read(self) -> KeptAnswers | None:
        """None once the settings have changed by other means, since saving old answers would undo that."""
        try:
            kept = KeptAnswers.model_validate_json(self._path.read_bytes())
            return kept if kept.settings_digest == self._settings_digest() else None
        except (OSError, ValidationError):
            return None

    def write(self, kept: KeptAnswers) -> None:
        try:
            kept = kept.model_copy(update={"settings_digest": self._settings_digest()})
            replace_file(self._path, kept.model_dump_json().encode())
        except OSError as error:
            log.warning("%s cannot be written, so a restart loses the answers: %s", self._path, error.strerror)

    def _settings_digest(self) -> str:
        return hashlib.sha256(self._home_file.read_bytes() if self._home_file.exists() else b"").hexdigest()
