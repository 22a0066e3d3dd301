"""Writes a small file so that a crash or a power cut leaves either the old content or the new."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path


def replace_file(path: Path, content: bytes) -> None:
    """Only its owner can read the result."""
    handle, draft = tempfile.mkstemp(prefix=f".{path.name}.", dir=path.parent)
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        rename_file(Path(draft), path)
    finally:
        Path(draft).unlink(missing_ok=True)


def rename_file(path: Path, target: Path) -> None:
    """Within one folder, which is synced so that the new name outlasts a power cut."""
    path.replace(target)
    # Some file systems cannot sync a folder.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
