"""What planning returns. An array has one value for each slot."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from edge_agent.planning.heat_store import HeatStore
from edge_agent.planning.horizon import Horizon
from sparse_lp.program import Floats

Part = TypeVar("Part", "StorageRange", HeatStore, "SetpointPlan", "DevicePlan", "FleetAsk", "Plan")
_SLIGHT_MISS, _NEAR_SECONDS = 0.1, 3600
"""A miss is in kWh, K or hours."""


@dataclass(frozen=True)
class GridBounds:
    """An infinite value is no bound."""

    min_kw: Floats
    max_kw: Floats

    def within(self, firm: "GridBounds | None") -> "GridBounds":
        """Where the two cannot both hold, `firm` does."""
        if firm is None:
            return self
        return GridBounds(*(side.clip(firm.min_kw, firm.max_kw) for side in (self.min_kw, self.max_kw)))

    def for_slots(self, slots: int) -> "GridBounds":
        """Cut short, or continued with no bound."""
        free_kw = np.full(max(slots - len(self.min_kw), 0), np.inf)
        return GridBounds(np.append(self.min_kw[:slots], -free_kw), np.append(self.max_kw[:slots], free_kw))


@dataclass(frozen=True)
class PlannedCircuit:
    name: str
    devices: Sequence[str]
    min_kw: Floats
    max_kw: Floats


@dataclass(frozen=True)
class StorageRange:
    """What a device could do instead of its plan, stated as if it were a battery."""

    min_kw: Floats
    max_kw: Floats
    below_kwh: Floats
    above_kwh: Floats
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    final_value: float = 0.0
    loss_per_hour: float = 0.0
    wear_cost: float = 0.0


@dataclass(frozen=True)
class ChargeLevels:
    """The states of charge at which each trade stops paying in the present slot."""

    buy_up_to: float
    store_surplus_up_to: float
    cover_load_down_to: float
    sell_down_to: float
    socs: Floats
    per_kwh: Floats

    def worth(self, soc: float) -> float:
        """Of one more kWh in store."""
        return float(np.interp(soc, self.socs, self.per_kwh))


@dataclass(frozen=True)
class SetpointPlan:
    setpoint_c: Floats
    usual_c: Floats
    """The thermostat's normal setting, or the nearest that keeps the band."""
    floor_c: Floats
    ceiling_c: Floats
    """The settings that ask for the least and for the most power, within the band."""
    gain: float
    """What the first day's setpoints should save, against the normal setting."""
    normal_c: float
    sign: int
    safe_gap_k: float
    is_forced: bool = False
    """A limit or a fleet's signal has moved the first slot's setpoint."""


@dataclass(frozen=True)
class DevicePlan:
    power_kw: Floats
    storage: StorageRange | None = None
    level: Floats | None = None
    """Its charge or temperature, at the start and after each slot."""
    spare: Floats | None = None
    """How far it is from having to run: in kelvin, or in kWh that it could still catch up."""
    deadline: Floats | None = None
    """In each slot, the epoch second by which the work in hand is due, or NaN."""
    starts: Floats | None = None
    """The epoch seconds at which its programmes begin."""
    stored_value: Floats | None = None
    """What one more kWh in store would be worth."""
    charge_levels: ChargeLevels | None = None
    heat: HeatStore | None = None
    least_kw: float = 0.0
    """Below this power in the first slot, it could not catch up before a comfort period begins."""
    follows_model: bool = False
    """The device is a black box, and this is a profile from its bundle."""
    setpoints: SetpointPlan | None = None
    surplus_kw: float = 0.0
    """What of the first slot's power is wanted only if the sun gives it."""
    is_overdue: bool = False
    """A car has stayed past its departure, so its `deadline` is only the soonest that it can be charged by."""
    buys: bool = True
    sells: bool = True
    """Whether a battery may be charged from the grid, and discharged to it."""

    def first(self, slots: int) -> "DevicePlan":
        near = _cut(self, slots, "power_kw", "spare", "deadline", "stored_value")
        storage = self.storage and _cut(self.storage, slots, "min_kw", "max_kw", "below_kwh", "above_kwh")
        if storage and near.stored_value is not None:
            storage = replace(storage, final_value=float(near.stored_value[-1]))
        heat = self.heat and _cut(self.heat, slots, "carry", "per_kw", "drift", "low", "high")
        setpoints = self.setpoints and _cut(self.setpoints, slots, "setpoint_c", "usual_c", "floor_c", "ceiling_c")
        return replace(_cut(near, slots + 1, "level"), storage=storage, heat=heat, setpoints=setpoints)


def _cut(part: Part, length: int, *keys: str) -> Part:
    arrays: dict[str, Any] = {key: values[:length] for key in keys if (values := getattr(part, key)) is not None}
    return replace(part, **arrays)


@dataclass(frozen=True)
class Shortfall:
    amount: float
    words: str
    time: float
    """The epoch second of the first miss."""


@dataclass(frozen=True)
class FleetAsk:
    """A schedule or a pledge that a plan was made to keep."""

    bounds: GridBounds
    pull: Floats
    """1 where the bounds have the home draw more than it would, -1 where less, and else 0."""
    profiles_kw: Mapping[str, Floats]


@dataclass(frozen=True)
class Plan:
    horizon: Horizon
    grid_kw: Floats
    reach: GridBounds
    """The grid power that the devices' ratings and the home's limits allow, whatever is in store."""
    limits: GridBounds
    """The connection's."""
    peak_room_kw: Floats
    """The import up to which a peak charge comes to no more than planned."""
    devices: Mapping[str, DevicePlan]
    cost: float
    """The bill with fuel and wear, less the worth of what is left in store."""
    shortfalls: Mapping[str, Shortfall]
    surcharge: Floats
    """What an allowance that is used up, or is all planned for, adds to a kWh's price."""
    is_rationed: bool = False
    """The plan uses exactly what is left of an allowance."""
    circuits: Sequence[PlannedCircuit] = ()
    notes: tuple[str, ...] = ()
    asked: FleetAsk | None = None
    marginal_price: Floats | None = None
    """What one more kWh would cost in each slot of the whole horizon."""
    whole: "Plan | None" = None
    """The plan that this is the near part of. `cost` and `shortfalls` are those of the whole."""

    def near(self) -> "Plan":
        if (slots := self.horizon.near_slots) is None:
            return self
        return replace(
            _cut(self, slots, "grid_kw", "peak_room_kw", "surcharge"),
            horizon=self.horizon.near,
            reach=self.reach.for_slots(slots),
            limits=self.limits.for_slots(slots),
            devices={name: planned.first(slots) for name, planned in self.devices.items()},
            asked=self.asked and _cut(self.asked, slots, "pull"),
            whole=self,
        )

    @property
    def import_price(self) -> Floats:
        return self.horizon.import_price + self.surcharge

    @property
    def wastes_surplus(self) -> bool:
        """Solar power that is not stored now earns nothing, and room in a battery is worth nothing later."""
        earns = self.horizon.export_price[0] > 0 and self.reach.min_kw[0] < 0
        can_curtail = all(self.devices[name].storage is not None for name in self.horizon.pv_kw)
        is_asked_to_draw = self.asked is not None and (self.asked.pull > 0).any()
        return can_curtail and not (earns or is_asked_to_draw or self.horizon.import_price.min() < 0)

    @property
    def warnings(self) -> tuple[str, ...]:
        return *self.notes, *(f"{name}: {shortfall.words}" for name, shortfall in self.shortfalls.items())

    @property
    def pressing_warnings(self) -> tuple[str, ...]:
        """For a running gateway. A slight miss that lies hours ahead is within the forecast's error."""
        near = self.horizon.edges[0] + _NEAR_SECONDS
        kept = {key: miss for key, miss in self.shortfalls.items() if miss.amount >= _SLIGHT_MISS or miss.time <= near}
        return replace(self, shortfalls=kept).warnings
