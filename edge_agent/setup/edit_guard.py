"""What a change made on the page may not do. Anyone in the household can open it, and the gateway holds tokens."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from edge_agent.setup.hidden_secrets import PLACEHOLDER, UNNUMBERED
from edge_agent.setup.preset import presets
from hearth_runtime.errors import InputError
from hearth_runtime.phrases import phrase

Table = Mapping[str, Any]
FILE_KEYS = "file", "env", "prices_file", "model", "certificate", "key"
"""Each names a file or a variable that the gateway reads."""
_ADDRESS_KEYS = "url", "broker", "source"
# pyserial opens any file, and some of its URLs write one.
_SERIAL_PORT = re.compile(r"/dev/(tty[A-Za-z]+\d+|serial\d|serial/by-(id|path)/\w[\w.:+-]*)|socket://[\w.-]+:\d+")
_USUAL_ACTION = re.compile(r"((input_)?(number|select|button)|switch|input_boolean|time|input_datetime)\.\w+")


class Leaf(NamedTuple):
    keys: tuple[str, ...]
    value: str
    address: tuple[str, ...]
    """That of the tables which hold it."""


def leaves(value: Any, keys: tuple[str, ...] = (), address: tuple[str, ...] = ()) -> Iterator[Leaf]:
    """Each text in a table. A list adds no key."""
    if isinstance(value, Mapping):
        address += tuple(f"{key}={value[key]!r}" for key in _ADDRESS_KEYS if key in value)
        for key, part in value.items():
            yield from leaves(part, (*keys, key), address)
    elif isinstance(value, list | tuple):
        for part in value:
            yield from leaves(part, keys, address)
    elif isinstance(value, str):
        yield Leaf(keys, value, address)


def refuse_overreach(new: Table, old: Table, trusted: Sequence[Table] = ()) -> None:
    """Both tables have placeholders for their stored secrets. What `trusted` names may be named too."""
    if new.get("page", {}) != old.get("page", {}):
        raise InputError(phrase("[page] says who can open this page, so it cannot be changed from here"))
    known = {leaf for table in (old, *trusted) for leaf in leaves(table)}
    named = {leaf[:2] for leaf in known}
    for leaf in leaves(new):
        where, key = ".".join(leaf.keys), leaf.keys[-1]
        # A placeholder with no number stands for no secret, and has a refusal of its own.
        if leaf in known or (leaf.value == UNNUMBERED and key not in FILE_KEYS):
            continue
        if key in FILE_KEYS or PLACEHOLDER.search(leaf.value):
            if leaf[:2] in named:
                words = phrase(
                    "{key}: a stored secret is not sent to a new address. Type the secret anew, in quotation marks",
                    key=where,
                )
            elif key in FILE_KEYS:
                words = phrase("{key}: this page cannot name a new file or variable for the gateway to read", key=where)
            else:
                words = phrase("{key}: a hidden secret cannot be moved here. Type it anew", key=where)
            raise InputError(words)
        if key == "port" and not _SERIAL_PORT.fullmatch(leaf.value):
            raise InputError(phrase("{key}: this page can only name a serial port, such as /dev/ttyUSB0", key=where))
        if key == "service" and not _is_for_inverters(leaf.value, known):
            words = phrase("{key}: this page cannot add the action {action}", key=where, action=leaf.value[:80])
            raise InputError(words)


def _is_for_inverters(action: str, known: set[Leaf]) -> bool:
    """The gateway's token may be an administrator's, and would carry out any action for a visitor who is none."""
    of_presets = (leaf for preset in presets().values() for leaf in leaves([preset.modes, preset.fallbacks]))
    used = {leaf.value for leaf in (*known, *of_presets) if leaf.keys[-1] == "service"}
    return action in used or bool(_USUAL_ACTION.fullmatch(action))
