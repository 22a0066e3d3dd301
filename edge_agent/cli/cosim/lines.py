"""What the caller says, one JSON object a line, and Home Assistant's entities as those lines give them."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import partial
from typing import IO, Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from edge_agent.drivers.home_assistant.entities import Call, Entities, State
from edge_agent.drivers.readings import NoReading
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


class GivenEntities(Entities):
    """The calls are kept for the answer."""

    assumed_temperature_unit = "°C"

    def __init__(self) -> None:
        super().__init__()
        self._states: dict[str, State] = {}
        self._calls: dict[str, Call] = {}

    def take_states(self, line: Line) -> None:
        for entity in self.watched.keys() & line.states.keys():
            given, before = line.states[entity], self._states.get(entity)
            attributes = before.attributes if before and given.attributes is None else given.attributes or {}
            self._states[entity] = State(
                entity_id=entity, state=given.state, attributes=attributes, last_updated=line.time
            )

    def take_calls(self) -> list[Call]:
        calls, self._calls = self._calls, {}
        return list(calls.values())

    def call(self, device: str, call: Call) -> None:
        """As over the REST API, a newer call for an entity replaces one that has not gone out."""
        self._calls.pop(call.place, None)
        self._calls[call.place] = call

    def is_delivered(self, device: str) -> bool:
        return not self._calls

    def temperature_unit(self, entity: str) -> str:
        attributes = self._latest(entity)[0].attributes
        unit = attributes.get("temperature_unit") or attributes.get("unit_of_measurement")
        return str(unit or self.assumed_temperature_unit)

    def _latest(self, entity: str) -> tuple[State, float]:
        """A state that is left out of a line still holds, so none grows old."""
        if entity not in self._states:
            raise NoReading(f"no line has given a state for {entity}")
        return self._states[entity], 0.0
