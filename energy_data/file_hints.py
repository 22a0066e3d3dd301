"""What the user has said about a file. `energy_data.table_flags` has the flags that say it."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum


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
