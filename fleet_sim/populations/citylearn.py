"""Measured homes in the layout of the CityLearn Challenge 2022 data (Intelligent Environments Laboratory)."""

import math
import re
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import AliasPath, BaseModel, Field, ValidationError

from edge_agent.devices.battery import Battery
from edge_agent.devices.pv import Pv
from edge_agent.drivers.simulated.surroundings import Day, Days
from energy_data.tables import read_columns
from fleet_sim.populations.dwelling import Dwelling
from hearth_runtime.errors import InputError, first_fault
from hearth_runtime.files.text import read_text
from hearth_runtime.settings import Section, SettingsPath
from hearth_runtime.slots import Floats

_HOURS_A_YEAR = 8760
# The rows have no dates. The first is the last hour of 31 July, and no day changes its clocks.
_FIRST_HOUR_OF_YEAR = 212 * 24 - 1


class _Building(BaseModel):
    include: bool = True
    energy_simulation: str
    pv_kw: float = Field(validation_alias=AliasPath("pv", "attributes", "nominal_power"))
    battery_kwh: float = Field(validation_alias=AliasPath("electrical_storage", "attributes", "capacity"))
    battery_kw: float = Field(validation_alias=AliasPath("electrical_storage", "attributes", "nominal_power"))
    round_trip: float = Field(gt=0, validation_alias=AliasPath("electrical_storage", "attributes", "efficiency"))


class _Schema(BaseModel):
    buildings: dict[str, _Building]


class CityLearnHomes(Section):
    kind: Literal["citylearn"]
    folder: SettingsPath
    curtailable: bool = False

    def dwellings(self, seed: int, data_dir: Path, start: datetime) -> list[Dwelling]:
        folder = data_dir / self.folder.expanduser()
        if not folder.is_dir():
            raise InputError(f"{folder}: no such folder. Give the folder that holds {self.folder} as --data")
        schema_path = folder / "schema.json"
        try:
            buildings = _Schema.model_validate_json(read_text(schema_path)).buildings
            dwellings = [
                _dwelling(name, each, folder, self.curtailable) for name, each in buildings.items() if each.include
            ]
        except ValidationError as error:
            raise InputError(f"{schema_path}: {first_fault(error)}") from error
        if not dwellings:
            raise InputError(f"{schema_path}: no building is included")
        return dwellings


def _dwelling(name: str, building: _Building, folder: Path, curtailable: bool) -> Dwelling:
    one_way = math.sqrt(building.round_trip)
    battery = Battery(
        capacity_kwh=building.battery_kwh,
        charge_kw=building.battery_kw,
        discharge_kw=building.battery_kw,
        charge_efficiency=one_way,
        discharge_efficiency=one_way,
    )
    days = _read_days(folder / building.energy_simulation)
    roof = Pv(peak_kw=building.pv_kw, curtailable=curtailable)
    return Dwelling(re.sub(r"[^A-Za-z0-9_]", "-", name), {"roof": roof, "battery": battery}, days)


def _read_days(path: Path) -> Days:
    load, solar = read_columns(path, ("non_shiftable_load",), ("solar_generation",))
    load_kw, pv_kw_per_kwp = load.numbers(), solar.numbers() / 1000
    if len(load_kw) != _HOURS_A_YEAR:
        raise InputError(f"{path}: has {len(load_kw)} rows, where a year of hours has {_HOURS_A_YEAR}")
    return partial(_day, load_kw, pv_kw_per_kwp)


def _day(load_kw: Floats, pv_kw_per_kwp: Floats, when: date) -> Day:
    # The data's year has no 29 February, so the 28th serves twice.
    same_day = date(2017, when.month, min(when.day, 28) if when.month == 2 else when.day)
    rows = ((same_day.timetuple().tm_yday - 1) * 24 + np.arange(24) - _FIRST_HOUR_OF_YEAR) % _HOURS_A_YEAR
    return Day(np.repeat(load_kw[rows], 60), np.repeat(pv_kw_per_kwp[rows], 60))
