"""What a file in presets/ says of one integration's inverters. docs/inverters.md describes the keys."""

from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import Field

from hearth_runtime.settings import Section, load_settings

Mode = Literal["normal", "hold", "charge", "discharge"]
Rating = Literal["capacity", "charge", "discharge", "inverter"]
Call = dict[str, bool | int | float | str]
Pattern = str
"""A domain, a dot, and a regular expression for the rest of an entity's id."""


class Sensors(Section):
    """Keys of a driver's table."""

    power: Pattern
    power_out: Pattern | None = None
    soc: Pattern | None = None
    invert: bool = False


class Preset(Section):
    name: str
    source: str
    integrations: tuple[str, ...]
    needs: str = ""
    is_hybrid: bool = True
    marker: Pattern
    unless: Pattern | None = None
    battery: Sensors
    pv: Sensors | None = None
    grid: Sensors | None = None
    ratings: dict[Rating, Pattern] = Field(default_factory=dict)
    requires: dict[Mode, dict[Pattern, int | str]] = Field(default_factory=dict)
    modes: dict[Mode, list[Call]]
    fallbacks: dict[Mode, list[Call]] = Field(default_factory=dict)


@cache
def presets() -> dict[str, Preset]:
    return {
        path.stem: load_settings(path, Preset) for path in sorted(Path(__file__).with_name("presets").glob("*.toml"))
    }
