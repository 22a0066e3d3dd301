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
_NO_VALUE = {"", "-", "na", "n/a", "nan", "null", "none", "unknown", "unavailable"}


@dataclass(frozen=True)
class Column:
    path: Path
    name: str
    lines: list[int]
    cells: list[str]

    def fault(self, row: int, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}, {self.name}: {cause}")

    def numbers(self, low: float = -1e9, high: float = 1e9, gaps: bool = False) -> Floats:
        """With `gaps`, a cell that says it has no value gives NaN."""
        numbers = np.empty(len(self.cells))
        decimal_comma = not any("." in cell for cell in self.cells)
        for row, cell in enumerate(self.cells):
            plain = cell.replace("\N{MINUS SIGN}", "-")
            try:
                numbers[row] = float(plain.replace(",", ".") if decimal_comma else plain)
            except ValueError:
                numbers[row] = math.nan
            if gaps and cell.lower() in _NO_VALUE:
                continue
            if math.isfinite(numbers[row]) and not low <= numbers[row] <= high:
                raise self.fault(row, f"{cell} is outside {low:g} to {high:g}. Is it in another unit?")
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
    table = read_table(path, *wanted)
    return [table[next(name for name in headings if name in table)] for headings in wanted]


def plain_heading(text: str) -> str:
    return re.sub(r"[\W_]+", "_", text.lower()).strip("_")


def read_table(path: Path, *wanted: Sequence[str]) -> dict[str, Column]:
    """All columns, by their plain headings. The header is the first row with one heading of each entry of `wanted`."""
    text = read_text(path)
    try:
        header_line, delimiter, header = _find_header(path, text, wanted)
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
    for name in header:
        if name and header.count(name) > 1:
            raise InputError(f"{path}: line {header_line} has the heading {name} twice")
    return {
        name: Column(path, name, lines, [row[at].strip() if at < len(row) else "" for _, row in rows])
        for at, name in enumerate(header)
    }


def _find_header(path: Path, text: str, wanted: Sequence[Sequence[str]]) -> tuple[int, str, list[str]]:
    fewest_missing = list(wanted)
    for number, line in enumerate(text.split("\n", _HEADER_SEARCH_LINES)[:_HEADER_SEARCH_LINES], start=1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line.rstrip(f"{delimiter} ")], delimiter=delimiter, skipinitialspace=True), [])
            header = [plain_heading(cell) for cell in cells]
            if not (missing := [headings for headings in wanted if not set(headings) & set(header)]):
                return number, delimiter, header
            fewest_missing = min(fewest_missing, missing, key=len)
    expected = "; ".join(" or ".join(headings) for headings in fewest_missing)
    raise InputError(f"{path}: found no header row with these columns: {expected}")


def rows_in_order(times: Column, values: Floats, zone: ZoneInfo | None) -> tuple[Floats, Floats]:
    """The rows' edges in epoch seconds, and their values, by time and without repeats. Values may have columns.

    A row lasts until the next row's time, and the last as long as the one before it (alone, one slot).
    """
    starts = times.epoch_seconds(zone)
    order = np.argsort(starts, kind="stable")
    starts, values = starts[order], values[order]
    repeats = np.flatnonzero(np.diff(starts) == 0) + 1
    for at in repeats:
        if not np.array_equal(values[at], values[at - 1], equal_nan=True):
            raise times.fault(order[at], f"line {times.lines[order[at - 1]]} has the same time and another value")
    order, starts, values = np.delete(order, repeats), np.delete(starts, repeats), np.delete(values, repeats, axis=0)
    for at in np.flatnonzero(np.diff(starts) > 366 * 86400):
        raise times.fault(order[at + 1], "more than a year after the time before it")
    return np.append(starts, starts[-1] + (starts[-1] - starts[-2] if len(starts) > 1 else SLOT_SECONDS)), values


def means_between(new_edges: Floats, edges: Floats, values: Floats) -> Floats:
    integral = np.interp(new_edges, edges, np.append(0, np.cumsum(values * np.diff(edges))))
    return np.asarray(np.diff(integral) / np.diff(new_edges)).round(8)


def slots_of_rows(edges: Floats, values: Floats) -> tuple[int, Floats]:
    """The first slot, and the mean in each slot from there on."""
    first_slot, end_slot = int(edges[0] // SLOT_SECONDS), math.ceil(edges[-1] / SLOT_SECONDS)
    slot_edges = np.clip(np.arange(first_slot, end_slot + 1) * SLOT_SECONDS, edges[0], edges[-1])
    return first_slot, means_between(slot_edges, edges, values)


def slot_means(times: Column, values: Floats, zone: ZoneInfo | None) -> tuple[int, Floats]:
    return slots_of_rows(*rows_in_order(times, values, zone))
