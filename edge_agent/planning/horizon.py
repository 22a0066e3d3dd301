"""All that a plan is told about the time ahead."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.planning.allowances import Quota
from edge_agent.planning.closed_loop import Response
from hearth_runtime.slots import SLOTS_A_DAY
from hearth_runtime.timetable import Window, clock_text, local_seconds
from home_physics.building import Building
from protocol.models.devices.model import DeviceModel
from sparse_lp.program import Floats, Indices

HORIZON_DAYS = 2
HORIZON_SLOTS = HORIZON_DAYS * SLOTS_A_DAY
"""How far a running gateway looks ahead."""
# Of a day, and of a shorter series at most a quarter.
_ODD_HOURS, _MOST_ODD_SHARE = 2, 0.25


@dataclass(frozen=True)
class HouseEstimate:
    building: Building
    wall_c: float


@dataclass(frozen=True)
class PeakRecord:
    """What counts toward a peak charge from before the horizon."""

    earlier_days_kw: tuple[float, ...] = ()
    """The highest metering window of each earlier day of this month."""
    window_kwh: float = 0.0
    window_hours: float = 0.0
    cap_kw: float = 0.0
    """What the month is planned to come to, so that staying below it earns nothing."""
    next_cap_kw: float = 0.0
    reserve_kwh: float = 0.0
    """The charge that is kept only to hold the cap."""


@dataclass(frozen=True)
class Horizon:
    """An array has one value for each slot."""

    edges: Floats
    """The start of each slot and the end of the last, in epoch seconds."""
    zone: ZoneInfo
    import_price: Floats
    export_price: Floats
    load_kw: Floats
    pv_kw: Mapping[str, Floats] = field(default_factory=dict)
    outdoor_c: Floats | None = None
    solar_w_m2: Floats | None = None
    heat_demand_kw: Mapping[str, Floats] = field(default_factory=dict)
    """By device, where better is known than its settings say. So for `houses`."""
    houses: Mapping[str, HouseEstimate] = field(default_factory=dict)
    peak: PeakRecord = PeakRecord()
    surprises_kw: Floats | None = None
    """Scenarios: by how much load less PV could differ from the forecast, with a row for each."""
    models: Mapping[str, DeviceModel | None] = field(default_factory=dict)
    """Of the black boxes whose bundles have been looked for. None is one that cannot be used."""
    thermostats: Mapping[str, Response] = field(default_factory=dict)
    """Of the devices that are steered by their setpoint."""
    quotas: Sequence[Quota] = ()
    """Of the tariff's allowances."""
    near_slots: int | None = None
    """A plan is given for this many slots. The rest are coarser, and only tell what is worth having in store."""

    @cached_property
    def hours(self) -> Floats:
        return np.diff(self.edges) / 3600

    @cached_property
    def local_edges(self) -> Floats:
        return local_seconds(self.edges, self.zone)

    @cached_property
    def unmanaged_kw(self) -> Floats:
        return self.load_kw - sum(self.pv_kw.values(), np.zeros(len(self.hours)))

    @cached_property
    def price_scale(self) -> float:
        """Penalties and ties are multiples of the dearest price, so that they work in any currency."""
        return float(max(np.abs(self.import_price).max(), np.abs(self.export_price).max(), 0.01))

    @cached_property
    def refill_price(self) -> float:
        """What a kWh can be counted on to cost after the horizon, and so the worth of one that is left in store."""
        return self.dependable_low(self.import_price)

    def dependable_low(self, prices: Floats) -> float:
        """The lowest price but for the cheapest two hours a day, which may not come again. It is never negative."""
        order, total_hours = np.argsort(prices), float(self.hours.sum())
        odd_hours = min(_ODD_HOURS * max(total_hours / 24, 1), _MOST_ODD_SHARE * total_hours)
        return max(float(prices[order[np.argmax(np.cumsum(self.hours[order]) > odd_hours + 1e-9)]]), 0.0)

    def energy_bill(self, grid_kw: Floats) -> float:
        return float((grid_kw * np.where(grid_kw > 0, self.import_price, self.export_price)) @ self.hours)

    def share_within(self, window: Window) -> Floats:
        return np.diff(np.clip(self.edges, window.opens, window.closes)) / np.diff(self.edges)

    def clock(self, epoch: float) -> str:
        return clock_text(epoch, self.edges[0], self.zone)

    @cached_property
    def near(self) -> "Horizon":
        if (slots := self.near_slots) is None:
            return self
        return self._reshaped(self.edges[: slots + 1], lambda values: values[..., :slots], None)

    def means(self, values: Floats, firsts: Indices) -> Floats:
        """Over steps that begin at these slots."""
        means = np.add.reduceat(values * self.hours, firsts, axis=-1) / np.add.reduceat(self.hours, firsts)
        # A step of one slot keeps its value to the last digit, so that equal prices stay equal.
        return np.where(np.diff(firsts, append=len(self.hours)) == 1, values[..., firsts], means)

    def hourly_after_a_day(self, slots_a_step: int = 1) -> "Horizon":
        """From a horizon of quarter-hours. The first day has steps of `slots_a_step`."""
        slot = np.arange(len(self.hours))
        is_whole_hour = (self.local_edges[:-1] % 3600 == 0) | (slot == SLOTS_A_DAY)
        firsts = np.flatnonzero(np.where(slot < SLOTS_A_DAY, slot % slots_a_step == 0, is_whole_hour))
        edges, near_slots = np.append(self.edges[firsts], self.edges[-1]), int((firsts < SLOTS_A_DAY).sum())
        return self._reshaped(edges, lambda values: self.means(values, firsts), near_slots)

    def _reshaped(self, edges: Floats, reshape: Callable[[Floats], Floats], near_slots: int | None) -> "Horizon":
        return replace(
            self,
            edges=edges,
            import_price=reshape(self.import_price),
            export_price=reshape(self.export_price),
            load_kw=reshape(self.load_kw),
            pv_kw={name: reshape(kw) for name, kw in self.pv_kw.items()},
            outdoor_c=None if self.outdoor_c is None else reshape(self.outdoor_c),
            solar_w_m2=None if self.solar_w_m2 is None else reshape(self.solar_w_m2),
            heat_demand_kw={name: reshape(kw) for name, kw in self.heat_demand_kw.items()},
            surprises_kw=None if self.surprises_kw is None else reshape(self.surprises_kw),
            quotas=[replace(q, hours=reshape(q.hours / self.hours) * np.diff(edges) / 3600) for q in self.quotas],
            near_slots=near_slots,
        )
