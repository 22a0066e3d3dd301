"""Reads delimited text as people save it, and names the line and column of whatever it cannot use."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

from protocol.errors import InputError
from protocol.slots import SLOT_SECONDS, Floats
from protocol.text_files import read_text

_HEADER_SEARCH_LINES = 30


@dataclass(frozen=True)
class Column:
    path: Path
    name: str
    lines: list[int]
    cells: list[str]

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}, {self.name}: {cause}")

    def numbers(self) -> Floats:
        numbers = np.empty(len(self.cells))
        decimal_comma = not any("." in cell for cell in self.cells)
        for row, cell in enumerate(self.cells):
            plain = cell.replace("\N{MINUS SIGN}", "-")
            try:
                numbers[row] = float(plain.replace(",", ".") if decimal_comma else plain)
            except ValueError:
                numbers[row] = math.nan
            if not math.isfinite(numbers[row]):
                advice = ". Use one decimal mark throughout, and no thousands separator" if "," in cell else ""
                raise self.fault(row, f"{cell!r} is not a number{advice}" if cell else "the value is missing")
        return numbers

    def epoch_seconds(self, zone: ZoneInfo | None) -> Floats:
        """A time with no offset is read in `zone`. The second pass through an autumn's repeated hour is the later."""
        seconds: list[float] = []
        for row, cell in enumerate(self.cells):
            try:
                time = datetime.fromisoformat(cell.upper())
            except ValueError:
                raise self.fault(row, f"{cell!r} is not a time. Write it like 2026-03-01T18:00+01:00") from None
            if time.tzinfo is None:
                if zone is None:
                    raise self.fault(row, f"{cell!r} has no UTC offset. Add one, or give the time zone")
                local = time.replace(tzinfo=zone)
                if local.astimezone(UTC).astimezone(zone).replace(tzinfo=None) != time:
                    raise self.fault(row, f"{cell!r} does not exist in {zone}: the clocks go forward then")
                time = local.replace(fold=int(bool(seconds) and local.timestamp() <= seconds[-1]))
            seconds.append(time.timestamp())
        return np.array(seconds)


def read_columns(path: Path, *wanted: Sequence[str]) -> list[Column]:
    """One column for each entry of `wanted`, which lists the headings that the column may have."""
    text = read_text(path)
    try:
        header_line, delimiter, header, names = _find_header(path, text, wanted)
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows = [(reader.line_num, row) for row in reader if reader.line_num > header_line and "".join(row).strip()]
    except csv.Error as error:
        raise InputError(f"{path}: not a readable table: {error}") from error
    rows = [(line, row) for line, row in rows if not row[0].startswith("#")]
    if not rows:
        raise InputError(f"{path}: there are no rows below the header")
    for line, row in rows:
        if "".join(row[len(header) :]).strip():
            raise InputError(f"{path}: line {line} has more values than the header. Is a decimal comma unquoted?")
    lines = [line for line, _ in rows]
    return [
        Column(path, name, lines, [row[at].strip() if at < len(row) else "" for _, row in rows])
        for name, at in ((name, header.index(name)) for name in names)
    ]


def _find_header(path: Path, text: str, wanted: Sequence[Sequence[str]]) -> tuple[int, str, list[str], list[str]]:
    for number, line in enumerate(text.split("\n", _HEADER_SEARCH_LINES)[:_HEADER_SEARCH_LINES], start=1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line.rstrip(f"{delimiter} ")], delimiter=delimiter, skipinitialspace=True), [])
            header = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]
            names = [next((name for name in headings if name in header), "") for headings in wanted]
            if all(names):
                return number, delimiter, header, names
    expected = "; ".join(" or ".join(headings) for headings in wanted)
    raise InputError(f"{path}: found no header row with these columns: {expected}")


def slot_means(times: Column, values: Floats, zone: ZoneInfo | None) -> tuple[int, Floats]:
    """The first slot, and the mean in each slot from there on.

    A row lasts until the next row's time, and the last as long as the one before it (alone, one slot).
    """
    starts = times.epoch_seconds(zone)
    order = np.argsort(starts, kind="stable")
    starts, values = starts[order], values[order]
    repeats = np.flatnonzero(np.diff(starts) == 0) + 1
    for at in repeats[values[repeats] != values[repeats - 1]]:
        raise times.fault(order[at], f"line {times.lines[order[at - 1]]} has the same time and another value")
    order, starts, values = np.delete(order, repeats), np.delete(starts, repeats), np.delete(values, repeats)
    for at in np.flatnonzero(np.diff(starts) > 366 * 86400):
        raise times.fault(order[at + 1], "more than a year after the time before it")
    edges = np.append(starts, starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else SLOT_SECONDS))
    first_slot, end_slot = int(edges[0] // SLOT_SECONDS), math.ceil(edges[-1] / SLOT_SECONDS)
    slot_edges = np.clip(np.arange(first_slot, end_slot + 1) * SLOT_SECONDS, edges[0], edges[-1])
    integral = np.interp(slot_edges, edges, np.append(0, np.cumsum(values * np.diff(edges))))
    return first_slot, (np.diff(integral) / np.diff(slot_edges)).round(8)
