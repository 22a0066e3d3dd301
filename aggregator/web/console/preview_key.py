"""Ties a confirmation to its preview. The key is also the request's idempotency key, so it is new for each preview."""

import hashlib
import secrets
from collections.abc import Mapping
from datetime import datetime

from aggregator.programs.forms import EventForm

_FRESH_MINUTES = 15


def new_key(form: EventForm, typed: Mapping[str, str], now: datetime) -> str:
    return f"{_digest(form, typed)}_{_minute(now)}_{secrets.token_hex(8)}"


def is_of(key: str, form: EventForm, typed: Mapping[str, str]) -> bool:
    return key.startswith(f"{_digest(form, typed)}_")


def is_fresh(key: str, now: datetime) -> bool:
    return any(f"_{_minute(now) - age}_" in key for age in range(_FRESH_MINUTES + 1))


def _minute(time: datetime) -> int:
    return int(time.timestamp()) // 60


def _digest(form: EventForm, typed: Mapping[str, str]) -> str:
    values = [typed.get(field.name, "").strip() for field in form.fields]
    return hashlib.sha256(repr((form.title, values)).encode()).hexdigest()[:24]
