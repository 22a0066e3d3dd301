"""EnergyPlus weather files: eight lines of header, then a row for each hour that ends, in standard time."""

import logging
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

import numpy as np

from energy_data.intervals import Intervals, Quantity
from energy_data.tables.sheets import lines_of
from hearth_runtime.errors import InputError

log = logging.getLogger(__name__)

_HEADER_LINES, _MOST_YEARS = 8, 200
_DRY_BULB, _GLOBAL_SUN = 6, 13
_MISSING_C, _MISSING_W_M2 = 99.9, 9999


def read_epw(path: Path, text: str) -> dict[Quantity, Intervals]:
    lines = (line.split(",") for line in lines_of(text))
    header, number, rows = list(islice(lines, _HEADER_LINES)), 1, []
    try:
        offset, seconds = float(header[0][8]) * 3600, 3600 / max(int(header[-1][2]), 1)
        if not (abs(offset) <= 14 * 3600 and seconds >= 1):
            raise ValueError("the header's time zone or number of rows an hour cannot be right")
        for number, cells in enumerate(lines, start=_HEADER_LINES + 1):  # noqa: B007 - the error names it
            if cells[0].strip():
                year, month, day, hour, minute = map(int, cells[:5])
                if not (0 <= hour <= 24 and 0 <= minute <= 60):
                    raise ValueError("its hour or minute is no time of day")
                start = (hour - 1) * 3600 + (minute * 60 - seconds) % 3600 * (seconds < 3600) - offset
                midnight = datetime(year, month, day, tzinfo=UTC)
                rows.append((midnight, start, float(cells[_DRY_BULB]), float(cells[_GLOBAL_SUN])))
    except (ValueError, IndexError, OverflowError) as error:
        raise InputError(f"{path}: line {number} is not a line of an EPW file: {error}") from error
    starts = np.array([midnight.timestamp() + start for midnight, start, _, _ in rows])
    if (np.abs(np.diff(starts)) > 300 * 86400).any():
        year = next(year for year in (rows[0][0].year, rows[0][0].year + 1) if year % 4)
        log.warning("%s is a typical year, with months from several years. All are dated %d", path, year)
        rows = [row for row in rows if (row[0].month, row[0].day) != (2, 29)]
        starts = np.array([midnight.replace(year=year).timestamp() + start for midnight, start, _, _ in rows])
    if not (np.diff(starts) >= seconds).all():
        raise InputError(f"{path}: its hours are not in order")
    if len(starts) and starts[-1] - starts[0] > _MOST_YEARS * 366 * 86400:
        raise InputError(f"{path}: covers more than the limit of {_MOST_YEARS} years")

    def known(at: int, missing: float) -> Intervals:
        values = np.array([row[at] for row in rows], float)
        kept = np.abs(values) < missing
        return Intervals(starts[kept], starts[kept] + seconds, values[kept])

    return {"outdoor_c": known(2, _MISSING_C), "solar_w_m2": known(3, _MISSING_W_M2)}
