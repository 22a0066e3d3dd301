"""A gateway on a real broker, with a plain client in the aggregator's place."""

from itertools import pairwise
from unittest import mock

import pytest

from edge_agent.programs.dispatch.program import HomeDispatch
from protocol.transport.codec import encode
from protocol.transport.link import Link
from tests.support.homes import RunningHome
from tests.support.messages import MINUTE, NOW, bundle_of, scaled_usual_day, schedule
from tests.support.system import eventually

UP, DOWN = "hearthgrid/default/homes/a/up/", "hearthgrid/default/homes/a/down/"
MODEL = "hearthgrid/default/all/model/load-forecast"


@pytest.fixture
def aggregator(broker, connect):
    return connect(broker, UP + "+")


@pytest.fixture
def join(broker, aggregator, tmp_path):
    homes = []

    def join_fleet(**membership):
        homes.append(home := RunningHome(tmp_path, aggregator={"broker": str(broker), "home": "a"} | membership))
        assert home.gateway.uplink.link.ready.wait(30)
        return home

    yield join_fleet
    homes[0].stop()


def answer_to(signal, home, aggregator):
    aggregator.publish(DOWN + "signal", signal)
    return eventually(
        lambda: [reply for reply in aggregator.messages(UP + "reply") if reply["signal_id"] == signal["id"]],
        home.exchange,
    )[0]


def refused(home, counts):
    return eventually(lambda: home.gateway.uplink.link.refusals.counts() == counts, home.exchange)


def test_it_offers_its_plan_with_the_power_and_energy_range_around_it(join, aggregator):
    join().run(1)
    offer = eventually(lambda: aggregator.messages(UP + "offer"))[0]
    assert [offer[key][0] for key in ("planned_kw", "down_kw", "up_kw")] == pytest.approx([5, 8, 0], abs=0.05)
    assert [offer["storages"][0][key][0] for key in ("below_kwh", "above_kwh")] == pytest.approx([1.95, 7.05])


def test_it_follows_a_schedule_states_the_cost_and_returns_to_its_plan_at_the_expiry(join, aggregator):
    home = join()
    reply = answer_to(schedule("s", 1, max_kw=2, minutes=10), home, aggregator)
    # 3 kWh less are bought at 0.10, and what they would have delivered costs 0.40.
    assert (reply["status"], reply["cost"]) == ("accepted", pytest.approx(3 * (0.95**2 * 0.4 - 0.1), abs=0.02))
    home.run(10)
    assert home.command_kw == pytest.approx(1, abs=0.1)
    home.run(1)
    assert home.command_kw == pytest.approx(4)


def test_a_schedule_beyond_the_homes_limits_is_partly_accepted(join, aggregator):
    home = join()
    reply = answer_to(schedule("s", 1, max_kw=-20), home, aggregator)
    assert (reply["status"], sum(reply["expected_kw"][:4]) / 4) == ("partial", pytest.approx(1 - 0.95, abs=0.02))
    home.run(59)
    assert home.house.devices["battery"].soc == pytest.approx(0.1, abs=0.001)


def test_a_resident_can_decline_schedules_and_keep_the_load_private(join, aggregator):
    home = join(follow_schedules=False, share_load=False)
    assert answer_to(schedule("s", 1, max_kw=2), home, aggregator)["status"] == "declined"
    home.run(2)
    assert home.command_kw == pytest.approx(4)
    assert eventually(lambda: aggregator.messages(UP + "state"))[0]["readings"][0]["load_kw"] is None


def test_bad_signals_are_counted_and_leave_the_good_one_in_force(join, aggregator):
    home, good = join(), schedule("good", 5, max_kw=2)
    answer_to(good, home, aggregator)
    expired = schedule("expired", 9, start=NOW - 120 * MINUTE)
    for bad in good, schedule("older", 4), expired, schedule("next", 6) | {"version": 2}, b"{", b" " * 300_000:
        aggregator.publish(DOWN + "signal", bad)
    refused(home, {"repeated": 1, "late": 2, "unknown_version": 1, "malformed": 1, "oversized": 1})
    assert home.gateway.program(HomeDispatch).schedule.id == "good"


def test_a_gateway_that_starts_late_in_a_slot_holds_a_target_steadily(join, aggregator):
    home = join()
    home.now += 11 * MINUTE
    answer_to(schedule("s", 1, max_kw=0.5, min_kw=0.5), home, aggregator)
    commands_kw = [home.run(1) or home.command_kw for _ in range(4)]
    assert max(commands_kw) - min(commands_kw) < 0.1


def test_it_takes_back_its_promise_while_it_cannot_steer(join, aggregator):
    home = join()
    answer_to(schedule("s", 1, max_kw=2), home, aggregator)
    with mock.patch.object(home.devices, "read", side_effect=OSError("unplugged")):
        home.run(2)
    home.run(1)
    home.stop()
    home.now += MINUTE
    home.start()
    assert home.gateway.uplink.link.ready.wait(30)
    home.run(1)
    eventually(lambda: len(aggregator.messages(UP + "reply")) == 5)
    replies = aggregator.messages(UP + "reply")
    assert [reply["status"] for reply in replies] == ["accepted", "declined"] * 2 + ["accepted"]
    assert all(earlier["revision"] < later["revision"] for earlier, later in pairwise(replies))
    assert [bool(offer["storages"]) for offer in aggregator.messages(UP + "offer")[:4]] == [True, False] * 2


def test_readings_that_the_aggregator_takes_for_the_future_are_kept(join, aggregator):
    home = join()
    home.run(2)
    batch = eventually(lambda: aggregator.messages(UP + "state"))[0]
    aggregator.publish(DOWN + "receipt", {"type": "receipt", "state_id": batch["id"], "until": NOW.isoformat()})
    aggregator.publish(DOWN + "receipt", b"{")
    refused(home, {"malformed": 1})
    assert len(home.store.unsent(10, True)) == 1


def test_a_gateway_whose_name_was_borrowed_hears_again_afterwards(join, aggregator, broker):
    home = join()
    twin = Link(broker, "hearthgrid.default.home.a", UP + "presence", [DOWN + "+"])
    twin.start()
    assert twin.ready.wait(30)
    twin.stop()
    link = home.gateway.uplink.link
    eventually(lambda: link.connections > 1 and link.ready.is_set())
    assert answer_to(schedule("s", 1, max_kw=2), home, aggregator)["status"] == "accepted"


def test_a_release_ends_the_schedule(join, aggregator):
    home = join()
    answer_to(schedule("s", 1, max_kw=2), home, aggregator)
    aggregator.publish(DOWN + "signal", schedule("r", 2) | {"type": "release"})
    eventually(lambda: home.gateway.program(HomeDispatch).schedule is None, home.exchange)
    assert home.command_kw == pytest.approx(4)


def test_readings_wait_for_a_receipt_and_outlast_a_restart_as_the_schedule_does(join, aggregator):
    home = join()
    answer_to(schedule("s", 1, max_kw=2), home, aggregator)
    home.run(3)
    home.stop()
    home.start()
    home.run(1)
    assert home.command_kw == pytest.approx(1, abs=0.1)
    batch, *_ = eventually(
        lambda: [state for state in aggregator.messages(UP + "state") if len(state["readings"]) == 3], home.exchange
    )
    aggregator.publish(DOWN + "receipt", {"type": "receipt", "state_id": batch["id"]})
    eventually(lambda: not home.store.unsent(10, True), home.exchange)


def test_a_model_is_swapped_in_and_kept_while_a_broken_or_older_one_is_refused(join, aggregator):
    home = join()
    for bundle in scaled_usual_day(1, "new"), bundle_of(b"junk", "broken"), scaled_usual_day(2, "old", NOW - MINUTE):
        aggregator.publish(MODEL, encode(bundle))
    refused(home, {"malformed": 1, "late": 1})
    assert home.gateway.forecaster.load.model.manifest.version == "new"
    home.stop()
    home.start()
    assert home.gateway.forecaster.load.model.manifest.version == "new"
