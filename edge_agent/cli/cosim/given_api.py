"""Home Assistant as the feeds of prices and PV forecasts see it: the states that the caller's lines have given."""

from typing import Any

from edge_agent.cli.cosim.lines import Line
from energy_data.sources.home_assistant_api import Origin
from hearth_runtime.errors import InputError


class GivenApi:
    url = "cosim"

    def __init__(self) -> None:
        self._states: dict[str, dict[str, Any]] = {}
        self._asked: set[str] = set()
        self._has_had_a_line = False

    def take_states(self, line: Line) -> bool:
        """True for the first line, and for one that gives an entity which a feed has asked for."""
        for entity, given in line.states.items():
            before = self._states.get(entity)
            attributes = before["attributes"] if before and given.attributes is None else given.attributes or {}
            state = {"state": given.state, "attributes": attributes, "last_updated": line.time.isoformat()}
            self._states[entity] = {"entity_id": entity, **state}
        is_first, self._has_had_a_line = not self._has_had_a_line, True
        return is_first or not self._asked.isdisjoint(line.states)

    def state(self, entity: str) -> dict[str, Any]:
        self._asked.add(entity)
        if entity not in self._states:
            raise InputError(f"no line has given a state for {entity}")
        return self._states[entity]

    def origin(self, entity: str) -> Origin:
        raise InputError(f"cosim has no integrations. Give {entity} its list as an attribute")

    def action(self, name: str, data: dict[str, Any]) -> Any:
        raise InputError(f"cosim cannot answer {name}. Give the entity its list as an attribute")
