"""What some kinds of device can do beyond `DeviceKind`. Code outside this folder asks for these, never for a class.

Each is given by a property of `DeviceKind` that is None for a kind without it. `home.having` collects them by name.
"""

from dataclasses import dataclass
from typing import Literal, Protocol

from edge_agent.planning.charge_curve import ChargeCurve
from edge_agent.planning.horizon import Horizon
from edge_agent.planning.plan import DevicePlan
from edge_agent.snapshot import DeviceState, Memory
from hearth_runtime.slots import Floats
from home_physics import Values
from home_physics.building import Building
from protocol.messages import Situation
from protocol.models.devices.bundle import Design
from protocol.models.devices.model import DeviceModel

MOST_OF_PEAK = 1.3
"""Cold, bright weather takes an array this far past its rating."""
NEAR_END_SOC = 0.02
"""A battery this near to full or empty is not started for the rest."""
LEGIONELLA_OVERSHOOT_K = 1.0
"""A run aims this much higher, so that the tank is still hot enough when the hold ends."""
BUILDING_KEYS = "air_kwh_per_k", "wall_kwh_per_k", "air_outdoor_k_per_kw", "air_wall_k_per_kw", "wall_outdoor_k_per_kw"
LEFT_OVER_WORTH = 0.9
"""Of the refill price, for each kWh drawn to fill a store that leaks. Ending with less in it must not look cheaper."""


class Storage(Protocol):
    """Stores electricity and gives it back. In its normal mode it balances the meter, so it answers all the rest."""

    @property
    def capacity_kwh(self) -> float: ...
    @property
    def charge_kw(self) -> float: ...
    @property
    def discharge_kw(self) -> float: ...
    @property
    def charge_efficiency(self) -> float: ...
    @property
    def discharge_efficiency(self) -> float: ...
    @property
    def min_soc(self) -> float: ...
    @property
    def max_soc(self) -> float: ...
    @property
    def wear_cost(self) -> float: ...
    @property
    def floor_soc(self) -> float: ...

    @property
    def charge_from_grid(self) -> bool: ...

    @property
    def export_to_grid(self) -> bool: ...

    @property
    def curve(self) -> ChargeCurve | None: ...


@dataclass(frozen=True)
class ChargeProspect:
    """Times are epoch seconds."""

    ready_at: float | None
    """None if it will leave short."""
    leaves_at: float | None
    """None once it has stayed past its departure."""
    short_kwh: float = 0.0


class Charging(Protocol):
    """Takes an amount of energy in each stay, until it is unplugged. The resident may ask for it at once."""

    @property
    def charge_kw(self) -> float: ...
    @property
    def min_charge_kw(self) -> float: ...

    def needs_charge(self, memory: Memory) -> bool: ...

    def prospect(self, memory: Memory, planned: DevicePlan, horizon: Horizon) -> ChargeProspect | None:
        """Of the present stay. None if the car is away, or is not planned."""


class RoomControl(Protocol):
    """Heats or cools a building, so it is planned with the weather and a model of that building."""

    @property
    def mode(self) -> Literal["heat", "cool"]: ...
    @property
    def rated_kw(self) -> float: ...
    @property
    def cop(self) -> float: ...
    @property
    def reversible(self) -> bool: ...

    @property
    def cop_follows_outdoor(self) -> bool: ...
    @property
    def modulating(self) -> bool: ...
    @property
    def setpoint_c(self) -> float | None: ...
    @property
    def deadband_k(self) -> float: ...
    @property
    def min_on_minutes(self) -> float: ...
    @property
    def min_off_minutes(self) -> float: ...
    @property
    def building(self) -> Building: ...
    @property
    def sign(self) -> int: ...

    def band_c(self, local_second: float) -> tuple[float, float]: ...

    def spare_k(self, air_c: float, local_second: float) -> tuple[float, float]: ...

    def heat_per_kw(self, outdoor_c: Values) -> Values: ...


class HeatBuffer(Protocol):
    """Fills a tank or buffer, from which heat is drawn that no meter counts."""

    def heat_balance(self, levels: Floats, power_kw: Floats) -> tuple[Floats, Floats]:
        """The kWh in store at these levels, and the heat in kW that this power adds, less what leaks."""


class HotWater(Protocol):
    """Heats a tank of water under a thermostat."""

    @property
    def rated_kw(self) -> float: ...
    @property
    def cop(self) -> float: ...
    @property
    def kwh_per_k(self) -> float: ...
    @property
    def loss_w_per_k(self) -> float: ...
    @property
    def room_c(self) -> float: ...
    @property
    def min_c(self) -> float: ...

    @property
    def max_c(self) -> float: ...

    @property
    def legionella_c(self) -> float | None: ...

    def hot_c(self, state: DeviceState) -> float:
        """At which hot water that was asked for is ready."""

    def described_draws_kw(self, edges: Floats, local_edges: Floats) -> Floats:
        """Heat drawn in each slot, by the settings."""


class OwnModel(Protocol):
    """Is described by a trained bundle of its own, in place of equations."""

    def load_model(self) -> DeviceModel:
        """Raises `InputError` if the bundle cannot be read, or does not fit the settings."""

    def level_of(self, state: DeviceState) -> float | None: ...

    def situation(self, design: Design, state: DeviceState, horizon: Horizon) -> Situation: ...


@dataclass(frozen=True)
class ComfortSetting:
    """One that the resident can change while the gateway runs, and how far."""

    key: str
    label: str
    unit: Literal["°C", "kWh", "%", "minute of the day"]
    value: float
    low: float
    high: float


class Unsafe(ValueError):
    def __init__(self, faults: dict[str, str]) -> None:
        super().__init__("; ".join(f"{key} {fault}" for key, fault in faults.items()))
        self.faults = faults
