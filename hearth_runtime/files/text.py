"""The one place that turns a user's file into text."""

import codecs
import logging
from pathlib import Path

from hearth_runtime.errors import InputError, file_error

log = logging.getLogger(__name__)

MAX_FILE_BYTES = 256 * 2**20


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


def decode(path: Path, raw: bytes) -> str:
    """Decode UTF-8, UTF-16 or UTF-32, or else Windows-1252, and make every line end in a newline character."""
    for encoding in _likely_encodings(raw):
        try:
            text = raw.decode(encoding, "replace" if encoding == "cp1252" else "strict").rstrip("\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                log.warning("%s is not UTF-8, and is read as Windows-1252. Letters beyond that come out wrong", path)
            # Files that were joined keep a byte-order mark at each seam.
            return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "")
    raise InputError(f"{path}: not a text file. Save it as UTF-8 text")


def _likely_encodings(raw: bytes) -> tuple[str, ...]:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return ("utf-32",)
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return ("utf-16",)
    head = raw[:1024]
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(head) / 4:
        order = "le" if odd_zeros > even_zeros else "be"
        return f"utf-16-{order}", f"utf-32-{order}"
    return "utf-8-sig", "cp1252"
