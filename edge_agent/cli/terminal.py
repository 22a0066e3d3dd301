"""Puts the questions of the set-up at a terminal."""

import sys
from collections.abc import Callable, Iterable
from typing import Any

import typer

from edge_agent.setup.dialogue import NO, NONE, YES, Entity, Question, Topic

_MOST_LISTED = 6


class Terminal:
    def begin(self, topic: Topic) -> None:
        if topic.printed:
            typer.secho(f"\n{topic.printed}", bold=True)

    def say(self, text: str, *entities: Entity, printed: str | None = None) -> None:
        typer.echo(f"  {text}" if printed is None else printed)
        for entity in entities:
            typer.echo(f"  {entity}")

    def refuse(self, text: str) -> None:
        typer.echo(f"  {text}")

    def ask(self, question: Question) -> Any:
        words, default = question.printed or question.text, question.default
        if question.kind == "yes_no":
            return YES if typer.confirm(words, None if default is None else default == YES) else NO
        if question.kind == "secret":
            return str(typer.prompt(words, hide_input=sys.stdin.isatty())).strip()
        if question.kind == "choice":
            by_number = _listed(question.options, question.options.values())
            refusal = f"Give a number from 1 to {len(by_number)}"
            return _pick(words, question, by_number, refusal)
        if question.kind == "entity":
            typer.echo(f"{words}:")
            listed = question.entities[:_MOST_LISTED]
            by_number = _listed((each.id for each in listed), map(str, listed))
            refusal = f"Give a number, {NONE}, or the id of a free {' or '.join(question.domains)} entity that fits"
            return _pick(f"  A number, an entity id, or {NONE}", question, by_number, refusal)
        if not question.optional:
            return _prompt(words, default, question.read)
        ending = f", or {NONE}" if question.kind == "number" else ""
        return _prompt(question.printed or f"{words}, or {NONE}", default or NONE, question.read, ending)


def _listed(keys: Iterable[str], texts: Iterable[str]) -> dict[str, str]:
    for number, text in enumerate(texts, start=1):
        typer.echo(f"  {number}. {text}")
    return {str(number): key for number, key in enumerate(keys, start=1)}


def _pick(words: str, question: Question, by_number: dict[str, str], refusal: str) -> Any:
    def read(answer: str) -> Any:
        try:
            return question.read(by_number.get(answer, answer if answer in question.options else answer.lower()))
        except ValueError:
            raise ValueError(refusal) from None

    usual = next((number for number, key in by_number.items() if key == question.default), None)
    return _prompt(words, usual or (NONE if question.optional else None), read)


def _prompt(words: str, default: str | None, read: Callable[[str], Any], ending: str = "") -> Any:
    while True:
        try:
            return read(str(typer.prompt(words, default)).strip())
        except ValueError as error:
            typer.echo(f"  {error}{ending}")
