"""A home with the sun, a battery, an allowance and a peak charge, and a bill worked out from its true meter."""

from collections import defaultdict
from datetime import datetime, time, timedelta
from unittest import mock
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.drivers.simulated.surroundings import Day
from edge_agent.savings.days import day_number
from edge_agent.savings.totals import StoredDays, added_up
from energy_data.prices import PriceSeries
from hearth_runtime.slots import slot_of, start_of
from tests.support import homes

BERLIN = ZoneInfo("Europe/Berlin")
FEE, EXPORT_PRICE, FREE_KWH, SURCHARGE, PRICE_PER_KW = 0.15, 0.06, 3, 0.11, 0.4
TARIFF = {
    "currency": "EUR",
    "import_fee": FEE,
    "export_price": EXPORT_PRICE,
    "peak": {"price_per_kw": PRICE_PER_KW},
    "allowances": [{"kwh": FREE_KWH, "per": "day", "surcharge": SURCHARGE, "start": "16:00", "end": "23:00"}],
}


def sunny_days(day):
    hour = np.arange(1440) / 60
    load_kw = 0.5 + (1.3 + day.day % 3 / 5) * ((hour >= 17) & (hour < 22))
    return Day(load_kw, np.where((hour >= 11) & (hour < 14), 0.9, 0), np.zeros(1440))


class BilledHome(homes.RunningHome):
    def __init__(self, folder, start, unpriced=(), **tables):
        """`unpriced` are slots from the start."""
        self.first, self.kwh = slot_of(start), defaultdict(float)
        self.spot = 0.2 + 0.18 * np.sin(np.arange(500) * np.pi / 24)
        self.spot[list(unpriced)] = np.nan
        devices = {"battery": homes.BATTERY | {"wear_cost": 0.01}, "solar": {"kind": "pv", "peak_kw": 7}}
        timing = {"cycle_seconds": 300, "report_seconds": 300}
        tables = {"timezone": BERLIN.key, "tariff": TARIFF, "devices": devices, "timing": timing} | tables
        with mock.patch.object(homes, "NOW", start_of(self.first)):
            super().__init__(folder, sunny_days, PriceSeries(self.first, self.spot), **tables)

    def _observe(self, step, powers_kw, broke_limit):
        self.kwh[int(step.start // 900)] += powers_kw["grid"] * step.seconds / 3600

    def live(self, hours):
        """Ends with a cycle at the new time."""
        for minutes in 0, *[5] * round(12 * hours):
            self.now += timedelta(minutes=minutes)
            self.gateway.cycle(self.now)

    def stay_off(self, hours):
        """Gives the slots that no gateway saw."""
        self.stop()
        before, self.now = self.now, self.now + timedelta(hours=hours)
        self.start()
        return range(slot_of(before), slot_of(self.now))

    def totals(self, first, last=None):
        """Of the days from one date to another."""
        self.gateway.savings.update(slot_of(self.now))
        days = range(day_number(first), day_number(last or first) + 1)
        return added_up(each for day, each in StoredDays.read(self.store, days, BERLIN).totals().items() if day in days)

    def true_bill(self, unread=()):
        """Each line by local date, from the house itself and with none of the gateway's sums."""
        bill, used_kwh, peak_kw = defaultdict(lambda: defaultdict(float)), defaultdict(float), defaultdict(float)
        for slot, kwh in sorted(self.kwh.items()):
            if slot in unread:
                continue
            local = datetime.fromtimestamp(900 * slot, BERLIN)
            lines, bought_kwh, spot = bill[local.date()], max(kwh, 0), self.spot[slot - self.first]
            lines["peak_charge"] += PRICE_PER_KW * max(4 * bought_kwh - peak_kw[local.month], 0)
            peak_kw[local.month] = max(peak_kw[local.month], 4 * bought_kwh)
            beyond_kwh = 0
            if time(16) <= local.time() < time(23):
                used_kwh[local.date()] += bought_kwh
                beyond_kwh = min(bought_kwh, max(used_kwh[local.date()] - FREE_KWH, 0))
            if not np.isnan(spot):
                lines["bought_kwh"] += bought_kwh
                lines["bought"] += bought_kwh * (spot + FEE)
                lines["sold_kwh"] += bought_kwh - kwh
                lines["sold"] += (bought_kwh - kwh) * EXPORT_PRICE
                lines["surcharge"] += beyond_kwh * SURCHARGE
        return bill
