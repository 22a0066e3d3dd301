from types import SimpleNamespace

import numpy as np
import pytest

from edge_agent.savings.book import PEAK_CHARGE, SavingsBook
from edge_agent.savings.terms import Terms
from edge_agent.snapshot import IntervalRecord
from edge_agent.store import Store
from edge_agent.store.savings import DaySaving, saved_days, write_days
from hearth_runtime.slots import SLOTS_A_DAY, slot_of, start_of
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.homes import BATTERY, home_settings
from tests.support.messages import NOW
from tests.support.plans import WASHER
from tests.support.resident_page import CAR, HEATING

FIRST = slot_of(NOW)
EMPTY = BATTERY | {"min_soc": 0, "charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 0.02}


def live(book, store, first, prices, load_kw=4, **powers_kw):
    """A load of 4 kW is 1 kWh a slot. A slot with no price was not steered."""
    for at, price in enumerate(prices):
        now_kw, start = {name: kw[at] for name, kw in powers_kw.items()}, (first + at) * 900
        levels = {f"{name}/level": 0 for name in now_kw}
        store.add_records(
            [IntervalRecord(start, start + 900, {"grid": load_kw + sum(now_kw.values())} | now_kw, levels)], False
        )
        if price is not None:
            book.terms.note(first + at, Terms(price, 0, tuple(now_kw), {"it": 48.0}))


def savings(devices, prices, thermostats=None, load_kw=4, tariff=None, **powers_kw):
    home, store = home_settings(devices=devices, tariff=tariff or {"export_price": 0}), Store(IN_MEMORY)
    live(SavingsBook(home, store, {}), store, FIRST, prices, load_kw, **powers_kw)
    (restarted := SavingsBook(home, store, thermostats or {})).update(FIRST + len(prices))
    return restarted.since()


@pytest.mark.parametrize(
    ("device", "powers_kw", "prices", "bill", "saved"),
    [
        (EMPTY, [4, -4], [0.1, 0.4], 0.2, 0.28),
        (EMPTY, [4, -4], [0.4, 0.1], 0.8, -0.32),
        (EMPTY, [4, 0], [0.1, 0.4], 0.6, 0),
        (CAR, [0, 4], [0.4, 0.1], 0.6, 0.3),
        (CAR, [4, 0], [0.4, 0.1], 0.9, 0),
        (WASHER, [0, 4], [0.4, 0.1], 0.6, 0.3),
        (HEATING, [0, 4], [0.4, 0.1], 0.6, None),
    ],
)
def test_savings_are_against_the_normal_mode_and_can_be_losses(device, powers_kw, prices, bill, saved):
    found = savings({"it": device}, prices, it=powers_kw)
    assert (found.hours, found.bill, found.saved) == (0.5, pytest.approx(bill), pytest.approx(saved))


def test_only_steered_time_counts():
    assert savings({"it": CAR}, [0.4, None, 0.1], it=[0, 0, 4]).hours == 0.5


def test_the_devices_savings_add_up_to_the_difference_between_the_two_bills():
    """Alone, the heating would have drawn its 1 kWh in the dear slot, and the empty battery would have rested."""
    heating = SimpleNamespace(added_kw=lambda first, count: np.array([4.0, -4.0]), watched_error=0.07)
    found = savings({"h": HEATING, "b": EMPTY}, [0.1, 0.4], {"h": heating}, h=[4, 0], b=[4, -4])
    assert found.by_part == pytest.approx({"h": 0.3, "b": 0.28})
    assert (found.saved, found.watched_errors) == (pytest.approx(0.1 + 2 * 0.4 - found.bill - 0.02), {"h": 0.07})


def test_a_lower_peak_counts_as_a_saving():
    tariff = {"export_price": 0, "peak": {"price_per_kw": 10}}
    found = savings({"it": CAR | {"charge_kw": 4}}, [0.3, 0.3], tariff=tariff, it=[2, 2])
    assert found.by_part == pytest.approx({"it": 0, PEAK_CHARGE: 20})


@pytest.mark.parametrize(("opens", "saved"), [(0, 20), (1, -20), (8, 0)])
def test_a_peak_counts_as_a_saving_only_in_its_periods(opens, saved):
    start, end = (f"{start_of(FIRST + opens + slots):%H:%M}" for slots in (0, 1))
    tariff = {"export_price": 0, "peak": {"price_per_kw": 10, "periods": [{"start": start, "end": end}]}}
    found = savings({"it": CAR | {"charge_kw": 4}}, [0.3, 0.3], tariff=tariff, it=[2, 2])
    assert found.saved == pytest.approx(saved)


def test_each_day_keeps_its_saving_and_its_expectation_after_its_terms_are_gone():
    store = Store(IN_MEMORY)
    book, totals = SavingsBook(home_settings(devices={"it": EMPTY}), store, {}), []
    for day in range(FIRST, FIRST + 16 * SLOTS_A_DAY, SLOTS_A_DAY):
        live(book, store, day, [0.1, 0.4], it=[4, -4])
        book.update(day + 2)
        totals.append((book.since().saved, book.since(book.day_of(day) - 6).saved))
    assert totals == [pytest.approx((0.28 * days, 0.28 * min(days, 7))) for days in range(1, 17)]
    assert [(row.saved, row.expected) for row in book.days() if row.part == "it"] == [pytest.approx((0.28, 1))] * 16


def test_the_week_that_the_first_release_noted_is_counted():
    store = Store(IN_MEMORY)
    home = home_settings(devices={"it": EMPTY})
    live(SavingsBook(home, store, {}), store, FIRST, [None, None], it=[4, -4])
    store.keep("savings/0", f'{{"{FIRST}": [0.1, 0, []], "{FIRST + 1}": [0.4, 0, []]}}'.encode())
    (book := SavingsBook(home, store, {})).update(FIRST + 6 * SLOTS_A_DAY)
    assert book.since().saved == pytest.approx(0.28)


def test_two_years_of_days_are_kept():
    store = Store(IN_MEMORY)
    for days in range(3), range(3, 740):
        write_days(store, [DaySaving(day, part, 24, 0, 1) for day in days for part in ("", "it")])
        assert sorted({row.day for row in saved_days(store, 0)}) == list(range(days.stop))[-731:]


def test_a_peak_that_was_set_while_the_home_was_only_watched_leaves_nothing_to_save():
    tariff = {"export_price": 0, "peak": {"price_per_kw": 10}}
    found = savings({"it": CAR | {"charge_kw": 4}}, [None, 0.3, 0.3], tariff=tariff, it=[8, 2, 2])
    assert found.by_part[PEAK_CHARGE] == 0


def test_a_day_keeps_its_saving_through_a_pause_of_a_week():
    store = Store(IN_MEMORY)
    live(
        book := SavingsBook(home_settings(devices={"it": EMPTY}), store, {}),
        store,
        FIRST,
        [0.1, 0.4] * 10,
        it=[4, -4] * 10,
    )
    book.update(FIRST + 20)
    live(book, store, later := FIRST + 7 * SLOTS_A_DAY + 10, [0.3], it=[0])
    book.update(later + 1)
    assert book.since().saved == pytest.approx(2.8)


def test_a_days_saving_is_not_judged_again_when_a_long_pause_has_emptied_its_model():
    store, added_kw = Store(IN_MEMORY), np.array([4.0, -4.0])
    heating = SimpleNamespace(added_kw=lambda first, count: added_kw, watched_error=None)
    book = SavingsBook(home_settings(devices={"h": HEATING}), store, {"h": heating})
    live(book, store, FIRST, [0.1, 0.4], h=[4, 0])
    book.update(FIRST + 2)
    added_kw *= 0
    book.update(FIRST + 40 * SLOTS_A_DAY)
    assert book.since().saved == pytest.approx(0.3)
