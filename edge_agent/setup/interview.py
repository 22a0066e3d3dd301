"""What each group of questions knows of the home so far."""

from dataclasses import dataclass
from typing import Any

from edge_agent.setup import candidates
from edge_agent.setup.dialogue import Entity, Topic
from edge_agent.setup.draft import Draft
from edge_agent.setup.finder import Finder
from edge_agent.setup.inverters import Inverter
from edge_agent.setup.questions import Questions
from edge_agent.setup.region import Region


@dataclass(frozen=True)
class Interview:
    ask: Questions
    draft: Draft
    finder: Finder
    region: Region
    inverter: Inverter | None
    asks_all: bool
    """Also what does not seem to apply to this home."""

    @property
    def has_entities(self) -> bool:
        return "home_assistant" in self.draft.tables

    @property
    def seems_to_have_pv(self) -> bool:
        return bool(self.inverter and self.inverter.pv) or self.finder.has(candidates.PV_POWER)

    def begin(self, topic: Topic) -> None:
        self.ask.dialogue.begin(topic)

    def say(self, text: str, *entities: Entity, printed: str | None = None) -> None:
        self.ask.dialogue.say(text, *entities, printed=printed)

    def device(self, name: str) -> dict[str, Any]:
        """Empty if the home has none."""
        return self.draft.tables.get(f"devices.{name}", {})

    def driver(self, name: str) -> dict[str, Any]:
        return self.draft.tables.get(f"drivers.{name}", {})

    def add_device(self, name: str, device: dict[str, Any], **driver: Any) -> None:
        self.draft.add(f"devices.{name}", **device)
        self.draft.add(f"drivers.{name}", **({"type": "home_assistant"} | driver))
