"""The settings file as the page reads and changes it. Each change is guarded, validated, and can be taken back."""

import hashlib
import hmac
import logging
import re
import secrets
import threading
import tomllib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from edge_agent.home.settings import HomeSettings
from edge_agent.setup.draft import Draft
from edge_agent.setup.edit_guard import Table, leaves, refuse_overreach
from edge_agent.setup.hidden_secrets import PLACEHOLDER, SECRET_KEYS, differs_only_in_secrets, hide, restore
from hearth_runtime.errors import InputError, file_error
from hearth_runtime.files.atomic import replace_file
from hearth_runtime.files.text import decode, read_bytes
from hearth_runtime.phrases import phrase
from hearth_runtime.settings import parse_settings, parse_toml

log = logging.getLogger(__name__)

Changes = Mapping[tuple[str, ...], Any]
"""By the keys that lead to each value. None removes it."""
_MOST_CHARACTERS, _MOST_BROKEN_LINES = 50_000, 20
_NOT_ASKED = "aggregator", "page"


class Outdated(InputError):
    """The form was opened before the file last changed."""


@dataclass(frozen=True)
class Version:
    """What a page may know of the file. Its text and table have placeholders for the secrets."""

    text: str
    table: dict[str, Any]
    """Without the lines that are not TOML."""
    stamp: str
    exists: bool
    secrets: list[str] = field(repr=False)

    @property
    def hides_all(self) -> bool:
        """False if a secret is written in a way that only a parser finds, such as with an escape in its key."""
        inline = (leaf for leaf in leaves(self.table) if leaf.keys[-1] in (*SECRET_KEYS, "text"))
        return all(not leaf.value or PLACEHOLDER.fullmatch(leaf.value) for leaf in inline)


class SettingsFile:
    """Its methods block, and raise `InputError`. Those that save say whether the file has changed."""

    def __init__(self, path: Path, data_dir: Path) -> None:
        self.path, self._previous = path, path.with_name(f"{path.name}.old")
        self._last_save = data_dir / "settings-saved"
        # A plain hash of the text would let a visitor guess at a password in it.
        self._stamp_key, self._lock = secrets.token_bytes(32), threading.RLock()

    def read(self) -> Version:
        raw = read_bytes(self.path) if (exists := self.path.exists()) else b""
        text, hidden = hide(decode(self.path, raw) if raw else "")
        stamp = hmac.new(self._stamp_key, raw, "sha256").hexdigest()[:32]
        return Version(text, _readable_part(text, self.path), stamp, exists, hidden)

    def fault(self, version: Version) -> str:
        """Why the file cannot be loaded, in words that hold no secret."""
        try:
            self._validate(version.text)
        except InputError as error:
            return str(error)
        return ""

    def save_text(self, text: str, stamp: str, trusted: Sequence[Table] = ()) -> bool:
        with self._lock:
            return self._write(self._vetted(text.replace("\r\n", "\n"), self._still(stamp), trusted))

    def save_values(self, changes: Changes, stamp: str | None = None) -> bool:
        """With no stamp, the changes apply to the file as it is now."""
        with self._lock:
            version = self.read() if stamp is None else self._still(stamp)
            self._parse(version.text)
            return self._write(self._vetted(_changed(version.text, changes), version))

    def save_lasting(self, changes: Changes) -> bool:
        """Also changes the previous version, so that taking another change back does not undo these."""
        with self._lock:
            previous = decode(self._previous, read_bytes(self._previous)) if self.can_undo() else None
            if not self.save_values(changes):
                return False
            try:
                self._last_save.unlink(missing_ok=True)
                if previous is not None:
                    replace_file(self._previous, kept := _changed(previous, changes).encode())
                    replace_file(self._last_save, _digest(kept, self.path.read_bytes()).encode())
            except OSError as error:
                log.warning("the last change can no longer be taken back: %s", error)
            return True

    def save_draft(self, draft: Draft, stamp: str, before_writing: Callable[[], None]) -> None:
        """What the questions do not ask about, the page and the sharing, stays as it is."""
        import tomlkit

        with self._lock:
            version = self._still(stamp)
            # The previous version may send the old file of that name to another address.
            names = {name: self._unused_name(name, text) for name, text in draft.secrets.items()}
            text = draft.text()
            for name, unused in names.items():
                text = text.replace(f'{{ file = "{name}" }}', f'{{ file = "{unused}" }}')
            asked = {key: table for key, table in self._parse(text).items() if key != "drivers"}
            if kept := {key: version.table[key] for key in _NOT_ASKED if key in version.table}:
                text += f"\n{tomlkit.dumps(kept)}"
            text = self._vetted(text, version, [asked])
            before_writing()
            self._write(text, {self.path.with_name(names[name]): each for name, each in draft.secrets.items()})

    def can_undo(self) -> bool:
        """Only this page's own last change, or it could bring back what the owner has since removed by hand."""
        try:
            previous = self._previous.read_bytes()
            if self._last_save.read_text() != _digest(previous, self.path.read_bytes()):
                return False
            self._validate(decode(self._previous, previous))
        except (OSError, ValueError):
            return False
        return True

    def undo(self, stamp: str) -> bool:
        with self._lock:
            self._still(stamp)
            if not self.can_undo():
                raise InputError(phrase("There is no earlier version to go back to"))
            return self._write(decode(self._previous, read_bytes(self._previous)))

    def _still(self, stamp: str) -> Version:
        if (version := self.read()).stamp != stamp:
            raise Outdated(phrase("The settings have changed since you opened this form, so nothing was saved"))
        return version

    def _parse(self, text: str) -> dict[str, Any]:
        if len(text) > _MOST_CHARACTERS:
            raise InputError(phrase("The settings are too long for this page"))
        return parse_toml(text, Path(self.path.name))

    def _validate(self, text: str) -> None:
        try:
            parse_settings(text, self.path, HomeSettings)
        except InputError as error:
            raise InputError(str(error).replace(f"{self.path}: ", "")) from None

    def _vetted(self, text: str, old: Version, trusted: Sequence[Table] = ()) -> str:
        """Faults are looked for while the secrets are hidden, so that no message can hold one."""
        refuse_overreach(table := self._parse(text), old.table, trusted)
        self._validate(text)
        restored = restore(text, old.secrets)
        with suppress(InputError):
            self._validate(restored)
            if differs_only_in_secrets(table, self._parse(restored)):
                return restored
        raise InputError(phrase("A hidden secret does not fit where it stands. Type it anew"))

    def _unused_name(self, name: str, text: str) -> str:
        names = (name if number == 1 else f"{name}-{number}" for number in count(1))
        paths = map(self.path.with_name, names)
        return next(path.name for path in paths if not path.exists() or read_bytes(path) == text.encode())

    def _write(self, text: str, beside: Mapping[Path, str] | None = None) -> bool:
        try:
            old, new, target = (
                self.path.read_bytes() if self.path.exists() else None,
                text.encode(),
                self.path.resolve(),
            )
            for path, secret in (beside or {}).items():
                replace_file(path, secret.encode())
            if new == old:
                return False
            if old is not None:
                replace_file(self._previous, old)
            replace_file(target, new)
        except OSError as error:
            raise file_error(f"{self.path}: cannot be written", error) from error
        with suppress(OSError):
            replace_file(self._last_save, b"" if old is None else _digest(old, new).encode())
        return True


def _digest(previous: bytes, present: bytes) -> str:
    return " ".join(hashlib.sha256(each).hexdigest() for each in (previous, present))


def _changed(text: str, changes: Changes) -> str:
    import tomlkit

    document = tomlkit.parse(text)
    for (*tables, key), value in changes.items():
        table: Any = document
        for name in tables:
            if name not in table:
                table[name] = {}
            table = table[name]
        if value is not None:
            table[key] = value
        elif key in table:
            del table[key]
    return document.as_string()


def _readable_part(text: str, path: Path) -> dict[str, Any]:
    """So that mending one line does not make all the others count as new."""
    lines = text.split("\n")
    for _ in range(_MOST_BROKEN_LINES):
        try:
            return parse_toml("\n".join(lines), path)
        except InputError as error:
            cause = error.__cause__
            if not (isinstance(cause, tomllib.TOMLDecodeError) and (at := re.search(r"at line (\d+)", str(cause)))):
                lines = "\n".join(lines).rstrip().split("\n")[:-1]
            else:
                lines[int(at[1]) - 1] = ""
    return {}
