"""Parses XML and JSON from files, feeds and devices, within stated limits. The caller names the source of an error."""

import io
import json
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from hearth_runtime.errors import InputError

MAX_DEPTH = 64
_TOO_DEEP = f"nested deeper than the limit of {MAX_DEPTH} levels"


def xml_elements(text: str) -> Iterator[Element]:
    """Each element when it is complete, so the root comes last. Tags lose their namespace."""
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text.lstrip()), ("start", "end")):
            depth += 1 if event == "start" else -1
            if depth > MAX_DEPTH:
                raise InputError(_TOO_DEEP)
            if event == "end":
                element.tag = element.tag.rpartition("}")[2]
                yield element
    except DefusedXmlException:
        raise InputError("declares XML entities, which are never expanded") from None
    except ParseError as error:
        raise InputError(f"not valid XML: {error}") from error


def parse_json(text: str | bytes) -> Any:
    try:
        document = json.loads(text)
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError as error:
        raise InputError(f"not valid JSON: {error}") from error
    level = [document]
    for _ in range(MAX_DEPTH + 1):
        containers = [part.values() if isinstance(part, dict) else part for part in level if type(part) in (dict, list)]
        if not containers:
            return document
        level = [part for container in containers for part in container]
    raise InputError(_TOO_DEEP)


MISSING = object()


def pick(text: str, path: str) -> Any:
    """`path` is like `ENERGY.Power.0`. With none, the whole message is the value."""
    if not path:
        return text
    try:
        value = parse_json(text)
    except InputError:
        return MISSING
    for key in path.split("."):
        if isinstance(value, list) and key.isdecimal() and int(key) < len(value):
            value = value[int(key)]
        elif isinstance(value, dict) and key in value:
            value = value[key]
        else:
            return MISSING
    return value
