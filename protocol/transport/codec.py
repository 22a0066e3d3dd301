"""Turns a payload into a validated message, or refuses it with a cause that can be counted."""

import logging
import re
import threading
from collections import Counter
from typing import Literal, NamedTuple

from pydantic import ValidationError
from pydantic_core import from_json

from hearth_runtime.errors import first_fault
from protocol.incentives.messages import Incentive, IncentiveNetwork, Pledge
from protocol.messages import Message, Offer, Presence, Receipt, Release, Reply, Schedule, State
from protocol.messages.load_control import Bid, Confirmation, Instruction, Switching, Tender, ThermalModel, ThermalState
from protocol.messages.statement import Statement
from protocol.models.bundles import Bundle
from protocol.models.devices.bundle import DeviceBundle, ModelRequest
from protocol.price_response.messages import ExpectedLoad, PriceSignal, ResponseNetwork
from protocol.transport.topics import parse_topic

log = logging.getLogger(__name__)

VERSION = 1
MAX_MESSAGE_BYTES = 256 * 2**10
MAX_BUNDLE_MESSAGE_BYTES, MAX_DEVICE_BUNDLE_MESSAGE_BYTES = 2 * 2**20, 3 * 2**20
MAX_NESTING = 16
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"')
_AS_SQUARE, _NO_BRACKETS = bytes.maketrans(b"{}", b"[]"), bytes(set(range(256)) - set(b"[]{}"))

CHANNELS: dict[tuple[str, str], dict[str, type[Message]]] = {
    ("up", "presence"): {"presence": Presence},
    ("up", "state"): {"state": State},
    ("up", "offer"): {"offer": Offer},
    ("up", "reply"): {"reply": Reply},
    ("up", "thermal_model"): {"thermal_model": ThermalModel},
    ("up", "thermal_state"): {"thermal_state": ThermalState},
    ("up", "device_model"): {"device_model": DeviceBundle},
    ("up", "expected_load"): {"expected_load": ExpectedLoad},
    ("up", "pledge"): {"pledge": Pledge},
    ("down", "incentive"): {"incentive": Incentive},
    ("down", "statement"): {"statement": Statement},
    ("down", "prices"): {"prices": PriceSignal},
    ("down", "model_request"): {"model_request": ModelRequest},
    ("down", "switching"): {"switching": Switching},
    ("down", "receipt"): {"receipt": Receipt},
    ("down", "signal"): {"schedule": Schedule, "release": Release},
    ("all", "presence"): {"presence": Presence},
    ("all", "model"): {"model": Bundle, "response_model": ResponseNetwork, "incentive_model": IncentiveNetwork},
    ("operator/down", "presence"): {"presence": Presence},
    ("operator/down", "tender"): {"tender": Tender},
    ("operator/down", "instruction"): {"instruction": Instruction},
    ("operator/up", "bid"): {"bid": Bid},
    ("operator/up", "confirmation"): {"confirmation": Confirmation},
}

_OPENINGS = {
    channel: [(f'{{"version":{VERSION},"type":"{name}",'.encode(), model) for name, model in models.items()]
    for channel, models in CHANNELS.items()
}
"""How `encode` begins each message. One that begins so need not be parsed twice."""

Cause = Literal[
    "malformed", "oversized", "repeated", "late", "early", "unknown_version", "unknown_type", "overload",
    "forged", "revoked", "too_frequent", "implausible", "set_aside",
]  # fmt: skip


class Refusal(Exception):
    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause


class Refusals:
    """Counts refused messages by cause. The log gets the first 20 of a cause, then every 100th."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._lock = threading.Lock()

    def record(self, topic: str, refusal: Refusal) -> None:
        with self._lock:
            self._counts[refusal.cause] += 1
            count = self._counts[refusal.cause]
        if count <= 20 or count % 100 == 0:
            log.warning("refused a message on %.200r (%s, %d so far): %.300s", topic, refusal.cause, count, refusal)

    def counts(self) -> dict[str, int]:
        with self._lock:
            return dict(self._counts)


class Delivery(NamedTuple):
    topic: str
    home: str | None
    message: Message
    signed_at: float | None = None
    """By the aggregator's clock, in epoch seconds."""


def encode(message: Message) -> bytes:
    return message.model_dump_json().encode()


def check_size(topic: str, payload: bytes) -> None:
    if len(payload) <= MAX_MESSAGE_BYTES:
        return
    match topic.split("/")[2:]:
        case ["all", "model", *_]:
            limit = MAX_BUNDLE_MESSAGE_BYTES
        case ["homes", _, "up", "device_model"]:
            limit = MAX_DEVICE_BUNDLE_MESSAGE_BYTES
        case _:
            limit = MAX_MESSAGE_BYTES
    if len(payload) > limit:
        raise Refusal("oversized", f"{len(payload)} bytes, over the limit of {limit}")


def _check_nesting(json: bytes) -> None:
    if json.count(b"[") + json.count(b"{") > MAX_NESTING:
        brackets = _STRING.sub(b"", json).translate(_AS_SQUARE, _NO_BRACKETS)
        for _ in range(MAX_NESTING):
            brackets = brackets.replace(b"[]", b"")
        if brackets:
            raise Refusal("oversized", f"it is nested more than {MAX_NESTING} deep")


def decode(topic: str, payload: bytes, signed_at: float | None = None) -> Delivery:
    check_size(topic, payload)
    try:
        home, direction, channel = parse_topic(topic)
    except ValueError as error:
        raise Refusal("malformed", str(error)) from error
    model = _model_of(payload, (direction, channel))
    try:
        return Delivery(topic, home, model.__pydantic_validator__.validate_json(payload), signed_at)
    except ValidationError as error:
        raise Refusal("malformed", first_fault(error)) from error


def _model_of(payload: bytes, channel: tuple[str, str]) -> type[Message]:
    for opening, model in _OPENINGS.get(channel, ()):
        if payload.startswith(opening):
            _check_nesting(payload)
            return model
    try:
        fields = from_json(payload, allow_inf_nan=False)
    except ValueError as error:
        raise Refusal("malformed", str(error)) from error
    _check_nesting(payload)
    if not isinstance(fields, dict) or type(fields.get("version")) is not int or type(fields.get("type")) is not str:
        raise Refusal("malformed", "a message is a JSON object with a whole-number version and a type")
    if fields["version"] != VERSION:
        raise Refusal("unknown_version", f"this release speaks only version {VERSION}")
    if fields["type"] not in CHANNELS.get(channel, {}):
        raise Refusal("unknown_type", f"this topic does not carry {fields['type']!r}")
    return CHANNELS[channel][fields["type"]]
