"""Where a Home Assistant is, for the drivers and for the price feed that read it."""

from typing import Annotated

from pydantic import Field

from hearth_runtime.secret import Secret
from hearth_runtime.settings import HttpUrl, Section

EntityId = Annotated[str, Field(pattern=r"^[a-z0-9_]+\.[a-z0-9_]+$")]


class HomeAssistant(Section):
    url: HttpUrl = "http://homeassistant.local:8123"
    token: Secret
