"""The flags that settle an ambiguous file. Every command that reads a table gets them from here."""

from collections.abc import Callable
from functools import wraps
from inspect import Parameter, signature
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from energy_data.file_hints import DateOrder, DecimalMark, Hints, Stamps
from hearth_runtime.settings import known_zone

Command = Callable[..., None]


def _flag(kind: Any, words: str, **options: Any) -> Any:
    return Annotated[kind | None, typer.Option(help=words, rich_help_panel="Where the file is ambiguous", **options)]


_OF_TABLES = {
    "date_order": _flag(DateOrder, "How to read 03/04/2026."),
    "decimal": _flag(DecimalMark, "The decimal mark."),
    "sheet": _flag(str, "The workbook's sheet.", metavar="NAME"),
    "stamps": _flag(Stamps, "Which edge of its interval a row's time marks."),
}
_OF_ONE_SERIES = {
    "column": _flag(str, "The column, entity, area or meter to read.", metavar="NAME"),
    "unit": _flag(str, "The values' unit, such as W, kWh, EUR/MWh, ct/kWh or F."),
    "counter": _flag(bool, "The values are readings of a cumulative register.", show_default="detected"),
}
TABLE_FLAGS = ("--timezone", *(f"--{name.replace('_', '-')}" for name in _OF_TABLES))
SERIES_FLAGS = (*TABLE_FLAGS, *(f"--{name}" for name in _OF_ONE_SERIES), "--no-counter")


def with_table_flags(
    zone_help: str = "The zone of times that have no offset.", finds_series: bool = False
) -> Callable[[Command], Command]:
    """Puts the flags in place of a command's parameters `zone` and `hints`, and fills those from them.

    A command that `finds_series` in a file of any layout also gets the flags that say which, and in what unit.
    """
    flags, names = (_OF_TABLES | _OF_ONE_SERIES, SERIES_FLAGS) if finds_series else (_OF_TABLES, TABLE_FLAGS)
    added = {"timezone": Annotated[str | None, typer.Option(metavar="ZONE", help=zone_help)]} | flags

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_flags(timezone: str | None, **given: Any) -> None:
            hints = Hints(**{name: given.pop(name) for name in flags}, flags=names)
            command(**given, zone=None if timezone is None else ZoneInfo(known_zone(timezone)), hints=hints)

        parameters = [each for each in signature(command).parameters.values() if each.name not in ("zone", "hints")]
        parameters += [Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=added[name]) for name in added]
        # Typer reads both.
        vars(with_flags)["__signature__"] = signature(command).replace(parameters=parameters)
        with_flags.__annotations__ = {each.name: each.annotation for each in parameters}
        return with_flags

    return decorate
