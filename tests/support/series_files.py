"""Reads the text of a file as `convert` does."""

from datetime import datetime
from zoneinfo import ZoneInfo

from energy_data.file_hints import Hints
from energy_data.series_files import read_series_file
from energy_data.table_flags import SERIES_FLAGS

BERLIN = ZoneInfo("Europe/Berlin")


def read(folder, content, zone=BERLIN, **hints):
    (folder / "f.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_series_file(folder / "f.csv", zone, Hints(**hints, flags=SERIES_FLAGS))


def rows(series, since, quantity=None):
    """Each row's start and end in minutes after `since`, and its value."""
    found, origin = series[quantity or next(iter(series))], datetime.fromisoformat(since).timestamp()
    columns = (found.starts - origin) / 60, (found.ends - origin) / 60, found.values.round(6)
    return list(zip(*(column.tolist() for column in columns), strict=True))


def steps(minutes, values):
    """Rows without a gap, as `rows` gives them."""
    return [(at * minutes, (at + 1) * minutes, value) for at, value in enumerate(values)]
