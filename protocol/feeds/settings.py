"""The tables of a settings file that choose a feed."""

from pathlib import Path

from protocol.settings import Section


class WeatherSource(Section):
    file: Path | None = None
