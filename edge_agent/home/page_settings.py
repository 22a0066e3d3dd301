"""The `[page]` table of a home's settings."""

import ipaddress
from typing import Self

from pydantic import Field, field_validator, model_validator

from hearth_runtime.settings import Section, SettingsPath

DEFAULT_PORT = 8751


class PageSettings(Section):
    enabled: bool = True
    host: str = "127.0.0.1"
    port: int | None = Field(None, ge=0, le=65535)
    """With none, the default port if that is free."""
    certificate: SettingsPath | None = None
    key: SettingsPath | None = None

    @field_validator("host")
    @classmethod
    def _an_address(cls, host: str) -> str:
        try:
            return "127.0.0.1" if host.strip().lower() == "localhost" else str(ipaddress.ip_address(host.strip()))
        except ValueError:
            advice = 'Write "0.0.0.0" for the home\'s network, or "127.0.0.1" for this machine only'
            raise ValueError(f"{host[:60]!r} is not an IP address. {advice}") from None

    @model_validator(mode="after")
    def _paired(self) -> Self:
        if (self.certificate is None) != (self.key is None):
            raise ValueError("give both certificate and key, or neither")
        return self
