"""What stated costs earn: for homes that lie in each way they can, and for honest ones that look a little like them."""

from datetime import timedelta
from decimal import Decimal

import numpy as np
import pytest

from aggregator.programs.load_control.live.records import Shares, ShedRecord
from aggregator.programs.load_control.live.requests import ShedRequest
from aggregator.settlement.rules import Rules
from aggregator.store.books import Claim, day_claim, entry_id
from hearth_runtime.slots import SLOT, from_epoch
from protocol.messages import Offer, Reading, Release, Reply, Schedule
from protocol.messages.statement import Entry
from tests.support.aggregators import RunningAggregator
from tests.support.messages import MINUTE, NOW, charging_offer

HOUR, DAY = timedelta(hours=1), timedelta(days=1)


class Homes(RunningAggregator):
    """Home `a` is the one that is judged. Two others pay 0.3 a kWh at most. Slots count from `NOW`."""

    def offer(self, home, dear_price, at=NOW):
        offer = Offer(**charging_offer(at, dear_price))
        self.service._intake._take_offer(self.service.fleet.heard_from(home, at), offer, at)

    def signal(self, kind, at, **fields):
        (signal_id, sequence), start = self.service.context.signals.new_identity(at), NOW + (at - NOW) // SLOT * SLOT
        signal = kind(id=signal_id, sequence=sequence, start=start, expires=start + HOUR, **fields)
        self.service.context.signals.send([(self.service.fleet.heard_from("a", at), signal)], at, ())
        return signal

    def reply(self, signal, at, own_kw, kw, cost, **more):
        fields = {"status": "accepted", "start": signal.start, "cost": cost, "slot_cost": cost} | more
        reply = Reply(signal_id=signal.id, own_kw=own_kw, expected_kw=[kw] * 4, **fields)
        with self.store.transaction():
            self.service.programmes["dispatch"].take(self.service.fleet.get("a"), reply, at)

    def follow(self, slot, own_kw, kw, cost, bounds_kw=None, **more):
        low, high = bounds_kw or (kw, kw)
        signal = self.signal(Schedule, at := NOW + slot * SLOT, min_kw=[low] * 4, max_kw=[high] * 4)
        self.reply(signal, at, own_kw, kw, cost, **more)
        return signal

    def meter(self, *slots_kw, first=0):
        starts = (NOW + slot * SLOT for slot in range(first, first + len(slots_kw)))
        readings = [Reading(start=at, end=at + SLOT, grid_kw=kw) for at, kw in zip(starts, slots_kw, strict=True)]
        with self.store.transaction():
            self.store.readings.add("a", readings)

    def shed(self, kwh, cost):
        """Slot 1, with an hour of recovery."""
        record = ShedRecord(request=ShedRequest(start=NOW + SLOT, minutes=15, shed_kw=2, recovery_minutes=60))
        with self.store.transaction():
            self.store.sql.execute("INSERT INTO requests (id, programme, made) VALUES (7, 'load_control', 0)")
            self.store.requests.save_record("load_control", 7, (NOW + 6 * SLOT).timestamp(), record.model_dump_json())
            Shares([("a", "ac")], np.array([[2.0]]), *np.array([[0, kwh, cost]]).T).save(self.store.sql, 7, NOW)
            times = ((NOW + slot * SLOT).timestamp() for slot in (1, 2, 6))
            self.store.books.open([Claim("load_control", "7", "a", *times)])

    def settled(self):
        self.service.settlement.step(NOW + 2 * DAY)
        return self.store.books.newest("a", 1)[0]

    def paid(self):
        return float(self.settled().payment)


@pytest.fixture
def homes(broker, connect, tmp_path):
    homes = Homes(broker, connect(broker, "unused"), tmp_path / "a.db")
    for home in "abc":
        homes.offer(home, 0.3)
    yield homes
    homes.stop()


@pytest.mark.parametrize(
    ("own_kw", "kw", "words"),
    [(1, 1, "moving 0 kWh"), (1, 0, "the meter shows 0,"), (20, 1, "swung by at most 0 kWh a day")],
    ids=["is asked nothing", "does nothing", "states a false plan"],
)
def test_a_steady_home_that_accepts_all_and_states_a_cost_of_40_gets_nothing(homes, own_kw, kw, words):
    for slot in range(3):
        homes.follow(slot, own_kw, kw, 40)
    homes.meter(*[1] * 8)
    assert homes.paid() == 0
    assert words in homes.settled().note


@pytest.mark.parametrize(("dear_price", "price"), [(0.2, 0.2), (0.5, 0.5), (14, 0.6)])
def test_a_kwh_is_repaid_at_the_homes_dearest_price_at_most_and_at_twice_the_fleets(homes, dear_price, price):
    homes.offer("a", dear_price)
    homes.follow(0, 5, 1, 40)
    homes.meter(1, 5, 1)
    assert homes.paid() == price
    stated = "stated a cost of 40.0000 for moving 1 kWh up or down, and the meter shows 1"
    assert homes.settled().note == f"{stated}; capped at {price} a kWh for 1 kWh"


def test_a_false_plan_earns_no_more_than_the_meters_swing_explains(homes):
    for slot in range(4):
        homes.follow(slot, 30, 1, 40)
    homes.meter(1, 1, 1, 1, 3)
    assert homes.paid() == 0.15


@pytest.mark.parametrize(("rule", "paid"), [({"most_repaid_a_kwh": 2}, 2), ({"most_repaid_a_day": 0.1}, 0.1)])
def test_the_operator_can_set_the_caps(homes, rule, paid):
    homes.service.settlement.rules = Rules(**rule)
    homes.follow(0, 5, 1, 40)
    homes.meter(1, 5, 1)
    assert homes.paid() == paid


def test_being_the_first_home_back_after_a_restart_does_not_raise_the_cap(homes):
    homes.follow(0, 5, 1, 40)
    homes.stop()
    homes.start()
    homes.offer("a", 14, NOW + SLOT)
    homes.follow(1, 1, 5, 40)
    homes.meter(1, 5, 1, 5, 3)
    assert homes.paid() == 0.6


@pytest.mark.parametrize(
    ("metered_kw", "paid"),
    [((-3, 5), 0.2), ((-2, 6), 0.2), ((-2.5, 4.5), 0.2), ((-1, 3), 0.125), ((1, 1), 0), ((5, -3), 0)],
    ids=["exactly", "load above its forecast", "load errs both ways", "half", "not at all", "the wrong way"],
)
def test_a_battery_whose_day_nets_to_nothing_is_repaid_as_far_as_it_followed(homes, metered_kw, paid):
    homes.follow(0, 1, -3, 0.1, (None, -3))
    homes.follow(1, 1, 5, 0.1, (5, None))
    homes.meter(*metered_kw, 1, 1, 1)
    assert homes.paid() == paid


def test_a_move_that_breaks_the_schedule_counts_only_up_to_its_bound(homes):
    homes.follow(0, 1, 9, 0.2, (None, 1), status="partial")
    homes.meter(9, 1, 1)
    assert homes.paid() == 0


def test_a_home_that_a_schedule_holds_flat_is_judged_by_its_earlier_days(homes):
    homes.follow(0, -4, 0, 0.08)
    homes.meter(0, 0, 0)
    homes.meter(-4, 0, 0, first=-3 * 96)
    assert homes.paid() == 0.08


def test_revisions_and_answers_to_a_replaced_schedule_add_nothing(homes):
    first = homes.follow(0, 5, 1, 0.01)
    for revision in range(1, 9):
        homes.reply(first, NOW + SLOT + revision * MINUTE / 60, 5, 1, 0.01, revision=revision)
    homes.signal(Release, NOW + SLOT + MINUTE)
    for slot in 2, 3, -200:
        homes.reply(first, NOW + 3 * SLOT, 5, 1, 0.01, revision=300 + slot, start=NOW + slot * SLOT)
    homes.meter(1, 1, 1, 1, 9, 9)
    # Only the first and the last were ever in force, and the meter shows one of their two moves.
    assert homes.paid() == 0.0125
    assert homes.rows("SELECT count(*) FROM claims") == [(1,)]


@pytest.mark.parametrize(("later_kw", "paid"), [((1, 1, 1), 0.2), ((5, 5, 5), 0.0625), ((), 0.05)])
def test_a_silent_home_is_repaid_until_the_schedule_expires_as_far_as_the_meter_shows(homes, later_kw, paid):
    signal = homes.signal(Schedule, NOW, min_kw=[None] * 4, max_kw=[1] * 4)
    homes.reply(signal, NOW, 5, 1, 0.5, slot_cost=0.05)
    homes.meter(1, *later_kw)
    homes.meter(9, 9, 1, 1, 1, first=4)
    assert homes.paid() == paid


@pytest.mark.parametrize(
    ("meter_kw", "kwh", "cost", "paid"),
    [((3, 1, 5, 3), 0.5, 0.04, 1.04), ((1, 1, 1, 1), 0.5, 40, 0), ((3, 1, 5, 3), 9, 40, 2 + 0.6 * 3)],
    ids=["honest", "steady", "overstated"],
)
def test_a_shed_is_paid_as_far_as_the_meter_allows(homes, meter_kw, kwh, cost, paid):
    homes.service.settlement.rules = Rules(load_control_rate=2)
    homes.offer("a", 14)
    homes.shed(kwh, cost)
    homes.meter(*meter_kw)
    assert homes.paid() == paid


def test_a_shed_waits_for_readings_and_keeps_the_cap_of_its_time(homes):
    homes.shed(0.5, 40)
    assert (homes.settled().kind, homes.paid()) == ("unsettled", 0)
    homes.stop()
    homes.start()
    homes.meter(3, 1, 5, 3)
    assert homes.paid() == 0.75


@pytest.mark.parametrize(
    ("programme", "note"),
    [
        ("dispatch", "repays what the schedules cost"),
        ("dispatch", "the home stated a cost of 9.0000, which is capped"),
        ("load_control", "with 5.0000 that the event added to the bill"),
        ("load_control", ""),
    ],
)
def test_a_late_reading_takes_back_nothing_that_was_booked_on_a_homes_word(homes, programme, note):
    books = homes.store.books
    if programme == "dispatch":
        homes.follow(0, 1, 1, 5)
        claim = day_claim(programme, "a", NOW, homes.service.market.zone)
    else:
        homes.shed(0.5, 5)
        claim = books.claim(programme, "7", "a")
    entry = Entry(
        number=1, booked=NOW, programme=programme, event=claim.event, start=from_epoch(claim.start),
        end=from_epoch(claim.end), kind="settled", baseline_kwh=1, metered_kwh=1, delivered_kwh=0,
        payment=Decimal(5), amount=Decimal(5), note=note, id=entry_id(programme, claim.event, "a", 1),
    )  # fmt: skip
    with homes.store.transaction():
        books.open([claim])
        books.append("a", entry)
        books.close(claim, 0)
    homes.meter(1, 1, 1)
    assert books.unsettled("a")
    assert (homes.settled(), books.unsettled("a")) == (entry, [])


def test_a_clock_that_jumps_ahead_of_every_home_books_nothing(homes):
    homes.follow(0, 1, 0, 0.1)
    homes.meter(0)
    homes.service.fleet.get("a").note_reading(homes.store.readings.last("a"))
    homes.service.settlement.step(NOW + 700 * DAY)
    assert homes.store.books.newest("a", 1) == []
    assert "Is the clock right?" in homes.service.warnings(NOW)[0]
    assert (homes.settled().booked, homes.service.warnings(NOW)) == (NOW + 2 * DAY, [])


def test_an_event_that_readings_cover_is_settled_though_every_home_has_left(homes):
    homes.shed(0.5, 0.1)
    homes.meter(*[1] * 8)
    homes.service.fleet.get("a").note_reading(homes.store.readings.last("a"))
    homes.service.settlement.step(NOW + 30 * DAY)
    assert homes.store.books.newest("a", 1)[0].kind == "settled"
