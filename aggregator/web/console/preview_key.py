"""Ties a confirmation to its preview. The key is also the request's idempotency key, so it is new for each preview."""

import hashlib
import secrets
from collections.abc import Mapping
from datetime import datetime

from aggregator.web.console.forms import KINDS

_FRESH_MINUTES = 15


def new_key(kind: str, typed: Mapping[str, str], now: datetime) -> str:
    return f"{_digest(kind, typed)}_{_minute(now)}_{secrets.token_hex(8)}"


def is_of(key: str, kind: str, typed: Mapping[str, str]) -> bool:
    return key.startswith(f"{_digest(kind, typed)}_")


def is_fresh(key: str, now: datetime) -> bool:
    return any(f"_{_minute(now) - age}_" in key for age in range(_FRESH_MINUTES + 1))


def _minute(time: datetime) -> int:
    return int(time.timestamp()) // 60


def _digest(kind: str, typed: Mapping[str, str]) -> str:
    values = [typed.get(field.name, "").strip() for field in KINDS[kind].fields]
    return hashlib.sha256(repr((kind, values)).encode()).hexdigest()[:24]
