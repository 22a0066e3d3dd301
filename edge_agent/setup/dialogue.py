"""What the questions need from whoever puts them to the resident: a terminal, or the page."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Protocol

from pydantic import ValidationError

from hearth_runtime.errors import first_fault

NONE, YES, NO = "none", "yes", "no"
Kind = Literal["text", "address", "secret", "number", "time", "hours", "months", "yes_no", "choice", "entity"]
"""An `address` is where the topic's secret is sent."""


class Topic(NamedTuple):
    """Questions that belong together. The page gives each topic one screen."""

    key: str
    title: str
    printed: str | None = None
    """A terminal's heading, if one begins here."""


class Entity(NamedTuple):
    id: str
    name: str
    value: str

    def __str__(self) -> str:
        return f"{self.id} ({self.value})"


@dataclass(frozen=True)
class Question:
    text: str
    kind: Kind
    check: Callable[[str], Any]
    """Gives what the answer means, or raises a `ValueError` that says why it cannot be used."""
    default: str | None = None
    optional: bool = False
    options: Mapping[str, str] = field(default_factory=dict)
    """The words for each answer that the page offers. A terminal lists only those of a `choice`."""
    entities: tuple[Entity, ...] = ()
    """Likeliest first."""
    domains: tuple[str, ...] = ()
    hint: str = ""
    """Shown on the page only."""
    printed: str | None = None
    """A terminal's own wording."""
    example: str | None = None
    """With no default, an answer that passes, by which the page finds the questions that follow."""
    is_signed: bool = False
    """A phone's keys for numbers have no minus."""

    def read(self, answer: str) -> Any:
        """None where an optional question is declined."""
        # Else "no" would be taken for the name of a host.
        if self.optional and answer.lower().strip("'\"") in (NONE, NO, "n", "-"):
            return None
        try:
            return self.check(answer)
        except ValidationError as error:
            raise ValueError(first_fault(error)) from None


class Dialogue(Protocol):
    def begin(self, topic: Topic) -> None: ...

    def ask(self, question: Question) -> Any:
        """What `question.read` gives."""

    def say(self, text: str, *entities: Entity, printed: str | None = None) -> None:
        """A terminal prints `printed` in place of the text. The page shows no note whose text is empty."""

    def refuse(self, text: str) -> None:
        """The topic's answers do not work together. If the call returns, they are asked for again."""
