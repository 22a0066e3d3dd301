"""A seal is a message's last field. It covers the topic, which names the fleet and the home, and every other byte.

The aggregator signs what commands a home, with the time. A member's own messages and its receipts, which are far more
numerous, carry an HMAC under a key that only it and the aggregator have.
"""

import hmac
import re
from base64 import urlsafe_b64decode, urlsafe_b64encode

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey

from protocol.transport.codec import Refusal

_FIELD = b',"seal":"'
_SEAL = re.compile(rb'([0-9a-f]{1,40})\.([A-Za-z0-9_-]{43}=|[A-Za-z0-9_-]{86}==)"}')

Opened = tuple[bytes, float | None]
"""The message without its seal, and when it was signed."""


class Seals:
    """None at all, for a trial on one machine."""

    def seal(self, topic: str, body: bytes) -> bytes:
        return body

    def open(self, topic: str, payload: bytes) -> Opened:
        return payload, None


class MemberSeals(Seals):
    def __init__(self, key_id: str, key: bytes, aggregator_key: bytes) -> None:
        self._key_id, self._key = key_id, key
        self._aggregator_key = Ed25519PublicKey.from_public_bytes(aggregator_key)

    def seal(self, topic: str, body: bytes) -> bytes:
        return with_hmac(topic, body, self._key_id, self._key)

    def open(self, topic: str, payload: bytes) -> Opened:
        body, label, tag = split_seal(payload)
        if is_receipt(topic):
            check_hmac(topic, body, label, tag, self._key)
            return body, None
        try:
            self._aggregator_key.verify(tag, _covered(topic, label, body))
            return body, int(label)
        except (InvalidSignature, ValueError):
            raise Refusal("forged", "the aggregator has not signed this for this topic") from None


def is_receipt(topic: str) -> bool:
    return topic.endswith("/down/receipt")


def with_signature(topic: str, body: bytes, epoch: float, key: Ed25519PrivateKey) -> bytes:
    label = str(int(epoch))
    return _sealed(body, label, key.sign(_covered(topic, label, body)))


def with_hmac(topic: str, body: bytes, key_id: str, key: bytes) -> bytes:
    return _sealed(body, key_id, hmac.digest(key, _covered(topic, key_id, body), "sha256"))


def check_hmac(topic: str, body: bytes, key_id: str, tag: bytes, key: bytes) -> None:
    if not hmac.compare_digest(tag, hmac.digest(key, _covered(topic, key_id, body), "sha256")):
        raise Refusal("forged", "its seal does not fit its content and topic")


def split_seal(payload: bytes) -> tuple[bytes, str, bytes]:
    """The body, the seal's label and its tag. Nothing has been checked."""
    head, field, rest = payload.rpartition(_FIELD)
    if not field or (seal := _SEAL.fullmatch(rest)) is None:
        raise Refusal("forged", "it has no seal")
    return head + b"}", seal[1].decode(), urlsafe_b64decode(seal[2])


def _covered(topic: str, label: str, body: bytes) -> bytes:
    # No topic holds a zero byte.
    return f"{topic}\0{label}\0".encode() + body


def _sealed(body: bytes, label: str, tag: bytes) -> bytes:
    return b'%b%b%b.%b"}' % (body[:-1], _FIELD, label.encode(), urlsafe_b64encode(tag))
