"""What a gateway is doing, in the one form that its log, `status` and Home Assistant are all made from."""

from datetime import datetime

from pydantic import BaseModel, SkipValidation

from edge_agent.home.controls import WishKind
from edge_agent.programs.incentives.status import IncentiveStatus

Said = SkipValidation[str]
"""Validation would turn a phrase into plain text, which a page cannot translate."""


class CarStatus(BaseModel):
    is_plugged_in: bool
    needs_charge: bool
    ready_at: datetime | None = None
    leaves_at: datetime | None = None
    short_kwh: float = 0.0
    """These three are by the plan, and only while it is followed."""


class WishStatus(BaseModel):
    kind: WishKind
    device: str
    until: datetime
    room_c: float | None
    can_be_met: bool
    answer: Said
    cost: float | None
    """Within the plan's two days. Below zero, it saves."""


class Concern(BaseModel):
    device: str = ""
    what: Said
    advice: Said
    is_grave: bool = False


class DeviceStatus(BaseModel):
    power_kw: float | None
    soc: float | None
    temperature_c: float | None
    command_kw: float | None
    """None in its normal mode. While the gateway watches, what it would command."""
    setpoint_c: float | None
    reason: Said
    car: CarStatus | None = None


class PlanStatus(BaseModel):
    """One value for each quarter-hour from `start`."""

    start: datetime
    import_price: tuple[float, ...]
    export_price: tuple[float, ...]
    grid_kw: tuple[float, ...]
    devices_kw: dict[str, tuple[float, ...]]
    expected_saving: float


class Status(BaseModel):
    time: datetime
    timezone: str
    mode: str
    opted_out: bool
    currency: str | None
    grid_kw: float | None
    devices: dict[str, DeviceStatus]
    plan: PlanStatus | None
    schedule_expires: datetime | None = None
    aggregator_online: bool | None
    incentives: tuple[IncentiveStatus, ...] = ()
    warnings: tuple[str, ...]
    held: tuple[str, ...] = ()
    """The devices that are not known to be in their normal mode."""
    switches_saved: bool = True
    wishes: tuple[WishStatus, ...] = ()
    """The newest first."""
    concerns: tuple[Concern, ...] = ()
    """With none, all is well."""

    @property
    def paid_offers(self) -> tuple[IncentiveStatus, ...]:
        return self.incentives

    @property
    def pledges(self) -> list[IncentiveStatus]:
        return [offer for offer in self.incentives if offer.pledged_kw]

    @property
    def source(self) -> str:
        """What the plan follows, in words."""
        source = f"a schedule holds until {self.schedule_expires:%H:%M}" if self.schedule_expires else "on its own plan"
        if self.pledges:
            source += ", with a pledge for an incentive"
        if self.opted_out:
            return f"{source}; opted out of the fleet's schedules"
        return source + ("; the fleet's aggregator is not in reach" if self.aggregator_online is False else "")
