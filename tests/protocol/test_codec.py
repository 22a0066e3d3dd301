import json

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from protocol.schemas import schema_files
from protocol.transport.codec import Refusal, decode, encode
from tests.support import messages
from tests.support.system import ROOT

UP, DOWN, ALL = "hearthgrid/f/homes/a/up/", "hearthgrid/f/homes/a/down/", "hearthgrid/f/all/"
OFFER, SCHEDULE = messages.charging_offer(), messages.schedule("s", 1, max_kw=2)
MODEL = json.loads(encode(messages.scaled_usual_day(1, "v1")))
VALID = [
    (UP + "offer", OFFER),
    (UP + "state", messages.state("b", messages.reading(0))),
    (UP + "reply", messages.reply(SCHEDULE, "accepted", [1])),
    (DOWN + "signal", SCHEDULE),
    (ALL + "model/load-forecast", MODEL),
]


def payload(message):
    return json.dumps({"version": 1} | message).encode()


@pytest.mark.parametrize(("topic", "message"), VALID)
def test_a_message_ignores_unknown_fields_survives_a_round_trip_and_fits_its_schema(topic, message):
    decoded = decode(topic, payload(message | {"added_later": 1})).message
    assert decode(topic, encode(decoded)).message == decoded
    schema = json.loads((ROOT / "docs" / "schemas" / f"{message['type']}.json").read_text())
    jsonschema.validate(json.loads(encode(decoded)), schema)


def test_the_published_schemas_are_current():
    published = {path.name: path.read_text() for path in (ROOT / "docs" / "schemas").iterdir()}
    assert published == schema_files(), "run `make schemas`"


REFUSED = {
    "not JSON": (UP + "offer", b"\xff{", "malformed", "expected value"),
    "a list": (UP + "offer", b"[]", "malformed", "JSON object"),
    "deep": (UP + "offer", b"[" * 5000, "malformed", "recursion"),
    "huge": (UP + "offer", b" " * 300_000, "oversized", "300000 bytes"),
    "version": (UP + "offer", payload(OFFER | {"version": 2}), "unknown_version", "only version 1"),
    "channel": (UP + "state", payload(OFFER), "unknown_type", "does not carry 'offer'"),
    "NaN": (UP + "offer", payload(OFFER | {"planned_kw": [float("nan")] * 4}), "malformed", "expected value"),
    "lengths": (UP + "offer", payload(OFFER | {"up_kw": [1]}), "malformed", "up_kw has 1 values"),
    "naive": (UP + "offer", payload(OFFER | {"sent": "2025-11-25T02:00:00"}), "malformed", "sent: .*timezone"),
    "off slot": (UP + "offer", payload(OFFER | {"start": "2025-11-25T02:01:00Z"}), "malformed", "quarter-hour"),
    "two slots": (UP + "state", payload(messages.state("b", messages.reading(14, minutes=2))), "malformed", "end"),
    "crossed": (DOWN + "signal", payload(messages.schedule("s", 1, 1, 2)), "malformed", "min_kw is above"),
    "for ever": (DOWN + "signal", payload(messages.schedule("s", 1, minutes=9999)), "malformed", "two days"),
    "checksum": (ALL + "model/load-forecast", payload(MODEL | {"onnx": "AAAA"}), "malformed", "checksum"),
    "name": ("hearthgrid/f/homes/a b/up/offer", payload(OFFER), "malformed", "letters"),
}


@pytest.mark.parametrize(("topic", "raw", "cause", "words"), REFUSED.values(), ids=REFUSED)
def test_a_bad_message_is_refused_with_its_cause(topic, raw, cause, words):
    with pytest.raises(Refusal, match=words) as refused:
        decode(topic, raw)
    assert refused.value.cause == cause


@given(st.sampled_from(VALID), st.data())
def test_any_value_in_any_field_is_taken_or_refused(valid, data):
    topic, message = valid
    values = st.recursive(st.none() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=4)
    changed = payload(message | {data.draw(st.sampled_from(sorted(message))): data.draw(values)})
    try:
        outcome = decode(topic, changed).message.type
    except Refusal as refusal:
        outcome = refusal.cause
    assert outcome in (message["type"], "malformed", "unknown_type", "unknown_version")
