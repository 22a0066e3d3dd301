"""The table `[console]`. docs/aggregator.md describes each key."""

import ssl
from pathlib import Path
from typing import Self

from pydantic import model_validator

from aggregator.fleet.membership.settings import Host, Port
from hearth_runtime.errors import InputError
from hearth_runtime.settings import HttpUrl, Section, SettingsPath


class ConsoleSettings(Section):
    url: HttpUrl | None = None
    certificate: SettingsPath | None = None
    key: SettingsPath | None = None
    listen: Host | None = None
    port: Port = 8443

    @model_validator(mode="after")
    def _has_tls_to_listen(self) -> Self:
        if {"certificate", "key", "listen", "port"} & self.model_fields_set and not (self.certificate and self.key):
            raise ValueError("to listen beyond loopback, the console needs both certificate and key")
        if self.certificate and self.url is None:
            raise ValueError('add url, the address that people open, such as "https://grid.example.org:8443"')
        return self

    def tls(self, folder: Path) -> ssl.SSLContext | None:
        if self.certificate is None or self.key is None:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        certificate, key = (folder / path.expanduser() for path in (self.certificate, self.key))
        try:
            context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            cause = "they must be PEM files that belong together, with no passphrase"
            cause = cause if isinstance(error, ssl.SSLError) else str(error.strerror)
            raise InputError(f"[console]: cannot use {certificate} and {key}: {cause}") from error
        return context
