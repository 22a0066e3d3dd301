"""Finds the table in a sheet without knowing its headings, and reads what it holds."""

import logging
import re
from dataclasses import replace
from datetime import tzinfo

from energy_data.file_hints import Hints
from energy_data.intervals import Intervals, Quantity, net_of
from energy_data.series_files.channels import Channel, channels_of
from energy_data.series_files.choice import ambiguity, listed, load_parts, named, only_one
from energy_data.series_files.day_rows import one_value_a_row
from energy_data.series_files.measures import read_channel
from energy_data.tables import vocabulary as words
from energy_data.tables.grid import Header, head_of, header_at, is_units_row, read_grid
from energy_data.tables.headings import Heading
from energy_data.tables.numbers import is_number
from energy_data.tables.sheets import Layout, Row, Sheet
from energy_data.tables.spellings import counted_time
from energy_data.tables.time_columns import find_times, has_date, without_totals
from energy_data.tables.units import Unit, unit_of
from hearth_runtime.errors import InputError

log = logging.getLogger(__name__)

Series = dict[Quantity, Intervals]


class _NoSeries(InputError):
    """In a workbook, another sheet may have one."""


def read_sheets(sheets: list[Sheet], zone: tzinfo | None, hints: Hints, wanted: tuple[Quantity, ...]) -> Series:
    found, lacks = [], []
    for sheet in sheets:
        try:
            found.append((sheet, _read_sheet(sheet, zone, hints, wanted)))
        except _NoSeries as lack:
            lacks.append(str(lack))
    if not found:
        raise InputError("\n".join(lacks[:10]) or "the workbook has no visible sheet")
    joined: Series = {}
    for quantity in wanted:
        holders = [(sheet, series[quantity]) for sheet, series in found if len(series.get(quantity, ()))]
        if holders:
            joined[quantity] = _joined(holders, hints)
    return joined


def _joined(holders: list[tuple[Sheet, Intervals]], hints: Hints) -> Intervals:
    """Sheets may follow each other, or one may sum up another by the day."""
    kept: list[tuple[Sheet, Intervals]] = []
    for sheet, rows in sorted(holders, key=lambda holder: -len(holder[1])):
        rival = next((k for k in kept if rows.starts[0] < k[1].ends[-1] and k[1].starts[0] < rows.ends[-1]), None)
        if rival is None:
            kept.append((sheet, rows))
        elif (rows.ends - rows.starts).min() > 20 * (rival[1].ends - rival[1].starts).max():
            log.warning("%s is left out, since the sheet %s has finer rows", sheet.place, rival[0].name)
        else:
            advice = hints.advice("--sheet NAME", "Keep only one of them")
            raise InputError(f"{sheet.place}: covers the same time as the sheet {rival[0].name}. {advice}")
    return net_of([rows for _, rows in kept], [])


def _read_sheet(sheet: Sheet, zone: tzinfo | None, hints: Hints, wanted: tuple[Quantity, ...]) -> Series:
    header = _find_header(sheet)
    columns = one_value_a_row(without_totals(read_grid(sheet, header, hints)))
    if (times := find_times(columns)) is None:
        raise _NoSeries(f"{sheet.place}: found no column of dates and times. Write them like 2026-03-01T18:00+01:00")
    if not (channels := channels_of(columns, times, header.title)):
        raise _NoSeries(f"{sheet.place}: found no column of numbers beside the times")
    series: Series = {}
    for quantity, candidates in _by_quantity(channels, hints, wanted, sheet.place).items():
        try:
            series[quantity] = _read_quantity(candidates, quantity, zone, hints)
        except InputError as error:
            if not series:
                raise
            log.warning("%s is left out. %s", quantity, error)
    return series


def _find_header(sheet: Sheet) -> Header:
    """The row that has the most rows of data below it, before any other row that could be a header."""
    candidates, lone_row = [], False
    for layout in sheet.layouts:
        head = head_of(layout)
        candidates += _candidates(layout, head)
        lone_row |= len(head) == 1 and len(head[0][1]) > 1
    if not candidates:
        cause = "there are no rows below the header" if lone_row else "found no rows with a date and a value"
        raise _NoSeries(f"{sheet.place}: {cause}")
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
            title = rows[0] if timed[0] else []
            found.append(((True, False, len(timed), 0), Header(layout, head[timed[0]][0] - 1, unnamed, title)))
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


def _by_quantity(
    channels: list[Channel], hints: Hints, wanted: tuple[Quantity, ...], place: str
) -> dict[Quantity, list[Channel]]:
    if hints.column:
        channels = named(channels, hints.column, place)
    if hints.unit:
        channels = _in_unit(channels, hints.unit)
    found = {quantity: [channel for channel in channels if channel.quantity == quantity] for quantity in wanted}
    if hints.counter:
        found = {"load_kw": found.get("load_kw", [])}
    if any(found.values()):
        return {quantity: candidates for quantity, candidates in found.items() if candidates}
    unknown = [channel for channel in channels if channel.quantity is None and channel.unit is None]
    if len(channels) == 1 and (hints.column or hints.unit):
        # The user has chosen it, so what its heading rules out no longer counts.
        lone = channels[0]
        if (quantity := replace(lone, heading=Heading("", "", None)).quantity or _plain_quantity(lone)) in wanted:
            return {quantity: channels}
    if len(unknown) == 1 and "load_kw" in wanted and hints.counter:
        return {"load_kw": unknown}
    if len(unknown) == 1 and "load_kw" not in wanted and len(channels) == 1 and not _plain_quantity(unknown[0]):
        return {wanted[0]: unknown}
    flags = "--unit (such as kWh, W, EUR/MWh or C), or --counter for a cumulative register"
    flags = flags if len(channels) == 1 else f"--column NAME, and where it has no unit {flags}"
    what = "load, price or outdoor temperature" if "load_kw" in wanted else wanted[0]
    advice = hints.advice(flags, "Put the unit in its heading")
    raise _NoSeries(f"{place}: no heading or unit tells that {listed(channels)} is a {what}. {advice}")


def _plain_quantity(channel: Channel) -> Quantity | None:
    return "outdoor_c" if "temp" in channel.heading.words else None


def _in_unit(channels: list[Channel], text: str) -> list[Channel]:
    unit: Unit | None = unit_of(text)
    if unit is None or unit.kind == "money":
        raise InputError(f"--unit: {text!r} is not known. Use W, kW, Wh, kWh, MWh, EUR/MWh, ct/kWh, /kWh, C or F")
    quantity = replace(channels[0], unit=unit, heading=Heading("", "", None)).quantity
    fitting = [channel for channel in channels if channel.quantity == quantity]
    if not fitting and len(fitting := [c for c in channels if c.unit is None] or channels) > 1:
        raise ambiguity(fitting)
    return [replace(channel, unit=unit) for channel in fitting]


def _read_quantity(candidates: list[Channel], quantity: Quantity, zone: tzinfo | None, hints: Hints) -> Intervals:
    added, taken = load_parts(candidates, hints) if quantity == "load_kw" else ([only_one(candidates, quantity)], [])
    place = candidates[0].column.source.place
    if len(candidates) > 1 or taken:
        formula = " + ".join(repr(c.name) for c in added) + "".join(f" - {c.name!r}" for c in taken)
        log.warning("%s: %s is read as %s", place, quantity, formula.strip())
    return net_of(*([read_channel(channel, quantity, zone) for channel in part] for part in (added, taken)))
