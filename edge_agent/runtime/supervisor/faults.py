"""Words a fault for the app's users, who have no terminal."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from hearth_runtime.errors import InputError

_COMMAND = re.compile(r"`hearth-edge |\s--[a-z]")


@contextmanager
def without_advice_on_commands() -> Iterator[None]:
    """An error's first sentence is its cause. Of the rest, those go that name a command or a flag."""
    try:
        yield
    except InputError as error:
        cause, *advice = str(error).split(". ")
        if any(map(_COMMAND.search, advice)):
            error.args = (". ".join([cause, *(each for each in advice if not _COMMAND.search(each))]),)
        raise
