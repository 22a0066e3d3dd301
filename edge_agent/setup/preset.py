"""What a file in presets/ says of one integration's inverters. docs/inverters.md describes the keys."""

from functools import cache
from pathlib import Path
from typing import Literal

from pydantic import Field

from hearth_runtime.phrases import phrase
from hearth_runtime.settings import Section, load_settings

Mode = Literal["normal", "hold", "charge", "discharge"]
Rating = Literal["capacity", "charge", "discharge", "inverter"]
Call = dict[str, bool | int | float | str]
Pattern = str
"""A domain, a dot, and a regular expression for the rest of an entity's id."""
# The presets' `needs` again, where the catalogues of translations find them.
TRANSLATED_NEEDS = (
    phrase("Battery control must be on in the integration's options."),
    phrase("Control by Modbus must be allowed on the inverter."),
    phrase("In backup mode it may charge slower than its rating. Give that power as its charging power."),
    phrase("The integration must be set up with elevated permissions."),
    phrase("The integration must poll at least every 15 seconds."),
    phrase("The inverter's firmware must have Remote Dispatch."),
    phrase("The inverter's own time-of-use programme must let the battery serve the home all day."),
    phrase("Write support must be on in the integration, and ESS must be in one of its optimised modes."),
)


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

    @property
    def advice(self) -> str:
        return next((words for words in TRANSLATED_NEEDS if words == self.needs), self.needs)


@cache
def presets() -> dict[str, Preset]:
    return {
        path.stem: load_settings(path, Preset) for path in sorted(Path(__file__).with_name("presets").glob("*.toml"))
    }
