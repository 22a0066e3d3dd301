"""All that a plan is told about the time ahead."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.timetable import Window, local_seconds
from home_physics.building import Building
from protocol.models.devices.model import DeviceModel
from sparse_lp.program import Floats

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
        far = epoch - self.edges[0] > 86400
        return datetime.fromtimestamp(epoch, self.zone).strftime("%a %H:%M" if far else "%H:%M")

    def in_steps_of(self, slots: int) -> "Horizon":
        """Means over whole groups of equally long slots."""

        def means(values: Floats) -> Floats:
            kept = values[..., : len(self.hours) // slots * slots]
            return np.asarray(kept.reshape(*values.shape[:-1], -1, slots).mean(axis=-1))

        return replace(
            self,
            edges=self.edges[::slots],
            import_price=means(self.import_price),
            export_price=means(self.export_price),
            load_kw=means(self.load_kw),
            pv_kw={name: means(kw) for name, kw in self.pv_kw.items()},
            outdoor_c=None if self.outdoor_c is None else means(self.outdoor_c),
            solar_w_m2=None if self.solar_w_m2 is None else means(self.solar_w_m2),
            heat_demand_kw={name: means(kw) for name, kw in self.heat_demand_kw.items()},
            surprises_kw=None if self.surprises_kw is None else means(self.surprises_kw),
        )
