"""Private keys and certificates as PEM files that only their owner can read."""

from contextlib import suppress
from datetime import datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from hearth_runtime.errors import InputError, file_error
from hearth_runtime.files.atomic import replace_file

PEM = serialization.Encoding.PEM


def own_key(path: Path) -> ec.EllipticCurvePrivateKey:
    """The key is made if it is not there."""
    if not path.exists():
        key = ec.generate_private_key(ec.SECP256R1())
        replace_file(path, key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()))
    return read_key(path)


def read_key(path: Path) -> ec.EllipticCurvePrivateKey:
    pem = read_secret(path)
    with suppress(ValueError, TypeError, UnsupportedAlgorithm):
        if isinstance(key := serialization.load_pem_private_key(pem, None), ec.EllipticCurvePrivateKey):
            return key
    raise InputError(f"{path}: is not a private key that Hearthgrid wrote")


def read_secret(path: Path) -> bytes:
    """A copy, as from a USB stick, may have made it readable to all. That is undone."""
    try:
        if path.stat().st_mode & 0o077:
            path.chmod(0o600)
        return path.read_bytes()
    except OSError as error:
        raise file_error(str(path), error) from error


def read_certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(path.read_bytes())
    except OSError as error:
        raise file_error(str(path), error) from error
    except (ValueError, x509.InvalidVersion) as error:
        raise InputError(f"{path}: is not a certificate") from error


def signing_request(key: ec.EllipticCurvePrivateKey) -> str:
    request = x509.CertificateSigningRequestBuilder().subject_name(x509.Name([]))
    return request.sign(key, hashes.SHA256()).public_bytes(PEM).decode()


def is_past_half_life(certificate: x509.Certificate, now: datetime) -> bool:
    return certificate.not_valid_after_utc - now < now - certificate.not_valid_before_utc
