"""The `[openadr]` table of the settings. docs/openadr.md describes each key."""

from collections.abc import Iterable
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator

from aggregator.fleet.groups import FLEET, MOST_GROUPS, GroupName
from aggregator.programs.dispatch.requests import FleetPower
from hearth_runtime.addresses import is_loopback
from hearth_runtime.secret import Secret
from hearth_runtime.settings import HttpUrl, Section


def _private(url: str) -> str:
    if (parts := urlsplit(url)).scheme != "https" and not is_loopback(parts.hostname or ""):
        raise ValueError("use https://. Plain http:// is only for a server on this machine")
    return url


_PrivateUrl = Annotated[HttpUrl, AfterValidator(_private)]
_Name = Annotated[str, Field(min_length=1, max_length=128)]


class OpenAdrSettings(Section):
    url: _PrivateUrl
    client_id: str = Field(min_length=1, max_length=4096)
    client_secret: Secret
    token_url: _PrivateUrl | None = None
    scope: str | None = Field(None, max_length=4096)
    ven_name: _Name = "hearthgrid"
    programmes: tuple[_Name, ...] = Field((), max_length=20)
    targets: tuple[_Name, ...] = Field((), max_length=20)
    groups: dict[_Name, GroupName] = Field({}, max_length=MOST_GROUPS)
    currency: str | None = Field(None, pattern=r"^[A-Z]{3}$")
    simple_limits_kw: tuple[FleetPower, ...] | None = None
    poll_seconds: int = Field(60, ge=1, le=3600)

    def groups_of(self, targets: Iterable[str]) -> tuple[str, ...]:
        """Targets that are for others are left out."""
        known = dict.fromkeys(self.targets, FLEET) | self.groups
        return tuple(sorted({known[target] for target in targets if target in known}))

    @field_validator("simple_limits_kw")
    @classmethod
    def _one_for_each_level(cls, limits_kw: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if limits_kw is not None and (len(limits_kw) != 3 or list(limits_kw) != sorted(limits_kw, reverse=True)):
            raise ValueError("give the limits of levels 1, 2 and 3, none above the one before, like [40, 25, 10]")
        return limits_kw
