"""Puts placeholders where a settings file has secrets, so that the page can show it, and puts the secrets back.

It works on the text, since a file that needs mending may not be TOML, and a comment may hold an old password.
"""

import difflib
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import count
from typing import Any

from hearth_runtime.errors import InputError
from hearth_runtime.phrases import phrase

SECRET_KEYS = "token", "password", "api_key"
UNNUMBERED = "(hidden)"
PLACEHOLDER = re.compile(r"\(hidden(?: (\d{1,6}))?\)")
_KEY = re.compile(r"""(?<![\w-])([\w-]{1,40}+)["']?[ \t]*+[=:](?:\s*+(?=["'])|[ \t]*+)""")
_VALUE = re.compile(
    r'''"""((?:[^\\]|\\.)*?)(?:"""(?!")|\\?\Z)|\'\'\'(.*?)(?:\'\'\'(?!')|\Z)|"((?:[^"\\\n]|\\[^\n])*+)|'([^'\n]*+)'''
    r"""|(?!\{)([^\n"']*+)""",
    re.DOTALL,
)
_WEB_TOKEN = re.compile(r"(?<![\w-])(eyJ[\w.-]{16,}+)")
_IN_ADDRESS = re.compile(r"""://([^\s"'/]{1,300})@""")
_COMMENT, _RANDOM = re.compile(r"#.*"), re.compile(r"[A-Za-z0-9+=-]{24,}+")
Span = tuple[int, int]


@lru_cache(maxsize=512)
def is_secret_key(key: str) -> bool:
    """Also a misspelt one. `text` is the long way to write a secret inline."""
    if key == "text" or re.search("token|passw|pwd|secret|api.?key", key, re.IGNORECASE):
        return True
    return bool(difflib.get_close_matches(key.lower(), SECRET_KEYS, 1, 0.7))


def hide(text: str) -> tuple[str, list[str]]:
    """The text with numbered placeholders, and what each stands for."""
    spans, numbers = _spans(text), count(1)
    return _replaced(text, [(span, f"(hidden {next(numbers)})") for span in spans]), [text[a:b] for a, b in spans]


def hide_typed(text: str) -> str:
    """For a refused text, which goes back to the browser without the secrets that were typed into it."""
    return _replaced(text, [((a, b), UNNUMBERED) for a, b in _spans(text) if not PLACEHOLDER.fullmatch(text[a:b])])


def restore(text: str, secrets: Sequence[str]) -> str:
    """Refuses a placeholder at a place where its secret would not be hidden again."""
    restored, places, reached = "", [], 0
    for found in PLACEHOLDER.finditer(text):
        if not 1 <= (number := int(found[1] or 0)) <= len(secrets):
            raise InputError(phrase("Type the secret again in place of {placeholder}", placeholder=found[0]))
        restored, reached = restored + text[reached : found.start()] + secrets[number - 1], found.end()
        places.append((len(restored) - len(secrets[number - 1]), len(restored), found[0]))
    spans = _spans(restored := restored + text[reached:])
    for start, end, placeholder in places:
        if not any(low <= start and end <= high for low, high in spans):
            raise InputError(phrase("Leave {placeholder} where it was, or remove it", placeholder=placeholder))
    return restored


def differs_only_in_secrets(hidden: Any, restored: Any) -> bool:
    """Of two parsed texts. Else a secret with a line break could add keys that no guard has seen, or become one."""
    if isinstance(hidden, dict) and isinstance(restored, dict):
        return list(hidden) == list(restored) and differs_only_in_secrets([*hidden.values()], [*restored.values()])
    if isinstance(hidden, list) and isinstance(restored, list):
        return len(hidden) == len(restored) and all(map(differs_only_in_secrets, hidden, restored))
    if isinstance(hidden, str) and PLACEHOLDER.search(hidden):
        return isinstance(restored, str)
    return bool(hidden == restored)


def _spans(text: str) -> list[Span]:
    spans = [found.span(1) for pattern in (_WEB_TOKEN, _IN_ADDRESS) for found in pattern.finditer(text)]
    for comment in _COMMENT.finditer(text):
        spans += [found.span() for found in _RANDOM.finditer(text, *comment.span()) if re.search(r"\d", found[0])]
    reached = 0
    while key := _KEY.search(text, reached):
        reached = key.end()
        if is_secret_key(key[1]) and (value := _VALUE.match(text, reached)) and value.lastindex:
            spans.append(value.span(value.lastindex))
            reached = value.end()
    merged: list[Span] = []
    for start, end in sorted(span for span in spans if span[0] < span[1]):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged


def _replaced(text: str, replacements: list[tuple[Span, str]]) -> str:
    for (start, end), replacement in reversed(replacements):
        text = text[:start] + replacement + text[end:]
    return text
