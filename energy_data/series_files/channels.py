"""The series that a table holds: a column of numbers, or those of its rows that share an entity, area or register."""

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from energy_data.intervals import Quantity
from energy_data.tables import vocabulary as words
from energy_data.tables.column import Column
from energy_data.tables.headings import Heading
from energy_data.tables.numbers import is_number
from energy_data.tables.time_columns import Times
from energy_data.tables.units import Unit, unit_of
from hearth_runtime.errors import InputError

_MAX_SERIES = 200
_QUANTITIES: dict[str, Quantity] = {
    "power": "load_kw",
    "energy": "load_kw",
    "price": "price",
    "temperature": "outdoor_c",
    "irradiance": "solar_w_m2",
}
_ALWAYS_SPLITS = re.compile(r"entity|\barea\b|sequence|obis")
_TARIFF = re.compile(r"\btariff?\b")
_READING = re.compile("read|stand|value|wert")
_DIRECTIONS = words.IMPORT, words.EXPORT, words.CONSUMPTION, words.PRODUCTION


@dataclass(frozen=True, eq=False)
class Channel:
    name: str
    """What --column calls it."""
    heading: Heading
    unit: Unit | None
    all_times: Times
    column: Column
    units: Column | None
    rows: np.ndarray | None
    """The table's rows that belong to this series, or None for all."""
    is_state: bool
    """From Home Assistant's history, where a value holds until the next."""

    @property
    def times(self) -> Times:
        return self.all_times.only(self.rows)

    @cached_property
    def values(self) -> Column:
        values = self.column.only(self.rows)
        units = self.units and self.units.only(self.rows)
        if units is not None and len(set(units.cells) - {""}) > 1:
            cells = [
                f"{value} {unit}" if is_number(value) else value
                for value, unit in zip(values.cells, units.cells, strict=True)
            ]
            values = replace(values, cells=np.array(cells, values.cells.dtype))
        return replace(values, unit=self.unit)

    @property
    def quantity(self) -> Quantity | None:
        """None for a column that is something else, or does not say what it is."""
        says, kind = self.heading.says, self.unit and self.unit.kind
        if kind in (None, "money") and says(words.PRICE) and not says(words.COST, words.PART):
            # A meter's "tariff" is 1 or 2.
            return None if says(_TARIFF) and all(map(str.isdigit, self.values.sample())) else "price"
        if kind is None and says(words.TEMPERATURE):
            kind = "temperature"
        if kind is None and says(words.POWER, words.ENERGY, words.REGISTER, *_DIRECTIONS) and not says(words.COST):
            kind = "energy"
        match quantity := _QUANTITIES.get(kind or ""):
            case "load_kw" if says(words.NOT_ELECTRIC_LOAD):
                return None
            case "outdoor_c" if says(words.NOT_AIR) or (says(words.INDOOR) and not says(words.OUTDOOR)):
                return None
            case "solar_w_m2" if says(words.NOT_GLOBAL_SUN):
                return None
        return quantity


def channels_of(columns: list[Column], times: Times, title: list[str]) -> list[Channel]:
    rest = [column for column in columns if column not in times.used]
    units = [column for column in rest if _holds_units(column)]
    labels = [column for column in rest if _is_label(column) and column not in units]
    numeric = [column for column in rest if column not in labels + units and _holds_numbers(column)]
    is_state = any(column.name == "entity_id" for column in labels)
    channels = []
    for label, rows in _groups(labels, times):
        for column in numeric:
            values = column.only(rows)
            if not _holds_numbers(values):
                continue
            beside = _units_beside(column, numeric, units, columns)
            named = [] if beside is None else beside.only(rows).sample()[:1]
            own = "" if is_state and column.name == "state" else column.heading.text
            heading = Heading.of(f"{label} {own} {''.join(named)}")
            if column.heading.says(words.COST, words.PRICE, words.TEMPERATURE) and not is_state:
                heading = Heading.of(f"{own} {''.join(named)}")
            unit = next(
                filter(None, [*map(unit_of, named), column.heading.unit, values.unit_in_cells(), heading.unit]), None
            )
            if len(numeric) == 1:
                heading, unit = _with_title(heading, unit, title)
            name = f"{label} {own}".strip() if rows is not None or is_state else own
            channels.append(Channel(name, heading, unit, times, column, beside, rows, is_state))
    return channels


def _holds_units(column: Column) -> bool:
    sample = set(column.sample())
    found = [unit for cell in sample if (unit := unit_of(cell))]
    # Without its heading, a lone F or W could be a flag, and EUR is only a currency.
    is_plain = len(found) == len(sample) and all(len(cell) > 1 for cell in sample)
    return any(unit.kind != "money" for unit in found) and (is_plain or column.heading.says(words.UNIT))


def _holds_numbers(column: Column) -> bool:
    sample = column.sample()
    if not sample and len(column.cells) > 60:
        sample = [cell for cell in column.cells if cell[-1:].isdigit()][:60]
    return any(map(is_number, sample))


def _is_label(column: Column) -> bool:
    heading, sample = column.heading, column.sample()
    if not sample or heading.unit or any(is_number(cell) for cell in sample if {*cell} & {*".,"}):
        return False
    if all(cell.isdigit() and len(cell) > 11 for cell in sample):
        return True  # A metering point's number.
    if any(map(is_number, sample)):
        # An identifier may be a number, but "Meter reading" is none.
        return (
            heading.says(words.LABEL)
            and not heading.says(words.REGISTER, _READING)
            and len(set(sample)) < 1 + len(sample) / 2
        )
    return heading.says(words.LABEL) or all(Heading.of(cell).says(*_DIRECTIONS) for cell in set(sample))


def _groups(labels: list[Column], times: Times) -> list[tuple[str, np.ndarray | None]]:
    """Each series' label and rows. A label that only remarks on rows, such as "estimated", splits nothing."""
    names, keys, repeats = [], [], None
    for column in labels:
        distinct = dict.fromkeys(column.cells)
        if len(distinct) == 1:
            names.append(next(iter(distinct)))
            continue
        directed = len(distinct) <= _MAX_SERIES and all(Heading.of(cell).says(*_DIRECTIONS) for cell in distinct)
        if not (directed or _ALWAYS_SPLITS.search(column.heading.words)):
            repeats = len(set(times.time.cells)) < 0.75 * len(column.cells) if repeats is None else repeats
            if not repeats:
                continue
        keys.append(column)
    if not keys:
        return [(" ".join(names), None)]
    numbers: dict[tuple[str, ...], int] = {}
    group = np.fromiter(
        (numbers.setdefault(key, len(numbers)) for key in zip(*(c.cells for c in keys), strict=True)), int
    )
    if len(numbers) > _MAX_SERIES:
        raise InputError(f"{keys[0].source.place}: holds more series than the limit of {_MAX_SERIES}. Export fewer")
    sequences = [at for at, column in enumerate(keys) if "sequence" in column.name]
    # Only the first of ENTSO-E's auctions sets the day-ahead price.
    if sequences and not times.time.source.hints.column:
        merged: dict[str, list[int]] = {}
        for key, number in numbers.items():
            if not re.search("[2-9]", key[sequences[0]]):
                merged.setdefault(" ".join(np.delete(key, sequences[0]).tolist() + names), []).append(number)
        return [(label, np.flatnonzero(np.isin(group, members))) for label, members in merged.items()]
    return [(" ".join([*key, *names]), np.flatnonzero(group == number)) for key, number in numbers.items()]


def _units_beside(column: Column, numeric: list[Column], units: list[Column], columns: list[Column]) -> Column | None:
    """A column of units serves the nearest column of numbers that has none of its own, and first the one before it."""
    bare = [other for other in numeric if not other.heading.unit and not other.heading.says(words.COST)]
    for unit in units if column in bare else ():
        if column is min(bare, key=lambda other: abs(columns.index(other) - columns.index(unit) + 0.25)):
            return unit
    return None


def _with_title(heading: Heading, unit: Unit | None, title: list[str]) -> tuple[Heading, Unit | None]:
    """Rows above the header may give the unit, or say that the values were fed in."""
    above = [Heading.of(text) for text in title]
    if unit is None and len(units := {part.unit for part in above if part.unit and part.unit.kind != "money"}) == 1:
        unit = units.pop()
    # "Export" in a title is about the file.
    fed_in = any(part.says(words.EXPORT) and "export" not in part.words for part in above)
    if fed_in and not any(part.says(words.IMPORT, words.CONSUMPTION) for part in (heading, *above)):
        heading = replace(heading, words=f"export {heading.words}")
    return heading, unit
