"""The page's TLS: the resident's own certificate, or one that the gateway signs itself."""

import ipaddress
import logging
import re
import socket
import ssl
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from edge_agent.home.settings import PageSettings
from hearth_runtime.errors import InputError
from hearth_runtime.files.atomic import replace_file
from protocol.trust.keys import PEM, own_key, read_certificate

log = logging.getLogger(__name__)

_LIFE, _RENEWED_WITH = timedelta(days=820), timedelta(days=180)
"""Apple's devices take none that lasts more than 825 days."""


def tls_context(settings: PageSettings, folder: Path, data_dir: Path, now: datetime) -> ssl.SSLContext:
    if settings.certificate and settings.key:
        certificate, key = folder / settings.certificate.expanduser(), folder / settings.key.expanduser()
    else:
        certificate, key = data_dir / "page-certificate.pem", data_dir / "page-key.pem"
        fingerprint = _self_signed(certificate, key, settings.host, now).fingerprint(hashes.SHA256())
        log.info("the page's certificate is self-signed, with the SHA-256 fingerprint %s", fingerprint.hex(":").upper())
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        # With no passphrase given, OpenSSL would ask the terminal for one.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError as error:
        raise InputError(
            f"{certificate} and {key} are not a PEM certificate and its key, with no passphrase"
        ) from error
    except OSError as error:
        raise InputError(f"{certificate} or {key}: {error.strerror}") from error
    return context


def local_name() -> str:
    """By which the home's network knows this machine, where it has mDNS."""
    name = socket.gethostname().partition(".")[0].lower()
    return f"{name}.local" if re.fullmatch(r"[a-z0-9-]{1,63}", name) else "localhost"


def _self_signed(path: Path, key_path: Path, host: str, now: datetime) -> x509.Certificate:
    """The certificate is kept while it can be, since each new one must be accepted in every browser again."""
    key = own_key(key_path)
    with suppress(InputError):
        kept = read_certificate(path)
        is_current = kept.not_valid_before_utc <= now < kept.not_valid_after_utc - _RENEWED_WITH
        if is_current and kept.public_key() == key.public_key():
            return kept
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Hearthgrid gateway")])
    address = ipaddress.ip_address(host)
    names = [
        x509.DNSName(local_name()),
        x509.IPAddress(ipaddress.ip_address("127.0.0.1") if not int(address) else address),
    ]
    made = (
        x509.CertificateBuilder(subject, subject, key.public_key(), x509.random_serial_number())
        .not_valid_before(now - timedelta(days=1))
        .not_valid_after(now + _LIFE)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    replace_file(path, made.public_bytes(PEM))
    return made
