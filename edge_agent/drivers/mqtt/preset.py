"""What the presets for relays and plugs share."""

from typing import Literal

from edge_agent.drivers.readings import Role
from edge_agent.drivers.table import DriverTable, Subject
from hearth_runtime.addresses import Topic

METER_POLL_SECONDS, POLL_SECONDS, SILENT_SECONDS = 1, 5, 30


class RelayPreset(DriverTable):
    needs_table = "mqtt"

    topic: Topic
    temperature_field: str | None = None
    measures_power: bool = True

    def roles(self, subject: Subject) -> set[Role]:
        given: dict[Role, object] = {
            "power": self.measures_power and subject.has_power,
            "temperature": self.temperature_field,
        }
        return {role for role, is_given in given.items() if is_given}

    def source(self, role: Role | Literal["steering"]) -> str:
        return self.topic

    def steering_fault(self, subject: Subject) -> str:
        return self._unless_one_of("relay")
