"""Prints series as `convert` does, a block at a time, so that years of rows need little memory."""

import json
import math
from collections.abc import Iterator, Mapping
from datetime import datetime, tzinfo
from typing import TextIO

import numpy as np

from energy_data.intervals import Intervals, Quantity, values_at

_BLOCK_ROWS = 10_000


def print_csv(series: Mapping[Quantity, Intervals], zone: tzinfo, file: TextIO) -> None:
    file.write(",".join(["time", "end", *series]) + "\n")
    for start, end, values in _rows(series, zone):
        file.write(f"{start},{end},{','.join(map(_number, values))}\n")


def print_json(series: Mapping[Quantity, Intervals], zone: tzinfo, file: TextIO) -> None:
    file.write('{"rows": [')
    for at, (start, end, values) in enumerate(_rows(series, zone)):
        numbers = {name: None if math.isnan(value) else value for name, value in zip(series, values, strict=True)}
        file.write((", " if at else "") + json.dumps({"time": start, "end": end} | numbers))
    file.write("]}\n")


def _number(value: float) -> str:
    """Four decimals, and up to eight where they count."""
    text = "" if math.isnan(value) else f"{value:.8f}"
    return text[:-4] + text[-4:].rstrip("0")


def _rows(series: Mapping[Quantity, Intervals], zone: tzinfo) -> Iterator[tuple[str, str, list[float]]]:
    """The rows are those of the first series. The others give their value in the middle of each."""
    first, *others = series.values()
    last_end, end_text = math.nan, ""
    for at in range(0, len(first), _BLOCK_ROWS):
        starts, ends, values = (part[at : at + _BLOCK_ROWS] for part in (first.starts, first.ends, first.values))
        table = np.stack([values, *(values_at(other, (starts + ends) / 2) for other in others)], axis=1).round(8) + 0.0
        for start, end, row in zip(starts.tolist(), ends.tolist(), table.tolist(), strict=True):
            start_text = end_text if start == last_end else datetime.fromtimestamp(start, zone).isoformat()
            last_end, end_text = end, datetime.fromtimestamp(end, zone).isoformat()
            yield start_text, end_text, row
