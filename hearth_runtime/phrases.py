"""English text that a page can also say in another language. docs/development.md says how it is translated."""

from collections.abc import Iterable, Mapping
from typing import Any


class Phrase(str):
    """Logs, commands and JSON take it as the English text that it is. Joined to other text, it stays English."""

    template: str
    values: Mapping[str, Any]

    def __str__(self) -> "Phrase":
        """So that the `str` of an error keeps it."""
        return self


def phrase(template: str, /, **values: Any) -> str:
    """`template` is a literal for `str.format`, and a whole sentence or clause. A value may be a phrase too."""
    made = Phrase(template.format(**values))
    made.template, made.values = template, values
    return made


def joined(parts: Iterable[str], separator: str = " ") -> str:
    """Each part is translated by itself."""
    values = {f"part{at}": part for at, part in enumerate(parts)}
    return phrase(separator.join(f"{{{key}}}" for key in values), **values)


WEEKDAY_NAMES = phrase("Mon"), phrase("Tue"), phrase("Wed"), phrase("Thu"), phrase("Fri"), phrase("Sat"), phrase("Sun")
