"""Where each message travels."""

import re
from dataclasses import dataclass
from typing import Annotated

from pydantic import AfterValidator

_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}")


def checked_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError(f"{name[:70]!r} must be 1 to 64 letters, digits, '-' or '_', and begin with a letter or digit")
    return name


Name = Annotated[str, AfterValidator(checked_name)]


@dataclass(frozen=True)
class Topics:
    """Direction comes before kind, so that one broker rule can confine a gateway to its own topics."""

    fleet: str

    def up(self, home: str, channel: str) -> str:
        return f"hearthgrid/{self.fleet}/homes/{home}/up/{channel}"

    def down(self, home: str, channel: str) -> str:
        return f"hearthgrid/{self.fleet}/homes/{home}/down/{channel}"

    def everyone(self, channel: str) -> str:
        return f"hearthgrid/{self.fleet}/all/{channel}"

    def from_operator(self, channel: str) -> str:
        return f"hearthgrid/{self.fleet}/operator/down/{channel}"

    def to_operator(self, channel: str) -> str:
        return f"hearthgrid/{self.fleet}/operator/up/{channel}"


def sender_of(topic: str) -> str | None:
    """The home, for a topic on which a home writes."""
    parts = topic.split("/")
    return parts[3] if len(parts) == 6 and parts[2] == "homes" and parts[4] == "up" else None


def parse_topic(topic: str) -> tuple[str | None, str, str]:
    """The home if there is one, the direction and the channel."""
    match topic.split("/"):
        case [_, _, "homes", home, "up" | "down" as direction, channel]:
            return checked_name(home), direction, channel
        case [_, _, "operator", "up" | "down" as direction, channel]:
            return None, f"operator/{direction}", channel
        case [_, _, "all", channel, *_]:
            return None, "all", channel
    raise ValueError("not a Hearthgrid topic")
