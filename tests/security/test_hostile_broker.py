"""Whoever holds the broker can write on any topic, and has seen every message. Here a client has those rights."""

import json
from datetime import timedelta

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from edge_agent.programs.dispatch.program import HomeDispatch
from protocol.transport.codec import encode
from protocol.transport.seals import with_hmac, with_signature
from protocol.trust.identity import trusting
from tests.support.aggregators import paused
from tests.support.messages import MINUTE, NOW, reading, scaled_usual_day, schedule, state
from tests.support.system import eventually

HOMES, MODEL = "hearthgrid/f/homes/", "hearthgrid/f/all/model/load-forecast"
SIGNAL = HOMES + "a/down/signal"


def body(message):
    return json.dumps({"version": 1} | message).encode()


@pytest.fixture
def thief(secured, connect, tmp_path):
    credentials = secured.service.enrolment.credentials
    credentials.authority.keep_issued(tmp_path / "thief", "the.thief", timedelta(days=1))
    (context := trusting(credentials.authority.pem)).load_cert_chain(tmp_path / "thief.pem", tmp_path / "thief.key")
    eventually(lambda: credentials._barred is not None)
    # The step that set it may still be writing the file.
    with paused(secured.service), (credentials.broker.path / "access").open("a") as rules:
        rules.write("user the.thief\ntopic readwrite #\n")
    assert credentials.broker.reload()
    peer = connect(secured.address, "#", tls=context)
    eventually(lambda: peer.messages("test"), lambda: peer.publish("test", {}))
    return peer


def refusals_after(home, thief, topic, payload):
    """The causes that this one message adds."""
    counts = home.gateway.uplink.link.refusals.counts
    before = counts()
    thief.publish(topic, payload)
    eventually(lambda: counts() != before, home.exchange)
    return [cause for cause, count in counts().items() if count != before.get(cause)]


def test_a_forged_altered_misdirected_expired_or_replayed_signal_moves_nothing(secured, thief):
    home, key = secured.gateway("a"), secured.service.enrolment.credentials.authority.signing_key
    home.run(1)

    def signed(signal, topic=SIGNAL, at=NOW):
        return with_signature(topic, body(signal), at.timestamp(), key)

    order, yesterday = schedule("s", 5, max_kw=2), NOW - timedelta(days=1)
    genuine = signed(order)
    for cause, payload in [
        ("forged", body(order)),
        ("forged", with_signature(SIGNAL, body(order), NOW.timestamp(), Ed25519PrivateKey.generate())),
        ("forged", genuine.replace(b"[2, 2", b"[0, 2")),
        ("forged", genuine.replace(str(int(NOW.timestamp())).encode(), str(int(NOW.timestamp()) + 1).encode())),
        ("forged", genuine[:-1] + b', "max_kw": [0, 0, 0, 0]}'),
        ("forged", signed(order, HOMES + "b/down/signal")),
        ("late", signed(schedule("old", 9, max_kw=2, start=NOW - 60 * MINUTE))),
        ("late", signed(schedule("long", 9, max_kw=2, start=yesterday, minutes=2000), at=yesterday)),
    ]:
        assert refusals_after(home, thief, SIGNAL, payload) == [cause], payload
        assert (home.gateway.program(HomeDispatch).schedule, home.command_kw) == (None, pytest.approx(4))

    thief.publish(SIGNAL, genuine)
    eventually(lambda: home.command_kw < 2, home.exchange)
    assert refusals_after(home, thief, SIGNAL, genuine) == ["repeated"]
    thief.publish(SIGNAL, signed(schedule("r", 6, minutes=5) | {"type": "release"}))
    eventually(lambda: home.gateway.program(HomeDispatch).schedule is None, home.exchange)
    home.stop()
    home.start()
    assert home.gateway.uplink.link.ready.wait(30)
    for minutes in 0, 10, 20:
        home.run(minutes)
        secured.now = home.now
        thief.publish(SIGNAL, genuine)
        eventually(lambda: home.gateway.uplink.link.refusals.counts().get("late") == minutes // 10 + 1, home.exchange)  # noqa: B023
        assert home.gateway.program(HomeDispatch).schedule is None


def test_only_the_aggregators_own_model_is_installed(secured, thief):
    home, model = secured.gateway("a"), scaled_usual_day(2, "v2")
    assert refusals_after(home, thief, MODEL, encode(model)) == ["forged"]
    assert home.gateway.forecaster.load.runs_starter
    secured.service.link.publish(MODEL, model)
    eventually(lambda: not home.gateway.forecaster.load.runs_starter, home.exchange)


def test_a_forged_receipt_loses_no_reading_and_a_forged_reading_or_tender_counts_for_nothing(secured, thief):
    home, neighbour = secured.gateway("a"), secured.enrol("b")
    with paused(secured.service):
        home.run(2)
        batch = eventually(lambda: thief.messages(HOMES + "a/up/state"))[0]
        receipt = body({"type": "receipt", "state_id": batch["id"]})
        assert refusals_after(home, thief, HOMES + "a/down/receipt", receipt) == ["forged"]
        assert home.store.unsent(9, True)[0].start == NOW
    lie, topic = body(state("x", reading(-9, 50))), HOMES + "a/up/state"
    for payload in (
        lie,
        with_hmac(topic, lie, batch["seal"].partition(".")[0], bytes(32)),
        neighbour.seals.seal(topic, lie),
    ):
        thief.publish(topic, payload)
    eventually(lambda: secured.refused().get("forged") == 3)
    assert secured.rows("SELECT min(start), max(grid_kw) < 10 FROM readings") == [(NOW.timestamp(), 1)]

    tender = "hearthgrid/f/operator/down/tender"
    with pytest.raises(Exception, match="does not fit"):
        secured.service.enrolment.credentials.seals.open(tender, neighbour.seals.seal(tender, body({"type": "tender"})))


def test_a_message_that_is_delivered_to_the_wrong_home_is_refused(secured):
    home, topic = secured.gateway("a"), HOMES + "b/down/signal"
    link = home.gateway.uplink.link
    link.inbox.put(topic, secured.service.enrolment.credentials.seals.seal(topic, body(schedule("s", 1, max_kw=0))))
    home.exchange()
    assert (link.refusals.counts(), home.gateway.program(HomeDispatch).schedule) == ({"forged": 1}, None)
