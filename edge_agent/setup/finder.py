"""Asks which of Home Assistant's entities plays a part."""

from typing import Any

from edge_agent.drivers.home_assistant.entities import State
from edge_agent.setup.candidates import Part
from edge_agent.setup.dialogue import NONE, Dialogue, Entity, Question
from edge_agent.setup.inventory import Inventory, unit_of
from edge_agent.setup.preset import Sensors
from edge_agent.setup.questions import LeftOut
from hearth_runtime.phrases import phrase


class Finder:
    """Proposes entities, and none of them twice. `near` is an entity that the one asked for should belong with."""

    def __init__(self, inventory: Inventory, dialogue: Dialogue) -> None:
        self.inventory, self._dialogue, self._free = inventory, dialogue, dict(inventory.states)
        self.chosen: dict[str, State] = {}

    def has(self, part: Part, near: str | None = None) -> bool:
        return any(part.fits(state) and part.is_likely(state, self.inventory, near) for state in self._free.values())

    def likeliest(self, part: Part, near: str | None = None) -> str | None:
        return part.among(self._free.values(), self.inventory, near)[0].entity_id if self.has(part, near) else None

    def take(self, *entities: str | None) -> None:
        for entity in filter(None, entities):
            self._free.pop(entity, None)
            self.chosen[entity] = self.inventory.states[entity]

    def described(self, entity: str) -> Entity:
        state = self.inventory.states[entity]
        name = str(state.attributes.get("friendly_name") or entity.partition(".")[2].replace("_", " ").capitalize())
        return Entity(entity, name, f"{state.state:.20} {unit_of(state)}".strip())

    def ask_if_likely(self, question: str, part: Part, near: str | None = None) -> str | None:
        return self.ask(question, part, near) if self.has(part, near) else None

    def ask_needed(self, question: str, part: Part, near: str | None = None) -> str:
        if (entity := self.ask(question, part, near)) is None:
            raise LeftOut
        return entity

    def ask_sensors(self, question: str, part: Part, known: Sensors | None, battery: str | None) -> dict[str, Any]:
        """Keys of a driver. Of an inverter's own sensors, only the one that its preset names is proposed."""
        power = self.ask(question, part, first=known.power if known else None, not_with=battery)
        if known and power == known.power:
            self.take(known.power_out)
            return known.model_dump()
        return {"power": power, "invert": False}

    def ask(
        self, question: str, part: Part, near: str | None = None, first: str | None = None, not_with: str | None = None
    ) -> str | None:
        def is_proposed(state: State) -> bool:
            is_shunned = not_with and self.inventory.closeness(state.entity_id, not_with)
            return state.entity_id == first or (part.is_likely(state, self.inventory, near) and not is_shunned)

        if not (fitting := part.among(self._free.values(), self.inventory, near)):
            words = phrase("{question}: Home Assistant has no entity that fits.", question=question)
            self._dialogue.say(words, printed=words)
            return None
        fitting.sort(key=lambda state: (state.entity_id != first, not is_proposed(state)))
        offered = tuple(self.described(state.entity_id) for state in fitting)

        def check(answer: str) -> str:
            if all(answer != each.id for each in offered):
                raise ValueError(phrase("Choose one of these"))
            return answer

        usual = offered[0].id if is_proposed(fitting[0]) else NONE
        entity: str | None = self._dialogue.ask(
            Question(question, "entity", check, usual, optional=True, entities=offered, domains=part.domains)
        )
        self.take(entity)
        return entity
