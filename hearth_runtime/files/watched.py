"""Follows a file that another program keeps fresh."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Generic, TypeVar

from hearth_runtime.errors import InputError

log = logging.getLogger(__name__)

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
