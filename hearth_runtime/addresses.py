"""The addresses of hosts, MQTT brokers and topics."""

import ipaddress
from dataclasses import dataclass
from typing import Annotated
from urllib.parse import urlsplit

from pydantic import AfterValidator

from hearth_runtime.errors import InputError

DEFAULT_PORT, DEFAULT_TLS_PORT = 1883, 8883


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@dataclass(frozen=True)
class BrokerAddress:
    host: str
    port: int = DEFAULT_PORT
    has_tls: bool = False

    @classmethod
    def parse(cls, url: str, may_have_tls: bool = False) -> "BrokerAddress":
        if "@" in url:
            raise InputError("a broker address with a user name or password is not supported")
        try:
            parts = urlsplit(url.strip())
            has_tls = may_have_tls and parts.scheme == "mqtts"
            if (has_tls or parts.scheme == "mqtt") and parts.hostname and parts.port != 0 and parts.path in ("", "/"):
                parts.hostname.encode("idna")
                return cls(parts.hostname, parts.port or (DEFAULT_TLS_PORT if has_tls else DEFAULT_PORT), has_tls)
        except ValueError:
            pass
        raise InputError(f"{url!r} is not a broker address. Write it like mqtt://127.0.0.1:1883")

    def __str__(self) -> str:
        return f"{'mqtts' if self.has_tls else 'mqtt'}://{host_and_port(self.host, self.port)}"

    def check_for_trial(self, advice: str) -> None:
        """A fleet without certificates must stay on one machine."""
        if self.has_tls or not is_loopback(self.host):
            raise InputError(f"{self}: without certificates, only mqtt:// on this machine is allowed. {advice}")


def _one_topic(topic: str) -> str:
    if not topic or len(topic) > 500 or not topic.isprintable() or set("+#") & set(topic):
        raise ValueError(f"{topic!r:.60} is not a topic. Write it in full, with no + or #")
    return topic


Topic = Annotated[str, AfterValidator(_one_topic)]
BrokerUrl = Annotated[str, AfterValidator(lambda url: str(BrokerAddress.parse(url)))]
FleetBrokerUrl = Annotated[str, AfterValidator(lambda url: str(BrokerAddress.parse(url, may_have_tls=True)))]
