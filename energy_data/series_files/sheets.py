"""Finds the table in a sheet without knowing its headings, and reads what it holds."""

import logging
from dataclasses import replace
from datetime import tzinfo

from energy_data.file_hints import Hints
from energy_data.intervals import Intervals, Quantity
from energy_data.series_files.channels import Channel, channels_of
from energy_data.series_files.choice import ambiguity, listed, load_parts, named, only_one
from energy_data.series_files.combine import net_of
from energy_data.series_files.day_rows import one_value_a_row
from energy_data.series_files.header import NoSeries, find_header
from energy_data.series_files.measures import read_channel
from energy_data.tables.grid import read_grid
from energy_data.tables.headings import Heading
from energy_data.tables.sheets import Sheet
from energy_data.tables.time_columns import find_times, without_totals
from energy_data.tables.units import Unit, unit_of
from hearth_runtime.errors import InputError

log = logging.getLogger(__name__)

Series = dict[Quantity, Intervals]


def read_sheets(sheets: list[Sheet], zone: tzinfo | None, hints: Hints, wanted: tuple[Quantity, ...]) -> Series:
    found, lacks = [], []
    for sheet in sheets:
        try:
            found.append((sheet, _read_sheet(sheet, zone, hints, wanted)))
        except NoSeries as lack:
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
    header = find_header(sheet)
    columns = one_value_a_row(without_totals(read_grid(sheet, header, hints)))
    if (times := find_times(columns)) is None:
        raise NoSeries(f"{sheet.place}: found no column of dates and times. Write them like 2026-03-01T18:00+01:00")
    if not (channels := channels_of(columns, times, header.title)):
        raise NoSeries(f"{sheet.place}: found no column of numbers beside the times")
    series: Series = {}
    for quantity, candidates in _by_quantity(channels, hints, wanted, sheet.place).items():
        try:
            series[quantity] = _read_quantity(candidates, quantity, zone, hints)
        except InputError as error:
            if not series:
                raise
            log.warning("%s is left out. %s", quantity, error)
    return series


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
    raise NoSeries(f"{place}: no heading or unit tells that {listed(channels)} is a {what}. {advice}")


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
    place = candidates[0].whole[1].source.place
    if len(candidates) > 1 or taken:
        formula = " + ".join(repr(c.name) for c in added) + "".join(f" - {c.name!r}" for c in taken)
        log.warning("%s: %s is read as %s", place, quantity, formula.strip())
    return net_of(*([read_channel(channel, quantity, zone) for channel in part] for part in (added, taken)))
