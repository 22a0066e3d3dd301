"""The one place that turns a user's file into text."""

import codecs
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from protocol.errors import InputError

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 256 * 2**20


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252, and make every line end in a newline character."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                log.warning("%s is not UTF-8, and is read as Windows-1252. Letters beyond that come out wrong", path)
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path}: not a text file. Save it as UTF-8 text")


def _likely_encodings(raw: bytes) -> tuple[str, ...]:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    if raw[:2].count(0) == 1:
        return ("utf-16-le",) if raw[0] else ("utf-16-be",)
    return "utf-8-sig", "cp1252"


Content = TypeVar("Content")


class WatchedFile(Generic[Content]):
    """A file that is read again when it changes. While it is missing or broken, the last good content stays."""

    def __init__(self, path: Path, read: Callable[[], Content]) -> None:
        self._path, self._read = path, read
        self._stamp = self._modified()
        self._content = read()

    def latest(self) -> Content:
        if (stamp := self._modified()) != self._stamp:
            self._stamp = stamp
            try:
                self._content = self._read()
            except InputError as error:
                log.warning("%s; keeping what was read before", error)
        return self._content

    def _modified(self) -> tuple[int, int] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_mtime_ns, status.st_size
