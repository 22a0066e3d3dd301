"""What the caller says: one JSON object a line."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from typing import IO, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from hearth_runtime.errors import InputError
from hearth_runtime.files.documents import parse_json

MAX_LINE_BYTES = 4 * 2**20
_YEARS = range(1971, 2200)
_EXAMPLE_TIME = "2027-01-12T06:00:00+01:00"


def _as_time(text: object) -> datetime:
    try:
        time = datetime.fromisoformat(text if isinstance(text, str) else "")
    except ValueError:
        raise ValueError(f"{text!r:.40} is no time like {_EXAMPLE_TIME}") from None
    if time.tzinfo is None:
        raise ValueError(f"{text} has no offset. Write it like {_EXAMPLE_TIME}")
    if time.year not in _YEARS:
        raise ValueError(f"{text} is not in the years {_YEARS[0]} to {_YEARS[-1]}")
    return time.astimezone(UTC)


class GivenState(BaseModel):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    state: str
    attributes: dict[str, Any] | None = None
    """None keeps the entity's earlier ones."""


class Line(BaseModel):
    time: Annotated[datetime, BeforeValidator(_as_time)]
    states: dict[str, GivenState] = {}


def read_lines(stream: IO[bytes]) -> Iterator[Line]:
    """Each as soon as it has come, since the caller waits for the answer. Blank lines are skipped."""
    last: Line | None = None
    for number, text in enumerate(iter(partial(stream.readline, MAX_LINE_BYTES + 1), b""), 1):
        if text.isspace() and len(text) <= MAX_LINE_BYTES:
            continue
        try:
            last = _parse(text, last)
        except InputError as error:
            raise InputError(f"standard input, line {number}: {error}") from None
        yield last


def _parse(text: bytes, last: Line | None) -> Line:
    if len(text) > MAX_LINE_BYTES:
        raise InputError(f"longer than the limit of {MAX_LINE_BYTES // 2**20} MiB")
    if not isinstance(document := parse_json(text), dict):
        raise InputError('not a JSON object with "time" and "states"')
    try:
        line = Line.model_validate(document)
    except ValidationError as error:
        first = error.errors()[0]
        cause = "must be a JSON object" if first["type"] == "model_type" else first["msg"].removeprefix("Value error, ")
        raise InputError(f"{'.'.join(map(str, first['loc'])):.200}: {cause}") from None
    if last and line.time < last.time:
        raise InputError(f"time goes back from {last.time.isoformat()} to {line.time.isoformat()}")
    return line
