"""A gateway with good credentials that says what cannot be true, or says too much."""

import json

import pytest

from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from protocol.transport.codec import Refusal, decode
from protocol.transport.inbox import BACKLOGS_A_TURN, Inbox
from tests.support.aggregators import RunningAggregator
from tests.support.messages import MINUTE, charging_offer, reading, state

OFFER, UP = charging_offer(), "hearthgrid/f/homes/{}/up/{}"
STORAGE = OFFER["storages"][0]
LIES = {
    "power": (OFFER | {"planned_kw": [5000] * 4}, "the offer's power in kW is 5000"),
    "range": (OFFER | {"down_kw": [9000] * 4}, "the offer's range in kW is 9000"),
    "doubt": (OFFER | {"uncertainty_kw": [900] * 4}, "uncertainty"),
    "devices": (OFFER | {"storages": [STORAGE | {"up_kw": [50] * 4}] * 64}, "the devices' power in kW is 3200"),
    "price": (OFFER | {"import_price": [1e6] * 4}, "the offer's price is 1e+06"),
    "reading": (state("s", reading(-1, -4000)), "a reading is -4000 kW"),
}


@pytest.fixture
def running(broker, connect, tmp_path):
    aggregator = RunningAggregator(broker, connect(broker, "hearthgrid/f/homes/+/down/+"), tmp_path / "a.db")
    yield aggregator
    aggregator.stop()


@pytest.mark.parametrize(("lie", "words"), LIES.values(), ids=LIES)
def test_a_liar_is_set_aside_and_the_others_are_scheduled_as_if_it_were_not_there(running, lie, words):
    fleet = running.service.fleet
    for name, message in ("liar", lie), *((name, OFFER) for name in "abc"):
        running.send(name, message)
    running.until(lambda: fleet.get("c") and fleet.get("liar").set_aside)
    assert words in fleet.get("liar").set_aside
    running.send("liar", lie if "import_price" in lie and max(lie["import_price"]) > 1 else OFFER)
    running.until(lambda: running.service.link.refusals.counts().get("set_aside"))

    # The clock stands still, so a round that waited for the liar's offer would never come.
    running.service.programmes.of(Dispatch).submit(DispatchRequest(limit_kw=12), running.now)
    running.until(lambda: fleet.get("c").signal)
    assert sum(fleet.get(name).signal.max_kw[0] for name in "abc") == pytest.approx(11, abs=0.01)
    assert fleet.get("liar").signal is None
    assert running.rows("SELECT action, home FROM audit WHERE home IS NOT NULL") == [("set aside", "liar")]

    running.now += 60 * MINUTE
    running.until(lambda: not fleet.get("liar").set_aside)


def test_a_price_spike_that_reaches_every_home_keeps_none_out(running):
    fleet = running.service.fleet
    for price in 0.3, 40:
        running.now += MINUTE
        for name in "abcde":
            running.send(name, OFFER | {"import_price": [price] * 4, "sent": running.now.isoformat()})
            running.until(lambda name=name: fleet.get(name) and fleet.get(name).last_seen == running.now)
    running.until(lambda: not any(home.set_aside for home in fleet))


def test_a_large_site_loses_no_reading_while_its_limit_is_too_low(running):
    running.send("mill", state("s", reading(-2, 30), reading(-1, 150)))
    running.until(lambda: running.sent_to("mill", "receipt"))
    assert running.rows("SELECT grid_kw FROM readings") == [(30,)]
    with running.store.transaction():
        assert running.service.screening.readmit("mill", 200) == 1
    running.stop()
    running.start()
    running.send("mill", state("t", reading(0, 160)))
    running.until(lambda: len(running.sent_to("mill", "receipt")) == 2)
    assert running.rows("SELECT grid_kw FROM readings") == [(30,), (150,), (160,)]


def test_one_home_cannot_fill_the_inbox_and_backlogs_wait_behind_live_traffic():
    inbox = Inbox()
    with pytest.raises(Refusal, match="this home's messages"):  # noqa: PT012
        for _ in range(100):
            inbox.put(UP.format("noisy", "offer"), bytes(200_000))
    assert len(inbox.take()) < 25
    for number in range(50):
        inbox.put(UP.format(number, "state"), bytes(50_000))
    inbox.put(live := UP.format("a", "reply"), b"{}")
    taken = inbox.take()
    assert (taken[0][0], len(taken), inbox.has_backlog) == (live, 1 + BACKLOGS_A_TURN, True)


def test_nesting_is_limited_and_brackets_in_text_do_not_count():
    def nested(depth):
        extra = {"later": json.loads("[" * depth + "]" * depth), "text": '\\"' + "[" * 99}
        return json.dumps({"version": 1} | state("s") | extra).encode()

    assert decode(UP.format("a", "state"), nested(15)).message.id == "s"
    with pytest.raises(Refusal, match="nested more than 16 deep"):
        decode(UP.format("a", "state"), nested(16))
