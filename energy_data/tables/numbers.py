"""Numbers as they are typed: with either decimal mark, thousands separators, any minus sign, and a unit."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from energy_data.tables.units import Unit, unit_of

_NO_VALUE = {
    *("", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", "?", "na", "n/a", "n.a.", "n/e", "k.a.", "nan", "null"),
    *("none", "missing", "unknown", "unavailable", "#n/a", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#wert!"),
}
_NUMBER = re.compile(r"([-+(]?) ?([^\d.,+-]{0,4}?) ?(-?)([.,]?\d[\d.,' ]*?(?:[eE][-+]?\d+)?) ?([-)]?) ?([^\d.,' ].*)?")
_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{RIGHT SINGLE QUOTATION MARK}": "'", "\xba": "°"})
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}([ '{other}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_unit_of = lru_cache(maxsize=64)(unit_of)


def has_no_value(cell: str) -> bool:
    return cell.lower() in _NO_VALUE


def split_number(cell: str) -> tuple[int, str, Unit | None] | None:
    """The sign, the digits with their marks, and the unit."""
    if len(cell) > 60 or not (match := _NUMBER.fullmatch(unicodedata.normalize("NFKC", cell.translate(_SIGNS)))):
        return None
    opening, before, minus, digits, closing, after = match.groups("")
    unit = _unit_of(before + after) if before or after else None
    signs = [sign for sign in (opening, minus, closing) if sign not in ("", "+")]
    if ((before or after) and unit is None) or signs not in ([], ["-"], ["(", ")"]):
        return None
    return -1 if signs else 1, digits.strip(), unit


def is_number(cell: str) -> bool:
    parts = split_number(cell)
    return parts is not None and any(value_of(parts[1], mark) is not None for mark in ".,")


def value_of(digits: str, mark: str) -> float | None:
    if grouped := _GROUPED[mark].fullmatch(digits):
        digits = digits.replace(grouped[1], "")
    elif mark == "," and "." in digits:
        return None
    try:
        return float(digits.replace(mark, "."))
    except ValueError:
        return None


def reads_both_ways(cell: str) -> bool:
    """1.234 is a thousand in Berlin, and one in London."""
    return (parts := split_number(cell)) is not None and bool(_EITHER.fullmatch(parts[1]))


def proven_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first number that can be read in only one way."""
    for cell in cells:
        if ("." in cell or "," in cell) and (parts := split_number(cell)):
            marks = [mark for mark in ".," if value_of(parts[1], mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return None
