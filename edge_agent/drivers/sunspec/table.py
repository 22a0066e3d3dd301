"""`type = "sunspec"`: a battery, or the PV array on the same inverter."""

from typing import Literal

from pydantic import Field

from edge_agent.devices.battery import Battery
from edge_agent.devices.pv import Pv
from edge_agent.drivers.readings import Role, Sample
from edge_agent.drivers.sunspec.inverter import Inverter
from edge_agent.drivers.sunspec.power import BATTERY_MODELS, PV_MODELS, charged_percent, charging_watts, pv_watts
from edge_agent.drivers.sunspec.storage import StorageLimits
from edge_agent.drivers.table import DriverContext, DriverTable, Port, Subject


class SunSpecTable(DriverTable):
    type: Literal["sunspec"]
    host: str = Field(pattern=r"^[A-Za-z0-9_.:-]{1,253}$")
    port: int = Field(502, ge=1, le=65535)
    unit: int = Field(1, ge=0, le=255)
    revert_seconds: int = Field(900, ge=0, le=28800)

    def roles(self, subject: Subject) -> set[Role]:
        return {"power", "soc"} if isinstance(subject.device, Battery) else {"power"}

    def source(self, role: Role | Literal["steering"]) -> str:
        return f"{self.host}:{self.port} unit {self.unit}"

    def steering_fault(self, subject: Subject) -> str:
        if 0 < self.revert_seconds < 3 * self.answers_within_seconds:
            return "revert_seconds must be 0, or at least three times answer_seconds"
        if isinstance(subject.device, Pv):
            return "sunspec only measures PV" if self.steering else ""
        if not isinstance(subject.device, Battery):
            return 'sunspec is for a device of kind "battery" or "pv"'
        return self._unless_one_of("power")

    def open(self, subject: Subject, site: DriverContext) -> Port:
        address = self.host, self.port, self.unit
        inverter = site.shared(("sunspec", *address), lambda: Inverter(*address, site.clock))
        if not isinstance(subject.device, Battery):
            inverter.wanted |= PV_MODELS
            return Port({"power": lambda: Sample(pv_watts(inverter) / 1000)})
        inverter.wanted |= BATTERY_MODELS
        return Port(
            {
                "power": lambda: Sample(charging_watts(inverter) / 1000),
                "soc": lambda: Sample(charged_percent(inverter) / 100),
            },
            StorageLimits(inverter, self.revert_seconds) if self.steering else None,
        )
