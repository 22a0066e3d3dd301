"""Reads a TOML file into a validated model. An error names the file, the key and the fix."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator

from hearth_runtime.errors import InputError
from hearth_runtime.files.text import read_text

_MOST_KEY_PARTS = 64
_DEEP_KEY = re.compile(rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{_MOST_KEY_PARTS}}}""")
_SLIPS = {
    r"^```": "Remove the lines that begin with ```",
    r"^[^#]*[\xa0\u202f\u200b]": "The line has a no-break or invisible space. Type it anew",
    r"= *[\u2018-\u201e]": 'Use straight quotation marks: "',
    r"= *-?\d+,\d": "Write decimals with a point",
    r'= *"[^"]*\\': "Put a value with backslashes in single quotation marks",
    r"= *(True|False)\b": "Write true and false in lower case",
    r"= *-?[\d.]+ *[^\W\d_]+ *(#|$)": "Write a number without its unit",
    r"^[\w. ]+= *(?!true|false)[^\W\d]": "Put text in quotation marks",
}


def rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] > ends[1]:
        raise ValueError(f"the lower end, {ends[0]:g}, is above the upper, {ends[1]:g}")
    return ends


class Section(BaseModel):
    """A table of settings. A misspelt key is an error, since ignoring it could drop a limit."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_slips(cls, table: Any) -> Any:
        known = list(cls.model_fields)
        for key in table if isinstance(table, dict) else ():
            if key not in known:
                close = difflib.get_close_matches(str(key).lower(), known, n=1)
                advice = f"Did you mean {close[0]!r}?" if close else f"The keys here are {', '.join(known)}"
                raise ValueError(f"unknown key {key!r}. {advice}")
            if isinstance(table[key], bool) and cls.model_fields[key].annotation is not bool:
                raise ValueError(f"{key} takes a value, not true or false")
        return table


def known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError, RecursionError):
        zones, typed = {zone.lower(): zone for zone in sorted(available_timezones())}, name.lower().replace(" ", "_")
        if typed in zones:
            return zones[typed]
        close = [zone for zone in zones if zone.endswith(f"/{typed}")] or difflib.get_close_matches(
            typed, zones, 1, 0.85
        )
        advice = f"Did you mean {zones[close[0]]!r}?" if close else "Use a name such as 'Europe/Berlin'"
        raise InputError(f"{name!r} is not a time zone. {advice}") from None
    return name


def _http_url(url: str) -> str:
    if "@" in url or "?" in url:
        raise ValueError("an address must hold no user name, password or query")
    try:
        parts = urlsplit(url.strip())
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and url.strip().isprintable():
            return url.strip().rstrip("/")
    except ValueError:
        pass
    raise ValueError(f"{url!r} is not a web address. Write it like http://192.168.1.10:8123")


def usable_path(path: Path) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character. Put one with backslashes in single quotation marks")
    try:
        path.expanduser()
    except RuntimeError:
        raise ValueError(f"{path.parts[0][:40]!r} is nobody's home folder. Write ~/ for your own") from None
    return path


SettingsPath = Annotated[Path, AfterValidator(usable_path)]
HttpUrl = Annotated[str, AfterValidator(_http_url)]
ZoneName = Annotated[str, AfterValidator(known_zone)]
S = TypeVar("S", bound=Section)


def load_settings(path: Path, model: type[S]) -> S:
    return parse_settings(read_text(path), path, model)


def parse_settings(text: str, path: Path, model: type[S]) -> S:
    """As if the file at `path` held the text."""
    table = parse_toml(text, path)
    try:
        return model.model_validate(table, context={"folder": path.parent})
    except ValidationError as error:
        raise InputError("\n".join(f"{path}: {_describe(fault, table)}" for fault in error.errors())) from error


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    # tomllib's memory grows with the square of a dotted key's length.
    if _DEEP_KEY.search(text):
        raise InputError(f"{path}: has a key that is nested deeper than the limit of {_MOST_KEY_PARTS} levels")
    try:
        table = tomllib.loads(text)
        repr(table)  # A fault shows its value, which fails for a number of thousands of digits or a very deep table.
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid TOML: {error}{_slip_in(text, str(error))}") from error
    return table


def _slip_in(text: str, error: str) -> str:
    """The line itself is not shown, since it may hold a secret."""
    number = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(number[1]) - 1][:300] if number else ""
    return next((f". {advice}" for pattern, advice in _SLIPS.items() if re.search(pattern, line)), "")


def _describe(fault: Mapping[str, Any], table: dict[str, Any]) -> str:
    keys, reached = [], table
    for position, key in enumerate(fault["loc"]):
        # pydantic also lists the union member that it tried, which is no key of the file.
        if isinstance(reached, dict) and key in reached:
            reached = reached[key]
            keys.append(str(key))
        elif isinstance(reached, list) and isinstance(key, int) and key < len(reached):
            reached = reached[key]
            keys[-1] += f"[{key + 1}]"
        elif fault["type"] == "missing" and position == len(fault["loc"]) - 1:
            keys.append(str(key))
    context = fault.get("ctx", {})
    match fault["type"]:
        case "missing":
            cause = "missing. Add this key"
        case "value_error":
            cause = str(context["error"])
        case "union_tag_not_found":
            cause = f"the key {context['discriminator']} is missing"
        case "union_tag_invalid":
            cause = f"{context['discriminator']} is {context['tag']!r}. Use one of {context['expected_tags']}"
        case _:
            cause = f"{fault['msg']}, but is {fault['input']!r}".replace("Input should", "should")
    return f"{'.'.join(keys)}: {cause}" if keys else cause
