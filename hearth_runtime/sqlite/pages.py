"""Reads records straight from the pages of a SQLite file, since SQLite itself stops at the first damaged one."""

import os
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

_INDEX_INTERIOR, _TABLE_INTERIOR, _INDEX_LEAF, _TABLE_LEAF = 2, 5, 10, 13
_MAGIC, _FILE_HEADER_BYTES = b"SQLite format 3\0", 100
_LOG_HEADER_BYTES, _FRAME_HEADER_BYTES = 32, 24
_NUMBER_BYTES = {0: 0, 1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 7: 8, 8: 0, 9: 0}
"""By serial type."""
_DEEPEST = 20
_UNREADABLE = ValueError, LookupError, OSError, struct.error


class Cell(NamedTuple):
    rowid: int | None
    """None in an index, and in a table WITHOUT ROWID."""
    values: list[Any]


class Pages:
    def __init__(self, path: Path, usual_page_bytes: int) -> None:
        self._file, self._size = path.open("rb"), usual_page_bytes
        with suppress(OSError):
            head = self._file.read(18)
            if head.startswith(_MAGIC) and (size := int.from_bytes(head[16:])) >= 512 and size.bit_count() == 1:
                self._size = size
        self._logged = _committed_pages(Path(f"{path}-wal"), self._size)
        self.count = max([os.fstat(self._file.fileno()).st_size // self._size, *self._logged])

    def close(self) -> None:
        self._file.close()

    def tree(self, root: int) -> Iterator[Cell | None]:
        """In the order of the keys, with None for each page or cell that cannot be read."""
        return self._below(root, ())

    def leaves_with(self, text: bytes) -> Iterator[Cell]:
        """The records of each table leaf that holds `text`, whether or not a tree still leads to it."""
        for number in range(1, self.count + 1):
            with suppress(*_UNREADABLE):
                page = self._page(number)
                if page[_header_at(number)] == _TABLE_LEAF and text in page:
                    yield from filter(None, self.tree(number))

    def _page(self, number: int) -> bytes:
        if not 1 <= number <= self.count:
            raise ValueError("there is no such page")
        self._file.seek((number - 1) * self._size)
        if len(page := self._logged.get(number) or self._file.read(self._size)) < self._size:
            raise ValueError("the page is cut short")
        return page

    def _below(self, number: int, above: tuple[int, ...]) -> Iterator[Cell | None]:
        try:
            if number in above or len(above) > _DEEPEST:
                raise ValueError("the tree has a loop")
            kind, cells, last_child = _layout(page := self._page(number), _header_at(number))
        except _UNREADABLE:
            yield None
            return
        for at in cells:
            if last_child is not None:
                yield from self._below(int.from_bytes(page[at : at + 4]), (*above, number))
            if kind != _TABLE_INTERIOR:
                try:
                    yield self._record(page, at if last_child is None else at + 4, kind == _TABLE_LEAF)
                except _UNREADABLE:
                    yield None
        if last_child is not None:
            yield from self._below(last_child, (*above, number))

    def _record(self, page: bytes, at: int, has_rowid: bool) -> Cell:
        (length, at), size = _varint(page, at), self._size
        rowid, at = _varint(page, at) if has_rowid else (None, at)
        if not 0 < length <= self.count * size:
            raise ValueError("the record is larger than the file")
        # The file format fixes how much of a long record stays on its page.
        most, least = size - 35 if has_rowid else (size - 12) * 64 // 255 - 23, (size - 12) * 32 // 255 - 23
        if (local := length) > most and (local := least + (length - least) % (size - 4)) > most:
            local = least
        payload = bytearray(page[at : at + local])
        following = int.from_bytes(page[at + local : at + local + 4]) if local < length else 0
        while len(payload) < length:
            overflow = self._page(following)
            following = int.from_bytes(overflow[:4])
            payload += overflow[4 : 4 + length - len(payload)]
        if following:
            raise ValueError("the record's last page was overwritten")
        return Cell(rowid, _values(bytes(payload)))


def _header_at(number: int) -> int:
    return _FILE_HEADER_BYTES if number == 1 else 0


def _layout(page: bytes, at: int) -> tuple[int, tuple[int, ...], int | None]:
    """The page's kind, where its cells begin, and the last child of an interior page."""
    kind, _, count, content_at = struct.unpack_from(">BHHH", page, at)
    is_interior = kind in (_INDEX_INTERIOR, _TABLE_INTERIOR)
    cells = struct.unpack_from(f">{count}H", page, pointers_at := at + (12 if is_interior else 8))
    is_sound = pointers_at + 2 * count <= content_at <= len(page) and all(content_at <= c < len(page) for c in cells)
    if not (is_sound and (is_interior or kind in (_INDEX_LEAF, _TABLE_LEAF))):
        raise ValueError("it is no page of a tree")
    return kind, cells, int.from_bytes(page[at + 8 : at + 12]) if is_interior else None


def _varint(data: bytes, at: int) -> tuple[int, int]:
    """Its value, and where the next field begins."""
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 0x7F
        if data[end] < 0x80:
            return value, end + 1
    return int.from_bytes((value << 8 | data[at + 8]).to_bytes(8), signed=True), at + 9


def _values(payload: bytes) -> list[Any]:
    (header_bytes, at), values = _varint(payload, 0), list[Any]()
    end = header_bytes
    while at < header_bytes:
        serial, at = _varint(payload, at)
        start, end = end, end + ((serial - 12) // 2 if serial >= 12 else _NUMBER_BYTES[serial])
        field = payload[start:end]
        if serial >= 12:
            values.append(field.decode() if serial % 2 else field)
        elif serial == 7:
            values.append(struct.unpack(">d", field)[0])
        else:
            values.append(int.from_bytes(field, signed=True) if field else {0: None, 8: 0, 9: 1}[serial])
    if end != len(payload) or not values:
        raise ValueError("the fields do not fill the record")
    return values


def _committed_pages(log: Path, page_bytes: int) -> dict[int, bytes]:
    """Those of the write-ahead log, which are newer than the file's."""
    committed, pending = dict[int, bytes](), dict[int, bytes]()
    with suppress(OSError), log.open("rb") as file:
        salts, frame_bytes = file.read(_LOG_HEADER_BYTES)[16:24], _FRAME_HEADER_BYTES + page_bytes
        while len(frame := file.read(frame_bytes)) == frame_bytes and frame[8:16] == salts:
            number, pages_after_commit = struct.unpack_from(">II", frame)
            pending[number] = frame[_FRAME_HEADER_BYTES:]
            if pages_after_commit:
                committed |= pending
                pending = {}
    return committed
