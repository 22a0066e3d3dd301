"""Adds days up in whole cents, so that each sum holds as it is shown, and each period is the sum of its parts."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.savings.book import HOME, PEAK_CHARGE
from edge_agent.savings.days import day_of, first_slot_of, month_of
from edge_agent.snapshot import GRID
from edge_agent.store import Store
from edge_agent.store.bills import DayBill, billed_days
from edge_agent.store.payments import Payment, payments_between
from edge_agent.store.priced_slots import priced_slots
from edge_agent.store.savings import DaySaving, saved_days
from hearth_runtime.slots import SLOT_HOURS, SLOT_SECONDS, Floats

_COSTS = "bought", "sold", "surcharge", "surcharge_saved", "peak_charge", "peak_charge_saved"
_MOST_ROUNDING_CENTS = 10


@dataclass
class Totals:
    """Money is in cents."""

    bought: int = 0
    sold: int = 0
    unsplit: int = 0
    """Bought less sold, on days of which store 2 kept no more than that."""
    surcharge: int = 0
    peak_charge: int = 0
    surcharge_saved: int = 0
    peak_charge_saved: int = 0
    by_device: Counter[str] = field(default_factory=Counter)
    wear: int = 0
    stored: int = 0
    events: list[tuple[Payment, int]] = field(default_factory=list)
    bought_kwh: float = 0.0
    sold_kwh: float = 0.0
    hours: float = 0.0
    unpriced_hours: float = 0.0
    steered_hours: float = 0.0
    older_days: int = 0
    """Those of store 2, whose savings have wear and stored charge in them."""

    @property
    def energy(self) -> int:
        return self.bought - self.sold + self.unsplit

    @property
    def paid(self) -> int:
        return self.energy + self.surcharge + self.peak_charge

    @property
    def saved(self) -> int:
        return self.by_device.total() + self.surcharge_saved + self.peak_charge_saved

    @property
    def alone(self) -> int:
        return self.paid + self.saved

    @property
    def earned(self) -> int:
        return sum(cents for _, cents in self.events)

    @property
    def by_programme(self) -> Counter[str]:
        earned = Counter[str]()
        for event, cents in self.events:
            earned[event.programme] += cents
        return earned

    @property
    def left(self) -> int:
        return self.paid - self.earned


def added_up(parts: Iterable[Totals]) -> Totals:
    whole = Totals()
    for part in parts:
        for name, value in vars(part).items():
            if name == "by_device":
                # Adding counters would drop a loss.
                whole.by_device.update(value)
            else:
                setattr(whole, name, getattr(whole, name) + value)
    return whole


class _Rounding:
    """What rounding leaves of an amount goes to the same line's next. A month's line is so true to half a cent."""

    def __init__(self) -> None:
        self._exact = defaultdict[tuple[object, ...], float](float)

    def cents(self, amount: float, day: int, *line: str) -> int:
        if not amount:
            return 0
        before = self._exact[key := (month_of(day).start, *line)]
        self._exact[key] += 100 * amount
        return round(self._exact[key]) - round(before)


@dataclass(frozen=True)
class StoredDays:
    """Reading them is quick. Adding them up is left to the page's thread."""

    zone: ZoneInfo
    bills: list[DayBill]
    savings: list[DaySaving]
    payments: list[Payment]

    @classmethod
    def read(cls, store: Store, days: range, zone: ZoneInfo) -> "StoredDays":
        """From the first of the month, where rounding begins."""
        days = range(month_of(days.start).start, days.stop)
        start, end = (SLOT_SECONDS * first_slot_of(day, zone) for day in (days.start, days.stop))
        savings = saved_days(store, days.start, days.stop)
        return cls(zone, billed_days(store, days), savings, payments_between(store, start, end))

    def totals(self) -> dict[int, Totals]:
        """By day."""
        days, rounding = defaultdict[int, Totals](Totals), _Rounding()
        bills, steered = (
            {row.day: row for row in self.bills},
            {row.day: row for row in self.savings if row.part == HOME},
        )
        for day in sorted(bills.keys() | steered.keys()):
            bill, row, totals = bills.get(day, DayBill(day)), steered.get(day), days[day]
            if row:
                totals.steered_hours, totals.older_days = row.hours, int(row.on_bill is None)
            if row and row.hours > bill.hours:
                totals.unsplit = rounding.cents(row.bill, day, "unsplit")
                unpriced_hours = max(bill.hours + bill.unpriced_hours - row.hours, 0)
                charges = {"peak_charge": bill.peak_charge, "peak_charge_saved": bill.peak_charge_saved}
                bill = DayBill(day, row.hours, unpriced_hours, **charges)
            totals.hours, totals.unpriced_hours = bill.hours, bill.unpriced_hours
            totals.bought_kwh, totals.sold_kwh = bill.bought_kwh, bill.sold_kwh
            for line in _COSTS:
                setattr(totals, line, rounding.cents(getattr(bill, line), day, line))
        for row in self.savings:
            if row.part not in (HOME, PEAK_CHARGE):
                totals, saved = days[row.day], row.saved if row.on_bill is None else row.on_bill
                totals.by_device[row.part] = rounding.cents(saved, row.day, "device", row.part)
                totals.wear += rounding.cents(row.wear or 0, row.day, "wear")
                totals.stored += rounding.cents(row.stored or 0, row.day, "stored")
        for event in self.payments:
            day = day_of(event.start // SLOT_SECONDS, self.zone)
            days[day].events.append((event, rounding.cents(event.payment, day, "fleet")))
        return dict(days)


def hourly_costs(store: Store, first_slot: int, count: int, slot: int) -> Floats:
    """Bought less sold by the hour, up to `slot`: as metered, and as it would have been. NaN where it is unknown."""
    priced, grid_kw = priced_slots(store, first_slot, count), store.slot_means_kw(GRID, first_slot, count)
    grid_kw[max(slot - first_slot, 0) :] = np.nan
    both_kw = np.array([grid_kw, grid_kw - priced.added_kw])
    costs = both_kw * np.where(both_kw > 0, priced.import_price, priced.export_price) * SLOT_HOURS
    firsts = np.arange(0, count, 4)
    is_known = np.logical_or.reduceat(np.isfinite(costs), firsts, axis=1)
    return np.where(is_known, np.add.reduceat(np.nan_to_num(costs), firsts, axis=1), np.nan)


def in_cents(amounts: Floats, total_cents: int) -> Floats:
    """Rounded so that they come to this total, or all NaN if more than rounding lies between the two."""
    cents = np.diff(np.nancumsum(100 * amounts).round(), prepend=0) + 0 * amounts
    if np.isnan(cents).all() or abs(left_over := total_cents - np.nansum(cents)) > _MOST_ROUNDING_CENTS:
        return cents * np.nan
    cents[np.nanargmax(np.abs(cents))] += left_over
    return np.asarray(cents)
