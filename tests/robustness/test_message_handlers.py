"""Each kind of message, changed at random, through the running handlers of both sides and all that follows them."""

import json
import logging
import os
import re
import secrets
from contextlib import contextmanager
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aggregator.fleet.broker import embedded_broker
from aggregator.programs.bidding.system_operator import award
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.incentives.live.programme import Incentives
from aggregator.programs.incentives.live.records import IncentiveRequest, Party
from aggregator.settings import BidSettings
from edge_agent.programs.dispatch.description import starter_model
from edge_agent.programs.dispatch.program import HomeDispatch
from edge_agent.programs.incentives.program import HomeIncentives
from edge_agent.programs.load_control.program import HomeLoadControl
from edge_agent.programs.pricing.program import HomePricing
from protocol.incentives.messages import Incentive
from protocol.transport.codec import CHANNELS, Refusal, decode, encode
from protocol.transport.seals import MemberSeals
from protocol.transport.topics import parse_topic
from protocol.trust.invitation import Invitation
from tests.support.aggregators import RunningAggregator
from tests.support.caps import capped
from tests.support.homes import BATTERY, RunningHome
from tests.support.messages import MINUTE, NOW, scaled_usual_day
from tests.support.system import ROOT

pytestmark = pytest.mark.xdist_group("handlers")
_DOCUMENTED = "\0".join(re.findall(r"```json\n(.*?)```", (ROOT / "docs" / "protocol.md").read_text(), re.DOTALL))
_MODEL = json.loads(encode(scaled_usual_day(1, "v1")))
_SIZES = {"timezone": "UTC", "state_size": 1, "home_size": 1}
_PRICED = {
    "network": "shared",
    "step_minutes": 60,
    "price_range": [0, 1],
    "fleet_scale_kw": 1,
    "homes_sha256": "0" * 64,
}
SEEDS = [
    *map(json.loads, _DOCUMENTED.replace("2026-07-15T12", "2025-11-25T02").split("\0")),
    _MODEL,
    _MODEL
    | {"type": "response_model", "manifest": _MODEL["manifest"] | _SIZES | _PRICED | {"history_end": NOW.isoformat()}},
    _MODEL
    | {
        "type": "incentive_model",
        "manifest": _MODEL["manifest"] | _SIZES | {"rate_range": [0, 1], "slope_range": [0, 1]},
    },
    json.loads(encode(starter_model("battery").bundle)),
    {"version": 1, "type": "model_request", "model": "0" * 64},
    {
        "version": 1,
        "type": "release",
        "id": "r",
        "sequence": 1,
        "start": NOW.isoformat(),
        "expires": (NOW + MINUTE).isoformat(),
    },
]
ROUTES = {kind: key for key, kinds in CHANNELS.items() for kind in kinds} | {"presence": ("up", "presence")}
EXPLORED = int(os.environ.get("HEARTHGRID_EXAMPLES", 0))
FEW = settings(max_examples=EXPLORED or 10, derandomize=not EXPLORED)
NUMBERS = st.sampled_from([0, -1, 1e-300, 1e-6, 0.1, 99, 100, 1e4, -1e4, 1e6, 1e9, 2**53 - 1, 1e308]) | st.floats(
    -50, 50
)
TIMES = st.sampled_from(["2000-01-01T00:00Z", "2199-12-31T23:45Z", "0001-01-01T00:00+23:59"]) | st.integers(
    -200, 200
).map(lambda slots: (NOW + slots * 15 * MINUTE).isoformat())
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
    max_leaves=4,
)
PUMP = {"kind": "heat_pump", "rated_kw": 2, "cop": 3, "modulating": False, "setpoint_c": 21, "min_c": 19, "max_c": 23}


def changed(draw, value):
    """Mostly to a value of the same kind, so that it gets past the schema."""
    if draw(st.integers(0, 11)) == 11:
        return draw(ANYTHING)
    if isinstance(value, dict) and value:
        key = draw(st.sampled_from(sorted(value.keys() - {"version", "type"} or value)))
        return value | {key: changed(draw, value[key])}
    if isinstance(value, list) and value:
        return draw(
            st.sampled_from([[changed(draw, value[0])] * len(value), [changed(draw, value[0]), *value[1:]], value * 16])
        )
    if isinstance(value, str):
        return draw(TIMES if value.startswith("20") else st.text("01a é", max_size=9))
    return draw(NUMBERS)


def example(kind):
    return next(seed for seed in SEEDS if seed["type"] == kind)


def topic_of(kind, fleet="default"):
    way, channel = ROUTES[kind]
    return f"hearthgrid/{fleet}/{way if way.startswith(('all', 'operator')) else f'homes/a/{way}'}/{channel}"


@st.composite
def variants(draw, seed):
    for _ in range(draw(st.integers(0, 2))):
        seed = changed(draw, seed) if isinstance(seed, dict) else seed
    return json.dumps(seed).encode()


@contextmanager
def nothing_unforeseen():
    """Handlers log what they did not foresee, with its traceback, and go on."""
    handler, tracebacks = logging.Handler(), []
    handler.emit = lambda record: record.exc_info and tracebacks.append(handler.format(record))
    logging.root.addHandler(handler)
    try:
        with capped(seconds=20, megabytes=1024):
            yield
    finally:
        logging.root.removeHandler(handler)
    assert not tracebacks, tracebacks[0]


@pytest.fixture(scope="module")
def sides(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sides")
    with embedded_broker() as broker:
        joined = {"broker": str(broker), "home": "a", "load_control": True, "dynamic_prices": True, "incentives": True}
        home = RunningHome(
            folder, devices={"battery": BATTERY, "cooling": PUMP}, aggregator=joined | {"fleet": "default"}
        )
        running = RunningAggregator(broker, None, folder / "a.db", "other", bids=BidSettings(prices=(0.1,)))
        asked = IncentiveRequest(minutes=60, target_kw=1, rate_range=(0, 1), slope_range=(0, 0))
        running.service.programmes.of(Incentives).submit(asked, NOW)
        yield home, running
        home.stop()
        running.stop()


def test_the_seeds_cover_every_kind_of_message():
    assert {decode(topic_of(seed["type"]), json.dumps(seed).encode()).message.type for seed in SEEDS} == set(ROUTES)


@pytest.mark.parametrize(
    "seed",
    [s for s in SEEDS if ROUTES[s["type"]][0] in ("down", "all") or s["type"] == "presence"],
    ids=lambda s: s["type"],
)
@FEW
@given(data=st.data())
def test_a_gateway_takes_or_refuses_it_and_keeps_its_limits(sides, seed, data):
    home, uplink = sides[0], sides[0].gateway.uplink
    program = home.gateway.program
    program(HomeDispatch)._signal = program(HomeLoadControl)._switching = program(HomePricing).signal = None
    program(HomeIncentives)._deals.clear()
    uplink.link.inbox.put(topic_of(seed["type"]).replace("homes/a/up", "all"), data.draw(variants(seed)))
    with nothing_unforeseen():
        home.exchange()
        home.gateway.cycle(home.now)
    assert all(abs(permit.power_kw) <= 4 for permit in home.gateway.permits.values())


@pytest.mark.parametrize(
    "seed", [s for s in SEEDS if ROUTES[s["type"]][0] in ("up", "operator/down")], ids=lambda s: s["type"]
)
@FEW
@given(data=st.data())
def test_the_aggregator_takes_or_refuses_it_and_goes_on_dispatching(sides, seed, data):
    service, kind = sides[1].service, seed["type"]
    for part in service.fleet, service.screening:
        part.forget("a")
    service.programmes.of(Dispatch).requests.clear()
    service.programmes.of(Dispatch).submit(DispatchRequest(limit_kw=3), NOW)
    event = service.programmes.of(Incentives).events[1]
    event.parties = {"a": Party(2.4, Incentive(**example("incentive")))}

    def arrives(kind, payload):
        service.link.inbox.put(topic_of(kind, "other"), payload)

    with nothing_unforeseen():
        for earlier in {"offer", "thermal_model", "thermal_state"} - {kind}:
            arrives(earlier, json.dumps(example(earlier)).encode())
        service.step(NOW)
        answered = {"signal_id": service.fleet.get("a").signal.id} if kind == "reply" else {"event": 1}
        arrives(kind, data.draw(variants(seed | answered)))
        if kind.startswith("thermal"):
            tender = example("tender") | {"id": secrets.token_hex(4), "start": (NOW + 15 * MINUTE).isoformat()}
            arrives("tender", json.dumps(tender).encode())
        service.step(NOW)
        service.settlement.settle_early("a", NOW + timedelta(days=1))
    assert np.isfinite(service.programmes.of(Dispatch).forecast(NOW).expected_kw).all()


@given(variants(example("bid")))
def test_the_system_operator_clears_any_bid_within_its_need(payload):
    try:
        bid = decode("hearthgrid/f/operator/up/bid", payload).message
    except Refusal:
        bid = None
    with capped():
        assert (award(np.array([50.0, 50.0]), {"f": bid}).awards["f"].shed_kw <= 50 + 1e-6).all()


@given(st.binary(), st.text(), st.text("0123456789abcdef:hg.=_-", max_size=140))
def test_any_bytes_on_any_topic_and_any_invitation_give_a_value_or_a_refusal(payload, topic, label):
    seals = MemberSeals("1", bytes(32), bytes(32))
    for parse in (
        lambda: decode(f"hearthgrid/f/homes/a/up/{topic}", payload),
        lambda: parse_topic(topic),
        lambda: Invitation.parse(f"hg1:{label}"),
        lambda: seals.open("down/signal", payload + f',"seal":"{label}"}}'.encode()),
        lambda: seals.open("down/signal", payload + f',"seal":"{label[:9]}.{"A" * 86}=="}}'.encode()),
    ):
        with capped():
            try:
                outcome = parse()
            except (Refusal, ValueError) as refusal:
                outcome = str(refusal)
        assert outcome
