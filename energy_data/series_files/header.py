"""Finds the header of a table whose headings are not known beforehand."""

import re

from energy_data.tables import vocabulary as words
from energy_data.tables.grid import Header, head_of, header_at, is_units_row
from energy_data.tables.headings import Heading
from energy_data.tables.numbers import is_number
from energy_data.tables.sheets import Layout, Row, Sheet
from energy_data.tables.spellings import counted_time
from energy_data.tables.time_columns import has_date
from hearth_runtime.errors import InputError


class NoSeries(InputError):
    """In a workbook, another sheet may have one."""


def find_header(sheet: Sheet) -> Header:
    """The row that has the most rows of data below it, before any other row that could be a header."""
    candidates, lone_row = [], False
    for layout in sheet.layouts:
        head = head_of(layout)
        candidates += _candidates(layout, head)
        lone_row |= len(head) == 1 and len(head[0][1]) > 1
    if not candidates:
        cause = "there are no rows below the header" if lone_row else "found no rows with a date and a value"
        raise NoSeries(f"{sheet.place}: {cause}")
    return max(candidates, key=lambda candidate: candidate[0])[1]


def _candidates(layout: Layout, head: list[Row]) -> list[tuple[tuple[int, ...], Header]]:
    rows = [cells for _, cells in head]
    headers = [at for at, cells in enumerate(rows) if _could_be_header(cells, rows[at - 1] if at else [])]
    # A header that comes again, as in files that were joined, starts no new table.
    headers = [
        at for before, at in zip([-1, *headers], headers, strict=False) if before < 0 or rows[at] != rows[before]
    ]
    found: list[tuple[tuple[int, ...], Header]] = []
    for at, until in zip([-1, *headers], [*headers, len(rows)], strict=True):
        timed = [row for row in range(at + 1, until) if _is_timed(rows[row])]
        if not timed:
            continue
        names_time = at >= 0 and any(Heading.of(cell).says(words.TIME, words.END) for cell in rows[at])
        with_numbers = sum(any(map(is_number, rows[row])) for row in timed)
        if at >= 0:
            found.append(((with_numbers > 0, names_time, len(timed), 1), header_at(layout, head, at)))
        elif with_numbers:
            unnamed = [f"column {number}" for number in range(1, len(rows[timed[0]]) + 1)]
            found.append(
                ((True, False, len(timed), 0), Header(layout, head[timed[0]][0] - 1, unnamed, rows[0] * bool(timed[0])))
            )
    return found


def _could_be_header(cells: list[str], above: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    if len(cells) < 2 or (len(filled) < 2 and cells[0]) or any(is_number(cell) or has_date(cell) for cell in filled):
        return False
    names_time = any(Heading.of(cell).says(words.TIME, words.END) and not Heading.of(cell).zone for cell in filled)
    return names_time or not (is_units_row(cells) and sum(map(bool, above)) >= max(len(filled), 2))


def _is_timed(cells: list[str]) -> bool:
    has_year = len(cells) > 3 and any(re.fullmatch(r"(19|20)\d\d", cell) for cell in cells[:3])
    return len(cells) > 1 and (has_year or any(has_date(cell) or counted_time(cell) for cell in cells if cell))
