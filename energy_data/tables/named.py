"""Tables whose columns a command asks for by name."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from energy_data.file_hints import NO_HINTS, Hints
from energy_data.intervals import Intervals
from energy_data.tables.column import Column
from energy_data.tables.grid import Header, head_of, header_at, read_grid
from energy_data.tables.headings import Heading, plain_heading
from energy_data.tables.opening import open_file
from energy_data.tables.rows import RowTimes
from energy_data.tables.sheets import Sheet, text_sheet
from energy_data.tables.time_columns import find_times, without_totals
from energy_data.tables.units import Kind
from hearth_runtime.errors import InputError
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, Floats

TIME, END = "time", "end"
_SUFFIXES: dict[Kind, str] = {
    "power": "_kw",
    "energy": "_kwh",
    "temperature": "_c",
    "irradiance": "_w_m2",
    "price": "",
    "money": "",
}


class NoHeader(InputError):
    """No row names all the columns that are wanted."""


def read_columns(path: Path, *wanted: Sequence[str], hints: Hints = NO_HINTS) -> list[Column]:
    """One column for each entry of `wanted`, which lists the names that the column may have."""
    table = read_table(path, *wanted, hints=hints)
    return [table[next(name for name in names if name in table)] for names in wanted]


def read_table(path: Path, *wanted: Sequence[str], hints: Hints = NO_HINTS) -> dict[str, Column]:
    """All columns by name. The header is the first row with one name of each entry of `wanted`.

    A column goes by its plain heading, and by its name in the project's units: "Load (W)" is also `load_kw`, whose
    numbers are in kW. `time` is whichever columns hold the rows' times, and `end` those that hold their ends, if any.
    """
    content = open_file(path, hints)
    sheets = [text_sheet(path, content)] if isinstance(content, str) else content
    named = [names for names in wanted if TIME not in names] or list(wanted)
    searches = [(sheet, _find_header(sheet, named)) for sheet in sheets]
    found = [(sheet, header) for sheet, header in searches if isinstance(header, Header)]
    if not found:
        raise _no_header(path, min((lack for _, lack in searches if isinstance(lack, list)), key=len, default=named))
    if len(found) > 1:
        advice = hints.advice("--sheet NAME", "Keep only one of them")
        raise InputError(
            f"{path}: the sheets {', '.join(sheet.name for sheet, _ in found)} each hold a table. {advice}"
        )
    columns = without_totals(read_grid(*found[0], hints))
    table = _by_name(columns, found[0][1].line)
    if len(named) < len(wanted) and (times := find_times(columns)):
        table[TIME] = times.time
        if times.time.heading.marks_end:
            table.pop(END, None)
        elif times.end:
            table[END] = times.end
    for names in wanted:
        if not any(name in table for name in names):
            for column in columns:
                if _stems(column.heading) & {_stem(name) for name in names}:
                    unit = column.heading.unit
                    cause = f"holds {unit.kind}" if unit else "names no unit"
                    raise InputError(f"{path}: the column {column.heading.text!r} {cause}, and {names[0]} is needed")
            raise _no_header(path, [names])
    return table


def read_profile(
    path: Path, name: str, zone: tzinfo | None, hints: Hints, most_slots: int, low: float = -1e9
) -> tuple[int, Floats]:
    """The first slot, and the column's mean in each from there on.

    The table asks for nothing in a slot of which its rows cover less than half, and the mean there is NaN.
    """
    table = read_table(path, ("time",), (name,), hints=hints)
    values = table[name].numbers(low)
    rows, starts, ends = RowTimes(table, zone).spans(values, uneven=False)
    if (slots := (ends[-1] - starts[0]) / SLOT_SECONDS) > most_slots:
        raise InputError(f"{path}: covers {slots * SLOT_HOURS:g} hours, and the limit is {most_slots * SLOT_HOURS:g}")
    first_slot, means = Intervals(starts, ends, values[rows]).slots()
    if not len(covered := np.flatnonzero(np.isfinite(means))):
        raise InputError(f"{path}: its rows cover less than half of any quarter-hour, so it asks for nothing")
    return first_slot + int(covered[0]), means[covered[0] : covered[-1] + 1]


def _no_header(path: Path, missing: Sequence[Sequence[str]]) -> InputError:
    expected = "; ".join(" or ".join(names) for names in missing)
    return NoHeader(f"{path}: found no header row with these columns: {expected}")


def _stem(name: str) -> str:
    return re.sub("_(kwh?|c|w_m2)$", "", name)


def _stems(heading: Heading) -> set[str]:
    return {_stem(plain_heading(heading.text)), heading.words.replace(" ", "_"), heading.synonym or ""} - {""}


def _find_header(sheet: Sheet, wanted: list[Sequence[str]]) -> Header | list[Sequence[str]]:
    """The header, or else what the closest row lacks."""
    fewest_missing, candidates = wanted, []
    for layout in sheet.layouts:
        head = head_of(layout)
        for at, (_, cells) in enumerate(head):
            stems = {stem for cell in cells if not cell[:1].isdigit() for stem in _stems(Heading.of(cell))}
            missing = [names for names in wanted if not stems & {_stem(name) for name in names}]
            fewest_missing = min(fewest_missing, missing, key=len)
            if not missing:
                # A title may use a wanted word too, but the header is wider and has numbers close below it.
                has_rows = any(re.match(r"\W?\d", cell) for _, row in head[at + 1 : at + 3] for cell in row)
                candidates.append(((has_rows, sum(map(bool, cells))), header_at(layout, head, at)))
    return max(candidates, key=lambda candidate: candidate[0])[1] if candidates else fewest_missing


def _by_name(columns: list[Column], header_line: int) -> dict[str, Column]:
    table: dict[str, Column] = {}
    literal, synonyms = defaultdict(list), defaultdict(list)
    for column in columns:
        if column.name in table:
            raise InputError(f"{column.source.place}: line {header_line} has the heading {column.name} twice")
        table[column.name], heading = column, column.heading
        unit = heading.unit or column.unit_in_cells()
        suffix, converted = _SUFFIXES[unit.kind] if unit else "", replace(column, unit=unit)
        literal[_stem(heading.words.replace(" ", "_")) + suffix].append(converted)
        if heading.synonym:
            synonyms[heading.synonym + suffix].append(converted)
    for names in literal, synonyms:
        for name, rivals in names.items():
            if len(rivals) == 1:
                table.setdefault(name, rivals[0])
    return table
