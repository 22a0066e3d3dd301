from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.home.tariff import Tariff, TariffPrices
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of

LONDON = ZoneInfo("Europe/London")
FRIDAY_NOON = datetime(2026, 7, 3, 12, tzinfo=LONDON)


def hourly_prices(spot=(), **tariff):
    feed = PriceSeries(slot_of(FRIDAY_NOON), np.array(spot, dtype=float))
    buy, sell = TariffPrices(Tariff.model_validate(tariff), feed, LONDON).coming(FRIDAY_NOON)
    return buy[::4], sell[::4]


def test_tax_falls_on_the_spot_price_and_the_fee_of_the_hour():
    periods = [{"start": "13:00", "end": "14:00", "import_fee": 0.3}, {"months": [1, 2], "import_fee": 9}]
    buy, sell = hourly_prices([0.1] * 96, import_fee=0.1, tax_rate=0.25, export_fee=0.02, periods=periods)
    assert (*buy[:3], sell[0]) == pytest.approx((0.25, 0.5, 0.25, 0.08))


def test_time_of_use_needs_no_feed_and_a_night_belongs_to_the_day_it_starts_on():
    periods = [{"days": "weekdays", "start": "23:00", "end": "5:00", "import_price": 0.1}]
    buy, sell = hourly_prices(import_price=0.3, export_price=0.05, periods=periods)
    assert buy.tolist() == [0.3] * 11 + [0.1] * 6 + [0.3] * 31
    assert set(sell) == {0.05}
