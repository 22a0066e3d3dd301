"""What a gateway is doing, in the one form that its log, `status` and Home Assistant are all made from."""

from datetime import datetime

from pydantic import BaseModel

from edge_agent.programs.incentives.status import IncentiveStatus


class DeviceStatus(BaseModel):
    power_kw: float | None
    soc: float | None
    temperature_c: float | None
    command_kw: float | None
    """None in its normal mode. While the gateway watches, what it would command."""
    setpoint_c: float | None
    reason: str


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
