from contextlib import closing

import pytest

from edge_agent.runtime.page.savings import SavingsBook, Terms
from edge_agent.snapshot import IntervalRecord
from edge_agent.store import Store
from hearth_runtime.slots import SLOTS_A_DAY, slot_of
from hearth_runtime.sqlite.database import IN_MEMORY
from tests.support.homes import BATTERY, home_settings
from tests.support.messages import NOW
from tests.support.resident_page import CAR, HEATING

FIRST = slot_of(NOW)
EMPTY = BATTERY | {"min_soc": 0, "charge_efficiency": 1, "discharge_efficiency": 1, "wear_cost": 0.02}


def savings(device, powers_kw, prices, later=0):
    """Beside a load of 4 kW, so each slot is 1 kWh. A slot with no price was not steered."""
    home = home_settings(devices={"it": device})
    with closing(Store(IN_MEMORY)) as store:
        book = SavingsBook(home, store)
        for slot, (kw, price) in enumerate(zip(powers_kw, prices, strict=True), FIRST):
            store.add_records(
                [IntervalRecord(slot * 900, slot * 900 + 900, {"grid": 4 + kw, "it": kw}, {"it/level": 0})], False
            )
            if price is not None:
                book.note(slot, Terms(price, 0, ("it",)))
        return SavingsBook(home, store).before(FIRST + len(prices) + later)


@pytest.mark.parametrize(
    ("device", "powers_kw", "prices", "bill", "saved"),
    [
        (EMPTY, [4, -4], [0.1, 0.4], 0.2, 0.28),
        (EMPTY, [4, -4], [0.4, 0.1], 0.8, -0.32),
        (EMPTY, [4, 0], [0.1, 0.4], 0.6, 0),
        (CAR, [0, 4], [0.4, 0.1], 0.6, 0.3),
        (CAR, [4, 0], [0.4, 0.1], 0.9, 0),
        (HEATING, [0, 4], [0.4, 0.1], 0.6, None),
    ],
)
def test_savings_are_against_the_normal_mode_and_can_be_losses(device, powers_kw, prices, bill, saved):
    found = savings(device, powers_kw, prices)
    assert (found.hours, found.bill, found.saved) == (0.5, pytest.approx(bill), pytest.approx(saved))


def test_only_steered_time_of_the_last_week_counts():
    assert savings(CAR, [0, 0, 4], [0.4, None, 0.1]).hours == 0.5
    assert savings(CAR, [0, 4], [0.4, 0.1], later=7 * SLOTS_A_DAY) is None
