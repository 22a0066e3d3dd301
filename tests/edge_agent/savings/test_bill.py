import shutil
import sqlite3
from contextlib import closing
from datetime import date, datetime, timedelta
from unittest import mock

import numpy as np
import pytest

from edge_agent.home.controls import STEERING, Controls
from edge_agent.home.tariff import Tariff
from edge_agent.savings import billing
from edge_agent.savings.bill import days_before_month, month_bills
from edge_agent.savings.days import day_number, first_slot_of
from edge_agent.savings.totals import StoredDays, added_up
from edge_agent.store import Store, migrations
from edge_agent.store.bills import DayBill, billed_days, write_bills
from edge_agent.store.priced_slots import PricedSlots, delete_oldest_slots, note_prices, priced_slots
from edge_agent.store.savings import DaySaving
from hearth_runtime.slots import slot_of
from hearth_runtime.sqlite.database import IN_MEMORY, open_database, up_to
from tests.formats.__main__ import SAMPLES
from tests.support.billed_home import BERLIN, FEE, PRICE_PER_KW, BilledHome
from tests.support.homes import RunningHome

MONEY = "bought", "sold", "surcharge", "peak_charge"


def paid(lines):
    return lines["bought"] - lines["sold"] + lines["surcharge"] + lines["peak_charge"]


@pytest.mark.parametrize(("last_day", "its_hours"), [(date(2021, 10, 31), 25), (date(2024, 3, 31), 23)])
def test_what_was_paid_is_the_true_meters_bill_through_a_clock_change_a_months_end_a_pause_and_a_restart(
    tmp_path, last_day, its_hours
):
    days = [last_day + timedelta(at) for at in (-1, 0, 1)]
    home = BilledHome(tmp_path, datetime(*days[0].timetuple()[:3], 22, tzinfo=BERLIN), unpriced=range(32, 36))
    home.gateway.set_controls(Controls())
    home.live(1)
    home.gateway.set_controls(STEERING)
    home.live(9)
    unread = home.stay_off(2)
    home.live(3)
    home.gateway.set_controls(Controls(control=True, paused=True))
    home.live(its_hours - 14)
    home.gateway.set_controls(STEERING)
    home.live(3)

    true = home.true_bill(unread)
    for day in days:
        totals = home.totals(day)
        for line in MONEY:
            assert getattr(totals, line) / 100 == pytest.approx(true[day][line], abs=0.01), (day, line)
        for line in "bought_kwh", "sold_kwh":
            assert getattr(totals, line) == pytest.approx(true[day][line], abs=0.01), (day, line)
    assert all(true[last_day][line] > 0.02 for line in ("bought", "sold", "surcharge"))
    assert true[days[2]]["peak_charge"]
    changed = home.totals(last_day)
    assert (changed.hours, changed.unpriced_hours) == (its_hours - 3, 1)
    assert 10 <= changed.steered_hours <= 12
    month = home.totals(last_day.replace(day=1), last_day)
    assert month.paid == home.totals(days[0]).paid + changed.paid
    assert month.paid / 100 == pytest.approx(paid(true[days[0]]) + paid(true[last_day]), abs=0.02)


def test_what_it_would_have_cost_is_the_bill_of_a_twin_with_no_gateway(tmp_path):
    start = datetime(2025, 6, 10, 12, tzinfo=BERLIN)
    home, twin = BilledHome(tmp_path / "home", start), BilledHome(tmp_path / "twin", start)
    home.live(11)
    twin.house.advance(home.now)
    totals, alone = home.totals(start.date()), twin.true_bill()[start.date()]
    assert totals.alone / 100 == pytest.approx(paid(alone), abs=0.03)
    assert (totals.peak_charge + totals.peak_charge_saved) / 100 == pytest.approx(alone["peak_charge"], abs=0.01)
    assert abs(totals.saved) > 10
    assert totals.wear


def test_the_bills_saving_with_wear_and_stored_charge_is_the_one_that_is_judged(tmp_path):
    home = BilledHome(tmp_path, start := datetime(2025, 6, 10, 20, tzinfo=BERLIN), tariff={"export_price": 0.3})
    home.live(3)
    totals = home.totals(start.date())
    judged = home.gateway.savings.saved(slot_of(home.now)).saved
    assert (totals.saved - totals.wear + totals.stored) / 100 == pytest.approx(judged, abs=0.015)
    assert totals.stored
    assert totals.wear


def test_an_allowances_night_belongs_to_the_month_in_which_it_began():
    night = {"kwh": 10, "per": "month", "surcharge": 1, "start": "22:00", "end": "06:00"}
    tariff, first = Tariff(allowances=[night]), day_number(date(2025, 2, 1))
    before = days_before_month(tariff)
    local = 86400.0 * (first - before) + 900 * np.arange(96 * (before + 1))
    priced = PricedSlots(*np.zeros((5, len(local))))
    [bill] = month_bills(tariff, first, local, np.ones(len(local)), priced, {})
    # January's allowance is long used up at midnight, and February's is not at 22:00.
    assert (bill.day, bill.surcharge) == (first, 6)
    assert days_before_month(Tariff(allowances=[night | {"start": "00:00", "end": "00:00"}])) == 0


def test_days_add_up_to_their_month_to_the_cent_and_small_amounts_are_not_lost():
    first, rng = day_number(date(2025, 1, 1)), np.random.default_rng(1)
    bills = [DayBill(first + at, 24, bought=rng.uniform(1, 9), sold=0.004) for at in range(59)]
    savings = [DaySaving(bill.day, "car", 24, 0, 9, on_bill=-0.004) for bill in bills]
    by_day = StoredDays(BERLIN, bills, savings, []).totals()
    january = added_up(by_day[first + at] for at in range(31))
    assert (january.bought, january.sold) == (round(100 * sum(bill.bought for bill in bills[:31])), 12)
    assert january.by_device == {"car": -12}
    assert all(abs(by_day[bill.day].bought - 100 * bill.bought) <= 1 for bill in bills)


def test_a_month_that_ended_while_the_gateway_was_off_is_billed_when_it_is_back(tmp_path):
    home = BilledHome(tmp_path, start := datetime(2025, 1, 31, 18, tzinfo=BERLIN))
    home.live(1)
    home.stop()
    home = BilledHome(tmp_path, start + timedelta(70))
    home.live(0)
    assert [bill.hours for bill in billed_days(home.store, range(30_000))] == [1]


def test_prices_wait_while_the_disk_is_full(tmp_path):
    home = BilledHome(tmp_path, start := datetime(2025, 1, 20, 18, tzinfo=BERLIN))
    with mock.patch.object(billing, "note_prices", side_effect=sqlite3.OperationalError("disk full")):
        home.live(0.5)
    home.live(0.5)
    totals = home.totals(start.date())
    assert (totals.bought_kwh, totals.hours) == (
        pytest.approx(home.true_bill()[start.date()]["bought_kwh"], abs=0.01),
        1,
    )


def test_a_price_that_comes_late_in_its_quarter_hour_is_the_one_that_is_billed(tmp_path):
    home = BilledHome(tmp_path, datetime(2025, 1, 20, 18, tzinfo=BERLIN))
    home.live(0)
    home.spot[0] = 0.9
    home.gateway.set_controls(Controls())
    home.live(0.25)
    priced = priced_slots(home.store, home.first, 2)
    assert (priced.import_price[0], priced.is_steered.tolist()) == (pytest.approx(0.9 + FEE), [1, 0])


def test_a_replay_keeps_no_prices_or_plans(tmp_path):
    with mock.patch("tests.support.homes.Store", return_value=Store(IN_MEMORY)):
        home = RunningHome(tmp_path)
    home.run(16)
    assert [home.store.database[name].count for name in ("priced_slots", "bills", "day_plans")] == [0, 0, 0]


def test_two_years_of_bills_and_prices_are_kept(monkeypatch):
    store = Store(IN_MEMORY)
    write_bills(store, [DayBill(day) for day in range(740)])
    assert [bill.day for bill in billed_days(store, range(999))] == list(range(9, 740))
    monkeypatch.setattr("edge_agent.store.priced_slots.ALL_SLOTS", 3)
    for slot in range(5):
        note_prices(store, slot, 0.3, 0, False)
    delete_oldest_slots(store)
    assert np.isfinite(priced_slots(store, 0, 5).import_price).tolist() == [False, False, True, True, True]


def test_days_of_store_2_still_show_and_get_their_peak_charge(tmp_path):
    old, recent = day_number(date(2025, 3, 4)), day_number(date(2025, 6, 10))
    with closing(open_database(tmp_path / "gateway.db", up_to(migrations.MIGRATIONS, 2))) as database:
        for row in ("", 0.5, 0.7, 0, 2, 3), ("battery", 0.5, 0, 0.25, None, None), ("peak charge", 0.5, 0, 0.4, 0, 0):
            database.execute("INSERT INTO savings VALUES (?, ?, ?, ?, ?, NULL, ?, ?)", [old, *row])
        for day in old, recent:
            for slot in range(first := first_slot_of(day, BERLIN), first + 3):
                database.execute("INSERT INTO readings VALUES (?, 'grid', 900, 2)", [900 * slot])
        terms = f'{{"{first}": [0.2, 0, []], "{first + 1}": [0.4, 0, []]}}'
        for key, value in ("savings/1", terms), ("savings/2", "[1"), ("statement", '{"entries": [1]}'):
            database.execute("INSERT INTO kept VALUES (?, ?)", [key, value.encode()])
    home = BilledHome(tmp_path, datetime(2025, 6, 10, 1, tzinfo=BERLIN))
    home.live(0)
    then, now = home.totals(date(2025, 3, 4)), home.totals(date(2025, 6, 10))
    peak_cents = round(100 * PRICE_PER_KW)
    assert (then.paid, then.by_device, then.peak_charge_saved) == (70 + 2 * peak_cents, {"battery": 25}, peak_cents)
    assert (then.hours, then.unpriced_hours, then.older_days) == (0.5, 0.25, 1)
    assert (now.bought, now.hours, now.unpriced_hours) == (30, 0.5, 0.25)


def test_the_released_sample_shows_its_day(tmp_path):
    shutil.unpack_archive(SAMPLES / "gateway-2.tar.gz", tmp_path)
    with closing(Store(tmp_path / "gateway.db")) as store:
        totals = StoredDays.read(store, range(20_417, 20_418), BERLIN).totals()[20_417]
    assert (totals.alone, totals.by_device, totals.paid) == (675, {"battery": 125}, 550)
