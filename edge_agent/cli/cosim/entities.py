"""Home Assistant's entities as the caller gives them. The calls are kept for the answer."""

from edge_agent.cli.cosim.lines import Line
from edge_agent.drivers.home_assistant.entities import Call, Entities, State
from edge_agent.drivers.readings import NoReading


class GivenEntities(Entities):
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
        self._calls.pop(call.entity, None)
        self._calls[call.entity] = call

    def temperature_unit(self, entity: str) -> str:
        attributes = self._latest(entity)[0].attributes
        unit = attributes.get("temperature_unit") or attributes.get("unit_of_measurement")
        return str(unit or self.assumed_temperature_unit)

    def _latest(self, entity: str) -> tuple[State, float]:
        """A state that is left out of a line still holds, so none grows old."""
        if entity not in self._states:
            raise NoReading(f"no line has given a state for {entity}")
        return self._states[entity], 0.0
