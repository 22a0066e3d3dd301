"""An invitation, and what is said when it is redeemed. docs/security.md describes the exchange."""

import hashlib
import re
import ssl
from dataclasses import dataclass, field
from typing import Annotated

from pydantic import Field

from hearth_runtime.addresses import FleetBrokerUrl, host_and_port
from hearth_runtime.errors import InputError
from protocol.messages import Identifier, Part
from protocol.models.bundles import BYTES_AS_TEXT
from protocol.transport.topics import Name

ENROLMENT_NAME = "enrolment.hearthgrid.invalid"
"""In the enrolment service's certificate. The broker's has the host's name, so it cannot pose as that service."""
SYSTEM_OPERATOR = "system.operator"
"""No home's name has a dot."""
MOST_REQUEST_BYTES = 8192

Pem = Annotated[str, Field(max_length=4000)]
_FORM = re.compile(r"hg1:([a-z0-9.:-]{1,253}):([0-9]{1,5}):([0-9a-f]{32}):([0-9a-f]{40})")


def fingerprint_of(certificate_pem: str) -> str:
    return hashlib.sha256(ssl.PEM_cert_to_DER_cert(certificate_pem)).hexdigest()[:40]


@dataclass(frozen=True)
class Invitation:
    host: str
    port: int
    secret: str = field(repr=False)
    fingerprint: str
    """Of the fleet's authority. By it, the gateway knows whom it tells the secret."""

    @classmethod
    def parse(cls, text: str) -> "Invitation":
        # Mail and chat programs wrap it, quote it and capitalise it.
        found = _FORM.search(re.sub(r"[\s>\u00ad\u200b\ufeff]", "", text[:2000]).lower())
        if found is None or not 0 < int(found[2]) < 2**16:
            raise InputError("that is not a whole invitation. It begins with hg1: and ends in 40 letters and digits")
        return cls(found[1], int(found[2]), found[3], found[4])

    @property
    def url(self) -> str:
        return f"https://{host_and_port(self.host, self.port)}"

    def __str__(self) -> str:
        return f"hg1:{self.host}:{self.port}:{self.secret}:{self.fingerprint}"


class JoinRequest(Part):
    secret: str = Field(max_length=64, repr=False)
    signing_request: Pem
    is_system_operator: bool = False


class RenewalRequest(Part):
    certificate: Pem
    signing_request: Pem = Field(description="For the certificate's own key, which shows that the caller has it.")


class Renewal(Part):
    certificate: Pem


class Terms(Part):
    """What a member needs besides its certificate."""

    model_config = BYTES_AS_TEXT

    fleet: Name
    name: Identifier
    broker: FleetBrokerUrl
    enrolment: str = Field(pattern=r"^https://[a-z0-9.:\[\]-]+$", max_length=300)
    aggregator_key: bytes = Field(min_length=32, max_length=32, description="Ed25519.")
    key_id: str = Field(pattern=r"^[0-9a-f]{1,40}$")
    seal_key: bytes = Field(min_length=32, max_length=32, repr=False)


class Welcome(Part):
    certificate: Pem
    terms: Terms
