"""The tables `[network]` and `[homes]`. docs/security.md describes each key."""

import ipaddress
import re
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from hearth_runtime.addresses import DEFAULT_TLS_PORT, BrokerAddress, is_loopback
from hearth_runtime.settings import Section
from protocol.messages import MAX_POWER_KW
from protocol.transport.topics import Name

DEFAULT_ENROLMENT_PORT = 8884
_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"


def _host(text: str) -> str:
    host = text.strip().lower().removesuffix(".").removeprefix("[").removesuffix("]")
    try:
        if not (address := ipaddress.ip_address(host.replace("%", "?"))).is_unspecified:
            return str(address)
    except ValueError:
        if len(host) <= 253 and re.fullmatch(rf"({_LABEL}\.)*(?!\d+$|invalid$){_LABEL}", host):
            return host
    raise ValueError(f"{text[:80]!r} must be the name or address by which homes reach this machine, with no port")


Host = Annotated[str, AfterValidator(_host)]
Port = Annotated[int, Field(ge=1, le=65535)]
Connection = Annotated[float, Field(gt=0, le=MAX_POWER_KW)]


class Network(Section):
    host: Host
    fleet: Name = "default"
    mqtt_port: Port = DEFAULT_TLS_PORT
    enrolment_port: Port = DEFAULT_ENROLMENT_PORT
    certificate_days: int = Field(90, ge=2, le=3650)

    @model_validator(mode="after")
    def _two_ports(self) -> Self:
        if self.mqtt_port == self.enrolment_port:
            raise ValueError("the broker and enrolment each need a port of their own")
        return self

    @property
    def bind(self) -> str:
        """Empty for every interface."""
        return self.host.replace("localhost", "127.0.0.1") if is_loopback(self.host) else ""

    @property
    def public_broker(self) -> BrokerAddress:
        return BrokerAddress(self.host, self.mqtt_port, has_tls=True)

    @property
    def local_broker(self) -> BrokerAddress:
        return BrokerAddress(self.bind or "127.0.0.1", self.mqtt_port, has_tls=True)


class HomeLimits(Section):
    max_kw: Connection = 100
    messages_a_minute: int = Field(600, ge=300, le=10**6)
    megabytes_a_minute: int = Field(16, ge=16, le=10**4)
