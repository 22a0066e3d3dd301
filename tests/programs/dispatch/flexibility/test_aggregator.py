"""The aggregator on a real broker, with a plain client in the place of gateways that offer learned devices."""

import pytest

from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from tests.support.aggregators import RunningAggregator
from tests.support.bundles import as_message, classifier, store_bundle
from tests.support.messages import MINUTE, NOW, charging_offer, reply

GOOD, BROKEN = store_bundle(), store_bundle(classifier(bias=(0, float("nan"))))


@pytest.fixture
def running(broker, connect, tmp_path):
    aggregator = RunningAggregator(broker, connect(broker, "hearthgrid/f/homes/+/down/+"), tmp_path / "a.db")
    yield aggregator
    aggregator.stop()


def offer(running, home, bundle=GOOD, soc=0.5):
    """It plans to fill its store now, and could wait for two slots."""
    device = {"model": bundle.id, "state": {"soc": soc}, "conditions": {"draw": [0.2]}, "planned_kw": [2, 2, 0, 0]}
    ranges = {"planned_kw": [3, 3, 1, 1], "down_kw": [2, 2, 0, 0], "up_kw": [0, 0, 2, 2], "storages": []}
    running.now += MINUTE / 60
    sent = {"sent": running.now.isoformat(), "learned": {"tank": device | {"final_value": 0.5}}}
    running.send(home, charging_offer() | ranges | sent)
    running.until(
        lambda: (known := running.service.fleet.get(home)) and known.offer and known.offer.sent == running.now
    )
    return running.service.fleet.get(home)


def supply(running, home, bundle=GOOD):
    known = offer(running, home, bundle)
    running.until(lambda: bundle.id in [each["model"] for each in running.sent_to(home, "model_request")])
    running.send(home, as_message(bundle))
    running.until(lambda: "has not come" not in str(known.model_notes))
    return known


def signal(running, home, number=1):
    return running.until(lambda: running.sent_to(home, "signal")[number - 1 :])[0]


def test_one_request_moves_a_learned_home_and_one_that_offers_ranges(running):
    supply(running, "learned")
    running.send("ranges", charging_offer())
    running.until(lambda: running.service.fleet.get("ranges"))
    running.service.programmes.of(Dispatch).submit(DispatchRequest(target_kw=(3.0, 4.5, 4.0, 4.0)), running.now)
    learned, ranges = signal(running, "learned"), signal(running, "ranges")
    assert [a + b for a, b in zip(learned["max_kw"][:4], ranges["max_kw"][:4], strict=True)] == pytest.approx(
        [3, 4.5, 4, 4], abs=0.02
    )
    assert [1 + kw for kw in learned["profiles"]["tank"]] == pytest.approx(learned["max_kw"][:4], abs=0.02)
    assert (learned["profiles"]["tank"][0], ranges["profiles"]) == (0, {})

    countered = reply(learned, "partial", [2, 3, 3, 1]) | {"counter_offer": {"tank": [2, 2, 2, 0]}}
    running.send("learned", countered)
    running.send("ranges", reply(ranges, "accepted", ranges["max_kw"][:4]))
    assert signal(running, "ranges", 2)["max_kw"][0] == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(("price", "first_kw"), [(1.0, 0), (0.01, 2)])
def test_a_price_moves_a_home_only_where_it_outweighs_the_homes_own_cost(running, price, first_kw):
    supply(running, "a")
    running.service.programmes.of(Dispatch).submit(DispatchRequest(price=(price, 0, 0, 0)), running.now)
    schedule = signal(running, "a")
    assert (schedule["profiles"]["tank"][0], schedule["max_kw"][0]) == (first_kw, pytest.approx(1 + first_kw, abs=0.02))


def test_a_bundle_is_asked_for_once_for_all_homes_and_outlasts_a_restart(running):
    supply(running, "a")
    running.stop()
    running.now += 2 * MINUTE
    running.start()
    assert [list(offer(running, home).device_models) for home in "ab"] == [["tank"]] * 2
    running.flush()
    assert [len(running.sent_to(home, "model_request")) for home in "ab"] == [1, 0]


def test_a_home_that_keeps_its_bundle_back_does_not_starve_the_others(running):
    silent = offer(running, "a")
    running.now += 2 * MINUTE
    offer(running, "a")
    supply(running, "b")
    assert list(silent.device_models) == ["tank"]


def test_a_refused_bundle_leaves_the_previous_one_in_use_and_is_not_asked_for_again(running):
    supply(running, "a")
    home = supply(running, "a", BROKEN)
    assert "not finite. The previous one stays" in home.model_notes[0]
    running.now += 21 * MINUTE
    assert offer(running, "a", BROKEN).device_models["tank"].id == GOOD.id
    running.flush()
    assert len(running.sent_to("a", "model_request")) == 2
    assert running.rows("SELECT id FROM device_bundles") == [(GOOD.id,)]


def test_a_forged_copy_from_one_home_does_not_spoil_the_bundle_for_another(running):
    assert "checksum" in supply(running, "a", GOOD.model_copy(update={"classifier": BROKEN.classifier})).model_notes[0]
    running.now += 2 * MINUTE
    assert list(supply(running, "b").device_models) == ["tank"]


def test_a_bundle_that_nobody_asked_for_or_is_too_large_is_not_stored(running):
    running.send("a", as_message(GOOD))
    running.send("a", as_message(GOOD) | {"classifier": "A" * 3 * 2**20})
    running.until_refused(malformed=1, oversized=1)
    assert running.rows("SELECT id FROM device_bundles") == []


def test_a_state_outside_the_trained_range_is_flagged_and_the_home_is_counted_at_its_plan(running):
    supply(running, "a")
    assert "soc is 1.4, outside the 0 to 1" in offer(running, "a", soc=1.4).model_notes[0]
    running.send("b", charging_offer())
    running.until(lambda: running.service.fleet.get("b"))
    running.service.programmes.of(Dispatch).submit(DispatchRequest(limit_kw=5), NOW)
    assert (signal(running, "b")["max_kw"][0], running.sent_to("a", "signal")) == (pytest.approx(2, abs=0.02), [])
