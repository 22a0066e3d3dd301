"""The address of an MQTT broker."""

from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

from protocol.errors import InputError

DEFAULT_PORT = 1883


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int = DEFAULT_PORT

    @classmethod
    def parse(cls, url: str) -> "BrokerAddress":
        if "@" in url:
            raise InputError("a broker address with a user name or password is not supported")
        try:
            parts = urlsplit(url.strip())
            if parts.scheme == "mqtt" and parts.hostname and parts.port != 0 and parts.path in ("", "/"):
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port or DEFAULT_PORT)
        except ValueError:
            pass
        raise InputError(f"{url!r} is not a broker address. Write it like mqtt://127.0.0.1:1883")

    def __str__(self) -> str:
        return f"mqtt://[{self.host}]:{self.port}" if ":" in self.host else f"mqtt://{self.host}:{self.port}"


BrokerUrl = Annotated[str, AfterValidator(lambda url: str(BrokerAddress.parse(url)))]
