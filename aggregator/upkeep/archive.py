"""The format of a backup: a data directory's files and a manifest, in a compressed tar."""

import gzip
import io
import json
import shutil
import tarfile
import zlib
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path, PurePosixPath
from typing import IO

from hearth_runtime.errors import InputError, file_error, is_disk_fault

FORMAT, _MANIFEST = 1, "backup.json"


def pack(target: IO[bytes], files: Mapping[str, Path | bytes], now: datetime) -> None:
    """An `OSError` is the target's."""
    manifest = json.dumps({"format": FORMAT, "made": now.isoformat()}).encode()
    with tarfile.open(fileobj=target, mode="w|gz") as tar:
        for name, source in {_MANIFEST: manifest, **files}.items():
            with io.BytesIO(source) if isinstance(source, bytes) else source.open("rb") as content:
                member = tarfile.TarInfo(name)
                member.mode, member.mtime, member.size = 0o600, int(now.timestamp()), content.seek(0, io.SEEK_END)
                content.seek(0)
                tar.addfile(member, content)


def unpack(source: IO[bytes], name: str, folder: Path) -> datetime:
    """Returns when the backup was made."""
    try:
        with gzip.open(source) as stream, tarfile.open(fileobj=stream, mode="r|") as tar:
            for member in tar:
                path = PurePosixPath(member.name)
                if path.is_absolute() or ".." in path.parts or not (member.isfile() or member.isdir()):
                    raise ValueError(f"{member.name[:80]!r} is not a file of a data directory")
                if content := tar.extractfile(member):
                    for parent in reversed(path.parents):
                        (folder / parent).mkdir(mode=0o700, exist_ok=True)
                    (folder / path).touch(mode=0o600)
                    with (folder / path).open("wb") as file:
                        shutil.copyfileobj(content, file)
            # The checksum comes last.
            while stream.read(2**20):
                pass
        manifest = json.loads((folder / _MANIFEST).read_bytes())
        (folder / _MANIFEST).unlink()
        written_as, made = int(manifest["format"]), datetime.fromisoformat(manifest["made"])
    except (tarfile.TarError, zlib.error, EOFError, OSError, ValueError, KeyError, TypeError) as error:
        if isinstance(error, OSError) and is_disk_fault(error):
            raise file_error(f"nothing has been changed, since {name} cannot be unpacked in {folder}", error) from error
        cause = f"it has no {_MANIFEST}" if isinstance(error, FileNotFoundError) else error
        raise InputError(f"{name}: is not a whole backup: {cause}. Nothing has been changed") from error
    if written_as > FORMAT:
        raise InputError(f"{name}: was made by a newer Hearthgrid. Upgrade this one")
    return made
