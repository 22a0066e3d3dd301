"""Bids by the homes' offers, with no broker."""

from dataclasses import replace

import numpy as np
import pytest

from aggregator.fleet.meter_feed import MeteredGroup
from aggregator.programs.bidding.programme import Bidding
from aggregator.programs.bidding.steps import on_the_wire, steps_of
from aggregator.programs.suppliers import Supply
from aggregator.settings import BidSettings
from aggregator.settlement.rules import Rules
from aggregator.store.track_records import TrackRecord
from hearth_runtime.slots import SLOT
from protocol.messages.load_control import Instruction, Tender
from tests.support.desk import battery_offer, desk_in
from tests.support.messages import MINUTE, NOW

GROUPS = {"north": MeteredGroup(export_limit_kw=0), "south": MeteredGroup()}


@pytest.fixture
def desk(tmp_path):
    """Two homes draw 2 kW each, which their batteries can cover. A kWh costs 0.05 in one, and 0.2 in the other."""
    with desk_in(tmp_path, groups=GROUPS, bids=BidSettings(prices=(0.1,), margin=1)) as desk:
        desk.house("cheap", "north", battery_offer(2, worth=0.35))
        desk.house("dear", "south", battery_offer(2, worth=0.5))
        yield desk


def answer(desk, message):
    bidding, sent = desk.service.programmes.of(Bidding), []
    desk.service.link.publish = lambda topic, message: sent.append(message)
    bidding.take_from_operator(message)
    bidding.step(desk.now)
    return sent[-1] if sent else None


def bid(desk, need_kw=(10, 10), name="t", start=NOW + SLOT):
    return answer(desk, Tender(id=name, start=start, need_kw=need_kw))


def instruct(desk, shed_kw, name="t"):
    return answer(desk, Instruction(tender_id=name, shed_kw=shed_kw, price=[0.3] * len(shed_kw)))


def offered_kw(found):
    return np.sum([step.shed_kw for step in found.steps], axis=0).tolist()


def test_batteries_are_bid_at_the_set_price_or_at_their_cost_if_that_is_higher(desk):
    assert [(step.price, step.shed_kw) for step in bid(desk).steps] == [(0.1, (2, 2)), (0.2, (2, 2))]


def test_a_long_need_is_met_in_its_shape_as_far_as_the_charge_and_the_power_go(desk):
    assert offered_kw(bid(desk, [1, 1, 1, 1, 0, 1, 9])) == pytest.approx([2.4] * 4 + [0, 2.4, 4], abs=0.01)


def test_a_home_is_bid_as_far_as_it_is_trusted(desk):
    home = desk.service.fleet.get("dear")
    home.record = TrackRecord(asked_kwh=10, followed_kwh=3)
    assert home.record.trust < 0.6
    assert offered_kw(bid(desk)) == pytest.approx([2 + 2 * home.record.trust] * 2, abs=0.01)


def test_a_bid_keeps_to_a_groups_export_limit(desk):
    desk.service.fleet.get("cheap").offer = battery_offer(0.5)
    assert offered_kw(bid(desk)) == pytest.approx([2.5, 2.5], abs=0.01)


def test_what_a_standing_limit_needs_later_is_not_bid(desk):
    later = {"start": (NOW + 5 * SLOT).isoformat(), "end": (NOW + 8 * SLOT).isoformat()}
    desk.api.post("/dispatch/requests", json={"limit_kw": 0, **later})
    assert offered_kw(bid(desk)) == pytest.approx([2, 2], abs=0.01)


def test_an_instruction_is_one_event_and_its_time_cannot_be_sold_again(desk):
    bid(desk)
    bid(desk, name="other")
    assert [instruct(desk, [3, 0]).shed_kw for _ in range(2)] == [(3, 0)] * 2
    [event] = desk.api.get("/events").json()
    assert (event["title"], event["made_by"]) == ("Sold reduction of 3 kW", "system.operator")
    assert desk.api.get("/dispatch").json()["max_kw"][:3] == [None, 1, None]
    assert "request 1 has sold a reduction" in instruct(desk, [1, 1], "other").reason
    assert "request 1 has sold a reduction" in bid(desk, name="third").reason
    desk.api.delete("/events/1")
    assert (instruct(desk, [3, 0]).shed_kw, len(desk.api.get("/events").json())) == ((0, 0), 1)


def test_a_confirmation_is_of_what_the_homes_can_still_do(desk):
    bid(desk)
    desk.service.fleet.get("dear").connected = False
    confirmed = instruct(desk, [4, 4])
    assert (confirmed.shed_kw, "offers" in confirmed.reason) == ((2, 2), True)


def test_units_and_batteries_add_up_and_the_cheapest_are_instructed(desk):
    desk.service.settlement.rules = Rules(load_control_rate=0.15)
    for flat in desk.flats("south", 6):
        rigid = {"storages": np.zeros((0, 5, 8)), "storage_terms": np.zeros((0, 5))}
        desk.service.fleet.get(flat["home"]).offer = replace(battery_offer(), **rigid)
    desk.service.fleet.get("dear").offer = battery_offer(2, worth=0.8)
    cheapest, units, *_ = bid(desk, [10]).steps
    assert (cheapest.shed_kw, units.price >= 0.15, units.shed_kw[0] > 2) == ((2,), True, True)
    assert instruct(desk, [3]).shed_kw == pytest.approx([3], abs=0.01)
    assert [each["title"] for each in desk.api.get("/events").json()] == ["Sold reduction of 2 kW", "Shed 1 kW"]


def test_a_tender_waits_for_the_new_quarter_hours_offers(desk):
    desk.now += SLOT
    assert bid(desk, start=NOW + 2 * SLOT) is None
    for home in desk.service.fleet:
        home.offer = replace(home.offer, sent=desk.now, start=desk.now, slot=home.offer.slot + 1)
    assert offered_kw(bid(desk, start=NOW + 2 * SLOT)) == [4, 4]


@pytest.mark.parametrize(("minutes", "cause"), [(0, "can start at"), (1440, "within 24 hours")])
def test_a_tender_that_cannot_be_placed_gets_the_reason(desk, minutes, cause):
    assert cause in bid(desk, start=NOW + minutes * MINUTE).reason


def test_too_many_prices_are_merged_upward():
    supplies = {name: Supply(np.array([32.0]), costs) for name, costs in (("a", [0]), ("b", [50, 60]))}
    steps = on_the_wire(steps_of(supplies, range(32)))
    assert (len(steps), steps[0].price, steps[0].shed_kw, sum(step.shed_kw[0] for step in steps)) == (32, 2, (3,), 64)
