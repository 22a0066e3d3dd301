"""Turns the set-up's questions into screens, by running it anew on the answers so far.

No request keeps a place in it, so Back, a reload and a second phone all see the same. Within a screen it goes on with
each suggested answer, and so finds the questions that follow from it.
"""

import hashlib
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from edge_agent.setup.dialogue import NONE, Entity, Question, Topic
from hearth_runtime.phrases import phrase


@dataclass
class Answers:
    """By the key of each item."""

    typed: dict[str, str] = field(default_factory=dict)
    secrets: dict[tuple[str, ...], str] = field(default_factory=dict, repr=False)
    """By the key and the addresses above it, so that a secret never goes to an address that was typed later."""
    seen: set[str] = field(default_factory=set)


@dataclass
class Item:
    """A question with its present answer, or else a note."""

    key: str
    question: Question | None = None
    answer: str = ""
    """Never a secret."""
    has_secret: bool = False
    is_new: bool = False
    error: str = ""
    note: str = ""
    entities: tuple[Entity, ...] = ()


@dataclass
class Screen:
    topic: Topic
    items: list[Item] = field(default_factory=list)
    fault: str = ""
    is_open: bool = False
    """Something on it has not been seen, answered or accepted."""

    @property
    def addresses(self) -> list[Item]:
        return [item for item in self.items if item.question and item.question.kind == "address"]


class Unanswered(Exception):
    """The set-up can go no further on these answers."""


class Replay:
    def __init__(self, answers: Answers) -> None:
        self._answers, self._screens = answers, list[Screen]()

    @property
    def screens(self) -> list[Screen]:
        return [screen for screen in self._screens if screen.items or screen.fault]

    def begin(self, topic: Topic) -> None:
        if self._screens and self._screens[-1].is_open:
            raise Unanswered
        self._screens.append(Screen(topic))

    def say(self, text: str, *entities: Entity, printed: str | None = None) -> None:
        if text:
            item = self._add(text)
            item.note, item.entities = text, entities

    def refuse(self, text: str) -> None:
        self.fail(text)
        raise Unanswered

    def fail(self, text: str) -> None:
        self._screens[-1].fault, self._screens[-1].is_open = text, True

    def ask(self, question: Question) -> Any:
        screen, item = self._screens[-1], self._add(question.text)
        item.question = question
        if question.kind == "secret":
            answer = self._answers.secrets.get((item.key, *(each.answer for each in screen.addresses)), "")
            item.has_secret = bool(answer)
            if screen.is_open and question.example is None:
                raise Unanswered
        else:
            answer = item.answer = self._answers.typed.get(item.key, question.default or "")
        try:
            if not (answer or question.optional):
                raise ValueError(phrase("This needs an answer"))
            return question.read(answer or NONE)
        except ValueError as error:
            screen.is_open, item.error = True, "" if item.is_new else str(error)
        for assumed in question.default, question.example, NONE if question.optional else None:
            with suppress(ValueError):
                if assumed is not None:
                    return question.read(assumed)
        raise Unanswered

    def _add(self, text: str) -> Item:
        screen = self._screens[-1]
        name = f"q{hashlib.sha256(f'{screen.topic.key} {text}'.encode()).hexdigest()[:10]}"
        screen.items.append(item := Item(f"{name}-{sum(each.key.startswith(name) for each in screen.items)}"))
        item.is_new = item.key not in self._answers.seen
        screen.is_open |= item.is_new
        return item
