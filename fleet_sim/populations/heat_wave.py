"""Air-conditioned flats under a clear, hot sky. All have joined load control."""

from dataclasses import asdict, dataclass, replace
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import Field

from edge_agent.devices.heat_pump import HeatPump
from edge_agent.drivers.simulated.generated import generated_days
from edge_agent.drivers.simulated.interface import Interface, Reporting
from edge_agent.drivers.simulated.surroundings import Day, Days
from edge_agent.drivers.steering.base import Scale
from energy_data.weather import Weather
from fleet_sim.populations import flats
from fleet_sim.populations.dwelling import Dwelling
from hearth_runtime.settings import Section
from hearth_runtime.slots import SLOT_SECONDS, Floats, slot_starts
from hearth_runtime.timetable import DAY_SECONDS, local_seconds
from home_physics.demand import HOUR_OF_MINUTE
from home_physics.solar import KW_PER_KWP_AND_W_M2

UNIT = "cooling"
_FLATS_STREAM, _FORECAST_STREAM, _LAG_STREAM = 102, 103, 104
_POWER, _AIR = Reporting(5, 0.001), Reporting(60, 0.1)
CONTACT = Interface("relay", wired_to="enable", lag_seconds=1, power=_POWER, level=_AIR)


def thermostat(unit: HeatPump, lag_minutes: int) -> Interface:
    """The gateway is told of a lag of three minutes, whatever the truth."""
    return Interface(
        "setpoint", Scale("°C", step=0.1), unit.setpoint_c or 0.0, answer_seconds=180, lag_seconds=60 * lag_minutes,
        power=_POWER, level=_AIR,
    )  # fmt: skip


def hot_day(peak_c: float, hour: Floats) -> Weather:
    sun_w_m2 = 850 * np.maximum(np.cos(np.pi * (hour - 13) / 15), 0)
    return Weather(peak_c - 4 + 4 * np.cos(2 * np.pi * (hour - 15) / 24), sun_w_m2)


class HeatWaveHomes(Section):
    kind: Literal["heat_wave"]
    count: int = Field(ge=1, le=200)
    """Each gateway holds several sockets open, and paho-mqtt cannot use a descriptor above 1,023."""
    peak_c: float = Field(36, ge=25, le=50)
    thermostat_share: float = Field(0.5, ge=0, le=1)
    ppd_limit: float = Field(20, ge=12, le=100)

    def dwellings(self, seed: int, data_dir: Path, start: datetime) -> list[Dwelling]:
        drawn, dwellings = flats.draw_flats(self.count, np.random.default_rng([seed, _FLATS_STREAM])), []
        building = asdict(drawn.building)
        lags_minutes = np.random.default_rng([seed, _LAG_STREAM]).integers(1, 6, self.count)
        for at in range(self.count):
            unit = HeatPump(
                mode="cool", modulating=False, rated_kw=round(drawn.rated_kw[at], 2), cop=round(drawn.cop[at], 2),
                ppd_limit=self.ppd_limit, setpoint_c=round(drawn.setpoint_c[at] / 2 + 12.5, 1),
                deadband_k=flats.DEADBAND_K, min_on_minutes=flats.MIN_ON_MINUTES, min_off_minutes=flats.MIN_OFF_MINUTES,
                **{key: float(values[at]) for key, values in building.items()},
            )  # fmt: skip
            has_thermostat = int((at + 1) * self.thermostat_share) > int(at * self.thermostat_share)
            interface = thermostat(unit, int(lags_minutes[at])) if has_thermostat else CONTACT
            dwellings.append(
                Dwelling(
                    f"flat-{at + 1:03}", {UNIT: unit}, partial(_day, generated_days(seed, at + 1), self.peak_c),
                    partial(_Forecast, self.peak_c), interfaces={UNIT: interface},
                )
            )  # fmt: skip
        return dwellings


def _day(days: Days, peak_c: float, when: date) -> Day:
    weather = hot_day(peak_c, HOUR_OF_MINUTE)
    return replace(days(when), pv_kw_per_kwp=weather.solar_w_m2 * KW_PER_KWP_AND_W_M2, outdoor_c=weather.outdoor_c)


@dataclass(frozen=True)
class _Forecast:
    """Wrong by up to 1.5 K, by half an hour, and by a tenth of the sun."""

    peak_c: float
    seed: int
    zone: ZoneInfo

    def weather(self, first_slot: int, count: int, now: datetime) -> Weather:
        errors = np.random.default_rng([self.seed, _FORECAST_STREAM]).uniform(-1, 1, 3)
        seconds = local_seconds(slot_starts(first_slot, count) + SLOT_SECONDS / 2, self.zone) % DAY_SECONDS
        told = hot_day(self.peak_c + 1.5 * errors[0], seconds / 3600 + 0.5 * errors[1])
        return Weather(told.outdoor_c, told.solar_w_m2 * (1 + 0.1 * errors[2]))
