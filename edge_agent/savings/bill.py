"""Works out a month's bill by day: as it was metered, and its charges as they would have been alone."""

from collections.abc import Mapping, Sequence

import numpy as np

from edge_agent.home.tariff import Tariff
from edge_agent.planning.allowances import Allowance
from edge_agent.planning.peak import PeakCharge
from edge_agent.store.bills import DayBill
from edge_agent.store.priced_slots import PricedSlots
from edge_agent.store.savings import DaySaving
from hearth_runtime.slots import SLOT_HOURS, Floats
from hearth_runtime.timetable import DAY_SECONDS


def days_before_month(tariff: Tariff) -> int:
    """An allowance's hours that pass midnight belong to the day before, and so perhaps to the month before."""
    passing = [each for each in tariff.allowances if each.term_of(np.zeros(1))[0] < 0]
    return max((1 if each.per == "day" else 31 for each in passing), default=0)


def month_bills(
    tariff: Tariff, first_day: int, local: Floats, grid_kw: Floats, priced: PricedSlots, older: Mapping[int, DaySaving]
) -> list[DayBill]:
    """For each day from `first_day` that has a reading. `older` has the days of store 2, which kept no `added_kw`."""
    days = (local // DAY_SECONDS).astype(np.intp) - first_day
    is_read, is_own = np.isfinite(grid_kw), days >= 0
    is_billed = is_read & np.isfinite(priced.import_price)

    def by_day(values: Floats | float, where: np.ndarray = is_billed) -> Floats:
        return np.bincount(days[is_own], np.where(where, values, 0)[is_own]).astype(float)

    alone_kw = grid_kw - priced.added_kw
    bought_kwh, sold_kwh = grid_kw.clip(0) * SLOT_HOURS, (-grid_kw).clip(0) * SLOT_HOURS
    surcharge, alone_surcharge = (
        by_day(_surcharges(tariff.allowances, local, kw), is_billed & (priced.has_surcharge == 0))
        for kw in (grid_kw, alone_kw)
    )
    read_days = np.flatnonzero(by_day(1, is_read))
    peak, alone_peak = np.zeros((2, len(surcharge)))
    if charge := tariff.peak:
        hours = np.full(is_own.sum(), SLOT_HOURS)
        peaks_kw, alone_peaks_kw = (
            charge.daily_peaks_kw(local[is_own], hours, kw[is_own]) for kw in (grid_kw, alone_kw)
        )
        alone_peaks_kw |= {day: older[day].peak_alone_kw(kw) for day, kw in peaks_kw.items() if day in older}
        counted = np.array([at for at in read_days if first_day + at in peaks_kw], np.intp)
        for added, by_day_kw in (peak, peaks_kw), (alone_peak, alone_peaks_kw):
            added[counted] = _added_charges(charge, [by_day_kw[first_day + at] for at in counted])
    columns = np.array(
        [
            by_day(SLOT_HOURS),
            by_day(SLOT_HOURS, is_read & ~is_billed),
            by_day(bought_kwh),
            by_day(bought_kwh * priced.import_price),
            by_day(sold_kwh),
            by_day(sold_kwh * priced.export_price),
            surcharge,
            alone_surcharge - surcharge,
            peak,
            alone_peak - peak,
        ]
    )
    # Rolling readings up moves a mean in its last digits, which is no reason to write a day again.
    return [DayBill(first_day + at, *columns[:, at].round(6).tolist()) for at in read_days.tolist()]


def _surcharges(allowances: Sequence[Allowance], local: Floats, grid_kw: Floats) -> Floats:
    """By slot. A kWh costs more from the moment at which its allowance is used up."""
    import_kw, surcharges = np.nan_to_num(grid_kw).clip(0), np.zeros(len(local))
    for allowance in allowances:
        for _, hours in allowance.hours_by_term(local, np.full(len(local), SLOT_HOURS)):
            beyond_kwh = (np.cumsum(import_kw * hours) - allowance.kwh).clip(0)
            surcharges += allowance.surcharge * np.diff(beyond_kwh, prepend=0)
    return surcharges


def _added_charges(charge: PeakCharge, peaks_kw: Sequence[float]) -> Floats:
    so_far = [charge.charge(charge.measure_kw(peaks_kw[: at + 1])) for at in range(len(peaks_kw))]
    return np.diff(so_far, prepend=0.0)
