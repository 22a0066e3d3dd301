"""Homes drawn at random, with the devices of households that choose a dynamic tariff."""

from dataclasses import asdict, replace
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from edge_agent.devices import Device
from edge_agent.devices.appliance import Appliance
from edge_agent.devices.battery import Battery
from edge_agent.devices.chp import Chp
from edge_agent.devices.comfort import ComfortPeriod
from edge_agent.devices.ev import Ev
from edge_agent.devices.heat_pump import HeatPump
from edge_agent.devices.pv import Pv
from edge_agent.devices.water_heater import Draw, WaterHeater
from edge_agent.drivers.simulated.generated import GeneratedWeather, generated_days
from fleet_sim.populations.cold_room import SimulatedColdRoom, cold_room
from fleet_sim.populations.dwelling import Dwelling
from hearth_runtime.settings import Section
from home_physics.building import Building

_DEVICES_STREAM = 100
_BATTERIES_KWH_AND_KW = (5.0, 2.5), (7.0, 3.5), (10.0, 5.0), (13.5, 5.0)


class Shares(Section):
    """Of all homes. A home has a CHP unit or a heat pump, not both."""

    pv: float = Field(0.65, ge=0, le=1)
    battery: float = Field(0.5, ge=0, le=1)
    heat_pump: float = Field(0.35, ge=0, le=1)
    chp: float = Field(0.05, ge=0, le=1)
    water_heater: float = Field(0.3, ge=0, le=1)
    ev: float = Field(0.4, ge=0, le=1)
    appliance: float = Field(0.4, ge=0, le=1)
    cold_room: float = Field(0, ge=0, le=1)


class GeneratedHomes(Section):
    kind: Literal["generated"]
    count: int = Field(ge=1, le=100)
    """Each gateway holds several sockets open, and paho-mqtt cannot use a descriptor above 1,023."""
    shares: Shares = Shares()
    learned_share: float = Field(0, ge=0, le=1)

    def dwellings(self, seed: int, data_dir: Path, start: datetime) -> list[Dwelling]:
        """Each share is met as nearly as whole homes allow. The first home ranks first for all but CHP."""
        rng = np.random.default_rng([seed, _DEVICES_STREAM])
        solar, heating, water, car, appliance, cold, learned = (
            (np.append(0, 1 + rng.permutation(self.count - 1)) + 0.5) / self.count for _ in range(7)
        )
        shares, dwellings = self.shares, []
        for at in range(self.count):
            rng = np.random.default_rng([seed, _DEVICES_STREAM, at + 1])
            candidates: dict[str, tuple[Device, bool]] = {
                "roof": (Pv(peak_kw=round(rng.uniform(3, 8), 1)), solar[at] < shares.pv),
                "battery": (_battery(rng), solar[at] < shares.battery),
                "heating": (_heat_pump(rng), heating[at] < shares.heat_pump),
                "chp": (_chp(rng), shares.heat_pump <= heating[at] < shares.heat_pump + shares.chp),
                "water": (_water_heater(rng, start), water[at] < shares.water_heater),
                "car": (_car(rng), car[at] < shares.ev),
                "dishwasher": (_dishwasher(rng), appliance[at] < shares.appliance),
                "cold room": (cold_room(round(rng.uniform(3.5, 5.5), 1)), cold[at] < shares.cold_room),
            }
            devices = {name: device for name, (device, is_owned) in candidates.items() if is_owned}
            dwelling = Dwelling(
                f"home-{at + 1:03}",
                devices,
                generated_days(seed, at + 1),
                GeneratedWeather,
                {"cold room": SimulatedColdRoom} if "cold room" in devices else {},
                "learned" if learned[at] < self.learned_share else "ranges",
            )
            dwellings.append(dwelling)
        return dwellings


def _around(hour: float, spread_hours: float, rng: np.random.Generator) -> time:
    quarter = round(4 * (hour + spread_hours * np.clip(rng.normal(), -2, 2)))
    return time(quarter // 4 % 24, quarter % 4 * 15)


def _battery(rng: np.random.Generator) -> Battery:
    kwh, kw = _BATTERIES_KWH_AND_KW[rng.integers(len(_BATTERIES_KWH_AND_KW))]
    return Battery(capacity_kwh=kwh, charge_kw=kw, discharge_kw=kw, min_soc=0.1, max_soc=0.95, soc=0.15, wear_cost=0.02)


def _heat_pump(rng: np.random.Generator) -> HeatPump:
    building = replace(Building.typical(rng.uniform(0.12, 0.24), gains_kw=0.5), solar_m2=2.0)
    modulating, day_c = rng.random() < 0.8, rng.choice([20.0, 20.5, 21.0])
    return HeatPump(
        rated_kw=round(float(building.loss_kw_per_k) * 45 / 3.5, 1),
        cop=3.5,
        cop_follows_outdoor=True,
        modulating=modulating,
        min_on_minutes=0 if modulating else 30,
        min_off_minutes=0 if modulating else 15,
        min_c=day_c - 1.5,
        max_c=day_c + 2.5,
        comfort=(ComfortPeriod(start=_around(6.5, 0.5, rng), end=_around(22, 0.5, rng), min_c=day_c),),
        comfort_margin_k=0.1 if modulating else 0.2,
        **asdict(building),
    )


def _chp(rng: np.random.Generator) -> Chp:
    """Sized for a day of about 50 kWh of heat, as the CREST demand model gives in the heating season."""
    demand_kw = rng.uniform(0.8, 1.2) * np.array([1.0] * 6 + [3.5] * 3 + [1.7] * 7 + [3.2] * 6 + [1.3] * 2)
    return Chp(
        rated_kw=1.5, heat_kw=5, fuel_kw=7, fuel_price=0.1, store_kwh=18, loss_per_hour=0.005, min_soc=0.15,
        max_soc=0.95, min_on_minutes=60, min_off_minutes=30, heat_demand_kw=tuple(demand_kw.round(2).tolist()),
    )  # fmt: skip


def _water_heater(rng: np.random.Generator, start: datetime) -> WaterHeater:
    """A shower of about 42 litres, mostly in the morning, as in California's building-code draw profiles."""
    showers = [Draw(time=_around(hour, 0.7, rng), litres=42) for hour in (7, 7.5, 20.5)[: rng.integers(2, 4)]]
    taps = [Draw(time=_around(hour, 0.7, rng), litres=15) for hour in (12.5, 19)]
    return WaterHeater(
        rated_kw=2.0,
        litres=rng.choice([150, 200, 300]),
        draws=(*showers, *taps),
        legionella_c=60,
        last_legionella=start - timedelta(hours=int(rng.integers(12, 160))),
    )


def _car(rng: np.random.Generator) -> Ev:
    """Overnight stays in Sørensen and others' Trondheim data: a median of 10.6 kWh, from about 19:00 to 08:00."""
    charge_kw, min_charge_kw = ((3.7, 1.4), (7.4, 1.4), (11.0, 4.2))[rng.choice(3, p=[0.2, 0.3, 0.5])]
    needed_kwh = round(float(np.clip(10.6 * rng.lognormal(0, 0.6), 4, 25)), 1)
    stay = {"plugged_in": _around(18.5, 1.2, rng), "departure": _around(7.5, 0.6, rng)}
    return Ev(charge_kw=charge_kw, min_charge_kw=min_charge_kw, needed_kwh=needed_kwh, **stay)


def _dishwasher(rng: np.random.Generator) -> Appliance:
    profile_kw = 0.2, 2.0, 0.3, 0.2, 1.6, 0.1
    return Appliance(profile_kw=profile_kw, earliest_start=_around(20, 0.7, rng), latest_end=_around(6.5, 0.4, rng))
