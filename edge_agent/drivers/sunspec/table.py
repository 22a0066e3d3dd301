"""`type = "sunspec"`: a battery, or the PV array on the same inverter."""

import struct
from typing import Literal

from pydantic import Field

from edge_agent.devices.battery import Battery
from edge_agent.devices.pv import Pv
from edge_agent.drivers.real.readings import NoReading, Role, Sample, as_number
from edge_agent.drivers.real.table import DriverTable, Port, Site, Subject
from edge_agent.drivers.sunspec.inverter import Inverter
from edge_agent.drivers.sunspec.storage import STORAGE, StorageLimits

TRACKERS, BATTERY = 160, 802
INVERTERS, FLOAT_INVERTERS = (101, 102, 103), (111, 112, 113)
_DISCHARGING, _CHARGING = 3, 4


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
        return "" if isinstance(subject.device, Battery) else 'sunspec is for a device of kind "battery" or "pv"'

    def open(self, subject: Subject, site: Site) -> Port:
        address = self.host, self.port, self.unit
        inverter = site.shared(("sunspec", *address), lambda: Inverter(*address, site.clock))
        if not isinstance(subject.device, Battery):
            inverter.wanted |= {TRACKERS, STORAGE, BATTERY, *INVERTERS, *FLOAT_INVERTERS}
            return Port({"power": lambda: Sample(_pv_watts(inverter) / 1000)})
        inverter.wanted |= {TRACKERS, STORAGE, BATTERY}
        return Port(
            {
                "power": lambda: Sample(_charging_watts(inverter) / 1000),
                "soc": lambda: Sample(_percent(inverter) / 100),
            },
            StorageLimits(inverter, self.revert_seconds) if self.steering else None,
        )


def _percent(inverter: Inverter) -> float:
    models = inverter.models()
    if BATTERY in models and (STORAGE not in models or models[STORAGE].unsigned(8) is None):
        return models[BATTERY].scaled(models[BATTERY].unsigned(11), 56, "SoC")
    storage = inverter.model(STORAGE)
    return storage.scaled(storage.unsigned(8), 22, "ChaState")


def _tracker_watts(inverter: Inverter) -> list[tuple[str, float]]:
    """Fronius lists the battery's two directions among the strings, as StCha and StDisCha."""
    if (model := inverter.models().get(TRACKERS)) is None:
        return []
    return [
        (model.text(at + 1, 8).replace(" ", "").lower(), model.scaled(watts, 4, "DCW") if watts else 0.0)
        for at in range(10, len(model.registers) - 19, 20)
        if (watts := model.unsigned(at + 11)) is not None
    ]


def _charging_watts(inverter: Inverter) -> float:
    if flows := [-w if name.startswith("stdis") else w for name, w in _tracker_watts(inverter) if _is_storage(name)]:
        return sum(flows)
    if (battery := inverter.models().get(BATTERY)) is None:
        raise NoReading(f"{inverter.name} gives no battery power in model 160 or 802. Add a second table that has it")
    watts = battery.scaled(battery.signed(47), 63, "W")
    # The standard leaves the sign of W open, so the state decides where it can.
    return {_CHARGING: abs(watts), _DISCHARGING: -abs(watts)}.get(battery.unsigned(16) or 0, -watts)


def _pv_watts(inverter: Inverter) -> float:
    """Before the inverter where a battery shares it. Else after it, as the meter sees it."""
    models, strings = inverter.models(), [watts for name, watts in _tracker_watts(inverter) if not _is_storage(name)]
    has_battery = STORAGE in models or BATTERY in models
    if strings and has_battery:
        return sum(strings)
    for number in models.keys() & {*INVERTERS, *FLOAT_INVERTERS}:
        model = models[number]
        if number in INVERTERS:
            watts = model.scaled(model.signed(14), 15, "W")
        else:
            if len(halves := model.registers[22:24]) < 2:
                raise NoReading(f"the device does not implement W of model {number}")
            watts = as_number(struct.unpack(">f", struct.pack(">2H", *halves))[0], "W")
        return watts + (_charging_watts(inverter) if has_battery else 0)
    if strings:
        return sum(strings)
    raise NoReading(f"{inverter.name} has no inverter model (101 to 103, 111 to 113 or 160)")


def _is_storage(tracker: str) -> bool:
    return tracker.startswith(("stcha", "stdischa"))
