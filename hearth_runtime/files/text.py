"""The one place that turns a user's file into text."""

import logging
from pathlib import Path

from charset_normalizer import from_bytes

from hearth_runtime.errors import InputError, file_error

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 256 * 2**20
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be", "cp1252"]


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            # A pipe has no size, so the length of what was read counts too.
            if path.stat().st_size <= MAX_FILE_BYTES and len(raw := file.read(MAX_FILE_BYTES + 1)) <= MAX_FILE_BYTES:
                return raw
    except OSError as error:
        raise file_error(str(path), error) from error
    raise InputError(f"{path}: larger than the limit of {MAX_FILE_BYTES // 2**20} MiB")


def read_text(path: Path) -> str:
    return decode(path, read_bytes(path))


def read_secret(path: Path) -> str:
    """A password looks like noise in any encoding, so none is guessed: UTF-8, unless a byte-order mark says more."""
    return decode(path, read_bytes(path), most_noise=0).strip()


def decode(path: Path, raw: bytes, most_noise: float = 0.2) -> str:
    """Decode UTF-8, UTF-16, UTF-32 or Windows-1252, and make every line end in a newline character."""
    match = from_bytes(raw, threshold=most_noise, cp_isolation=_ENCODINGS, preemptive_behaviour=False).best()
    if match is None or "\0" in (text := str(match)):
        raise InputError(f"{path}: not a text file. Save it as UTF-8 text")
    if match.encoding == "cp1252":
        log.warning("%s is not UTF-8, and is read as Windows-1252. Letters beyond that come out wrong", path)
    # Files that were joined keep a byte-order mark at each seam.
    return text.rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
