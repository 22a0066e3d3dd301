"""The same community with more batteries, PV, cars or heat pumps."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from edge_agent.drivers.simulated.generated import GeneratedWeather
from energy_data.weather import read_weather
from fleet_sim.assessment import cars
from fleet_sim.assessment.community import Community
from hearth_runtime.errors import InputError
from hearth_runtime.slots import Floats, start_of, window
from home_physics.building import cop_at
from home_physics.solar import KW_PER_KWP_AND_W_M2
from sparse_lp.program import Mask

_HEATING_BELOW_C, _COP = 15.0, 3.5
# An array's best hours reach about this share of its rating.
_BEST_SHARE_OF_PEAK = 0.85
_LEAST_PV_KW = 0.2


@dataclass(frozen=True)
class Addition:
    key: str
    label: str
    homes: int
    assumptions: str
    community: Community


def additions(community: Community, folder: Path, seed: int) -> Iterator[Addition]:
    more, own, given = community.portfolio.more, community.equipment, community.conditions
    peaks_kw = np.quantile(given.pv_kw, 0.999, axis=0)
    has_pv, none = peaks_kw > _LEAST_PV_KW, np.zeros(len(peaks_kw), bool)
    weather = "the weather file's" if more.weather_file else "generated central European"

    def addition(key: str, label: str, homes: Mask, assumptions: str, **changes: Any) -> Addition:
        return Addition(key, label, int(homes.sum()), assumptions, replace(community, **changes))

    if (chosen := _chosen(community, more.batteries, own.battery_kwh > 0)).any():
        kwh, kw = own.battery_kwh + chosen * more.battery_kwh, own.battery_kw + chosen * more.battery_kw
        words = f"Each battery has {more.battery_kwh:g} kWh and {more.battery_kw:g} kW."
        yield addition("batteries", "batteries", chosen, words, equipment=replace(own, battery_kwh=kwh, battery_kw=kw))
    if (chosen := _chosen(community, more.pv, has_pv)).any():
        if (is_model := community.knows_pv & has_pv).any():
            yield_kw = _BEST_SHARE_OF_PEAK * (given.pv_kw[:, is_model] / peaks_kw[is_model]).mean(axis=1)
            source = "the members' own arrays"
        else:
            yield_kw, source = KW_PER_KWP_AND_W_M2 * _weather(community, folder, seed, "solar_w_m2"), f"{weather} sun"
        conditions = replace(given, pv_kw=given.pv_kw + np.outer(yield_kw, chosen * more.pv_kw).astype(np.float32))
        equipment = replace(own, is_curtailable=own.is_curtailable | (chosen & ~has_pv))
        words = f"Each PV array has {more.pv_kw:g} kWp, and follows {source}. A home's first array can be curtailed."
        yield addition("pv", "PV", chosen, words, conditions=conditions, equipment=equipment)
    if (chosen := _chosen(community, more.cars, none)).any():
        equipment = replace(
            own, car_kw=own.car_kw + chosen * more.car_kw, car_kwh_a_day=own.car_kwh_a_day + chosen * more.car_kwh_a_day
        )
        words = (
            f"Each car takes {more.car_kwh_a_day:g} kWh at up to {more.car_kw:g} kW, every night between "
            f"{cars.ARRIVES}:00 and {cars.LEAVES}:00. Uncontrolled, they all start on arrival."
        )
        yield addition("cars", "cars", chosen, words, equipment=equipment)
    if (chosen := _chosen(community, more.heat_pumps, none)).any():
        outdoor_c = _weather(community, folder, seed, "outdoor_c")
        power_kw = more.heat_loss_kw_per_k * (_HEATING_BELOW_C - outdoor_c).clip(0) / cop_at(_COP, "heat", outdoor_c)
        conditions = replace(given, load_kw=given.load_kw + np.outer(power_kw, chosen).astype(np.float32))
        words = (
            f"Each heat pump heats a house that loses {more.heat_loss_kw_per_k:g} kW/K, in {weather} weather. "
            "It is steered in no case."
        )
        yield addition("heat_pumps", "heat pumps", chosen, words, conditions=conditions)


def _chosen(community: Community, share: float, has_one: Mask) -> Mask:
    """Spread evenly over the groups, and first over the homes that have none."""
    order = np.argsort([member.group for member in community.members], kind="stable")
    chosen, count = np.zeros(len(order), bool), round(share * len(order))
    for homes in order[~has_one[order]], order[has_one[order]]:
        if taken := min(count - int(chosen.sum()), len(homes)):
            chosen[homes[((np.arange(taken) + 0.5) * len(homes) / taken).astype(np.intp)]] = True
    return chosen


def _weather(community: Community, folder: Path, seed: int, key: str) -> Floats:
    steps, path = community.steps, community.portfolio.more.weather_file
    if path is None:
        generated = GeneratedWeather(seed, community.zone).weather(
            steps.first_slot, steps.slots, start_of(steps.first_slot)
        )
        return steps.means(getattr(generated, key))
    first_slot, weather = read_weather(path := folder / path.expanduser(), community.zone)
    values = window(getattr(weather, key), first_slot, steps.first_slot, steps.slots)
    for missing in np.flatnonzero(np.isnan(values))[:1].tolist():
        time = start_of(steps.first_slot + missing).astimezone(community.zone).isoformat()
        raise InputError(f"{path}: has no {key} for {time}, which the meters cover")
    return steps.means(values)
