"""One line of a check."""

from collections.abc import Iterable
from functools import reduce
from typing import Literal, NamedTuple

from hearth_runtime.phrases import phrase

Verdict = Literal["ok", "note", "FAIL"]


class Finding(NamedTuple):
    verdict: Verdict
    subject: str
    words: str
    without_terminal: str = ""
    """What the page says in place of words that name a command."""


def listed(clauses: Iterable[str]) -> str:
    return reduce(lambda first, second: phrase("{first}, {second}", first=first, second=second), clauses)


def advised(fault: str, advice: str) -> str:
    """Two sentences, each of which is translated by itself."""
    return phrase("{fault}. {advice}", fault=fault, advice=advice)
