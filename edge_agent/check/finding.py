"""One line of a check."""

from typing import Literal, NamedTuple

Verdict = Literal["ok", "note", "FAIL"]


class Finding(NamedTuple):
    verdict: Verdict
    subject: str
    words: str
