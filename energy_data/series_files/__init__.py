"""Finds the prices, the load or the weather in a file, whatever its format and layout."""

import re
from datetime import tzinfo
from pathlib import Path

from energy_data.file_hints import Hints
from energy_data.intervals import Intervals, Quantity
from energy_data.series_files.epw import read_epw
from energy_data.series_files.green_button import read_green_button
from energy_data.series_files.sheets import read_sheets
from energy_data.tables.opening import open_file
from energy_data.tables.sheets import text_sheet
from hearth_runtime.errors import InputError

_WORDS: dict[Quantity, str] = {
    "load_kw": "meter readings",
    "price": "prices",
    "outdoor_c": "outdoor temperatures",
    "solar_w_m2": "irradiance",
}


def read_series_file(
    path: Path, zone: tzinfo | None, hints: Hints, wanted: tuple[Quantity, ...] = tuple(_WORDS)
) -> dict[Quantity, Intervals]:
    """What the file holds of `wanted`, in that order. The first is read or refused; a doubtful other is left out."""
    content = open_file(path, hints)
    found = _read_document(path, content, hints) if isinstance(content, str) else None
    if found is None:
        found = read_sheets([text_sheet(path, content)] if isinstance(content, str) else content, zone, hints, wanted)
    series = {name: found[name] for name in wanted if name in found and len(found[name])}
    if not series or (len(wanted) < len(_WORDS) and wanted[0] not in series):
        raise InputError(f"{path}: holds no {_WORDS[wanted[0]] if len(wanted) < len(_WORDS) else 'values'}")
    return series


def _read_document(path: Path, text: str, hints: Hints) -> dict[Quantity, Intervals] | None:
    """None for a table."""
    head = text[:4096].lstrip()
    if head.startswith("LOCATION,") and "\nDATA PERIODS," in text[:100_000]:
        return read_epw(path, text)
    is_markup = re.match(r'<[?!a-zA-Z]|\{|\[\s*[\[{"\]\d]', head)
    if not is_markup and len(text) > 100:
        return None
    from energy_data.sources.saved import read_saved_reply

    try:
        if (found := read_saved_reply(text, hints.column)) is not None or not is_markup:
            return found
        if head.startswith("<"):
            return {"load_kw": read_green_button(text, hints)}
    except InputError as error:
        way = "Give --column" if "--column" in hints.flags else "Run `hearth-edge convert --column`"
        raise InputError(f"{path}: {str(error).replace('Give --column', way)}") from error
    raise InputError(f"{path}: JSON, but not a reply of a price or weather service that Hearthgrid knows")
