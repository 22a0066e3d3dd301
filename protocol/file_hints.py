"""What the user has said about a file, and the flags that say it."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from protocol.settings import known_zone


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class DecimalMark(StrEnum):
    POINT = "point"
    COMMA = "comma"


class Stamps(StrEnum):
    START = "start"
    END = "end"


_PANEL, _DETECTED = "Where the file is ambiguous", "detected"
TimezoneFlag = Annotated[str | None, typer.Option(metavar="ZONE", help="The zone of times that have no offset.")]
DateOrderFlag = Annotated[DateOrder | None, typer.Option(help="How to read 03/04/2026.", rich_help_panel=_PANEL)]
DecimalFlag = Annotated[DecimalMark | None, typer.Option(help="The decimal mark.", rich_help_panel=_PANEL)]
SheetFlag = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet.", rich_help_panel=_PANEL)]
ColumnFlag = Annotated[
    str | None, typer.Option(metavar="NAME", help="The column, entity, area or meter to read.", rich_help_panel=_PANEL)
]
UnitFlag = Annotated[
    str | None, typer.Option(help="The values' unit, such as W, kWh, EUR/MWh, ct/kWh or F.", rich_help_panel=_PANEL)
]
StampsFlag = Annotated[
    Stamps | None, typer.Option(help="Which edge of its interval a row's time marks.", rich_help_panel=_PANEL)
]
CounterFlag = Annotated[
    bool | None, typer.Option(help="The values are readings of a cumulative register.", show_default=_DETECTED)
]

TABLE_FLAGS = ("--date-order", "--decimal", "--sheet")
ZONED_FLAGS = (*TABLE_FLAGS, "--timezone")
SERIES_FLAGS = (*ZONED_FLAGS, "--column", "--unit", "--stamps", "--counter", "--no-counter")


@dataclass(frozen=True)
class Hints:
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    sheet: str | None = None
    column: str | None = None
    unit: str | None = None
    stamps: Stamps | None = None
    counter: bool | None = None
    flags: Collection[str] = ()
    """Those that the running command has. A message names no other."""
    in_settings: bool = False
    """The file is named in settings, where it has to go through `convert` to get a flag."""
    role: str | None = None
    """Which power is wanted of a file that has several: "pv", "meter" or "load"."""

    def advice(self, flag: str, otherwise: str = "Save the file without this doubt") -> str:
        """`flag` is as the user would type it, with its values."""
        if flag.split()[0] in self.flags:
            return f"Give {flag}"
        if self.in_settings:
            return f"Run `hearth-edge convert` on the file with {flag}, and use what it prints"
        return otherwise


NO_HINTS = Hints()


def zone_named(name: str | None) -> ZoneInfo | None:
    return None if name is None else ZoneInfo(known_zone(name))
