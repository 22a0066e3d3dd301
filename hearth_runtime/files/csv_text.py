"""Writes CSV that a spreadsheet can open without running any of it."""

import csv
import io
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, tzinfo
from decimal import Decimal

from hearth_runtime.slots import SLOT

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")  # noqa: RUF001
_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_READ_AS_A_VALUE = re.compile(rf"[\d.:/-]+(e-?\d+|-?[ap]m?)?|[\d-]*({_MONTHS})[a-z]*[\d-]*", re.IGNORECASE)


def csv_text(headings: Sequence[str], rows: Iterable[Iterable[object]], decimals: int = 4) -> str:
    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(headings)
    writer.writerows((_cell(cell, decimals) for cell in row) for row in rows)
    return text.getvalue()


def slots_csv(start: datetime, columns: Mapping[str, Sequence[object]], zone: tzinfo) -> str:
    """A row for each quarter-hour from `start`, with its local time first."""
    rows = enumerate(zip(*columns.values(), strict=True))
    return csv_text(["time", *columns], (((start + at * SLOT).astimezone(zone).isoformat(), *row) for at, row in rows))


def as_text(name: str) -> str:
    """A spreadsheet would turn 007, 1e5, 3-12 or mar1 into a number or a date."""
    is_value = name.lower() in ("true", "false") or (not name.isalpha() and _READ_AS_A_VALUE.fullmatch(name))
    return f"'{name}" if is_value else name


def without_formula(cell: str) -> str:
    # The writer would not quote a lone carriage return.
    text = cell.replace("\r", "\n")
    return f"'{text}" if _FORMULA.match(cell) else text


def _cell(cell: object, decimals: int) -> object:
    match cell:
        case float():
            return f"{round(cell, decimals) + 0.0:.{decimals}f}"
        case Decimal():
            return f"{cell:f}"
        case datetime():
            return cell.isoformat(timespec="seconds")
        case str():
            return without_formula(cell)
    return cell
