"""The paper's fleet and figures, and a like fleet on a like afternoon."""

from dataclasses import dataclass, replace

import numpy as np

from aggregator.programs.load_control.event import Event
from aggregator.programs.load_control.physics import Physics, Rooms
from aggregator.programs.load_control.units import Conditions, Units, UnitState
from fleet_sim.populations import flats
from fleet_sim.populations.heat_wave import hot_day
from hearth_runtime.slots import Floats
from home_physics import Values, comfort

CREDIT = (
    'Chen, Luo, Dong, Meng, Ranzi and Wong, "A day-ahead scheduling framework for thermostatically controlled loads '
    'with thermal inertia and thermal comfort model"'
)
PPD_LIMIT, _HUMIDITY_PERCENT, _CLOTHING_CLO, _PEAK_C = 20.0, 60.0, 0.5, 35.0
START_HOUR, SHED_MINUTES, RECOVERY_MINUTES, SLOT_MINUTES = 13, 120, 120, 15
_SETTLING_HOURS = 13


@dataclass(frozen=True)
class Portfolio:
    """An aggregator in the paper's Tables 4 and 5. The paper only plots a bid, so the prices are chosen here."""

    homes: int
    groups: int
    capacity_kw: tuple[int, ...]
    prices: tuple[float, ...]


AGGREGATORS = {
    "A": Portfolio(1792, 70, (2817, 1997, 2304, 2312, 2505, 3084, 4372, 4203), (0.020, 0.028, 0.036, 0.044)),
    "B": Portfolio(1804, 60, (2882, 2084, 2249, 2221, 2313, 3037, 4600, 4061), (0.022, 0.030, 0.038, 0.046)),
    "C": Portfolio(1003, 40, (1628, 789, 810, 1066, 1226, 1671, 2535, 2398), (0.024, 0.032, 0.040, 0.048)),
    "D": Portfolio(959, 33, (1304, 1057, 1144, 1198, 1247, 1332, 2122, 1767), (0.026, 0.034, 0.042, 0.050)),
}
HOMES = sum(portfolio.homes for portfolio in AGGREGATORS.values())
CAPACITY_KW = np.sum([portfolio.capacity_kw for portfolio in AGGREGATORS.values()], axis=0)
NEED_KW = np.array([3459, 4877, 5232, 5876, 6430, 7849, 11656, 11799])
HOMES_OVER_LIMIT, HOMES_CHECKED = 24, 959


def ppd(air_c: Values) -> Floats:
    return np.asarray(comfort.ppd(comfort.short_pmv(air_c, _HUMIDITY_PERCENT, _CLOTHING_CLO)))


def afternoon(homes: int, rng: np.random.Generator) -> Event:
    """The event asks for 1 kW. Thermostats have run since midnight, so walls and cycles are as they would be."""
    drawn, each = flats.draw_flats(homes, rng), np.ones(homes)
    min_c, max_c = comfort.band_c(PPD_LIMIT, _HUMIDITY_PERCENT, _CLOTHING_CLO, comfort.short_pmv)
    units = Units(
        -each, drawn.rated_kw, drawn.cop, drawn.building, drawn.setpoint_c, flats.DEADBAND_K * each, min_c * each,
        max_c * each, flats.MIN_ON_MINUTES * each, flats.MIN_OFF_MINUTES * each,
    )  # fmt: skip

    def weather(first_hour: int, minutes: int) -> Conditions:
        rows = minutes // SLOT_MINUTES
        day = hot_day(_PEAK_C, first_hour + (np.arange(rows) + 0.5) * SLOT_MINUTES / 60)
        outdoor_c, sun_kw = np.outer(day.outdoor_c, each), np.outer(day.solar_w_m2 / 1000, drawn.building.solar_m2)
        return Conditions(np.full(rows, SLOT_MINUTES), outdoor_c, sun_kw)

    air_c = drawn.setpoint_c + flats.DEADBAND_K * rng.uniform(-0.5, 0.5, homes)
    midnight = UnitState(air_c, (air_c + _PEAK_C - 4) / 2, rng.random(homes) < 0.3, 0 * each)
    rooms = Rooms(Physics(units, weather(START_HOUR - _SETTLING_HOURS, 60 * _SETTLING_HOURS)), midnight)
    for _ in range(60 * _SETTLING_HOURS):
        rooms.advance(rooms.thermostats())
    shed_kw = by_minute(np.ones(SHED_MINUTES // SLOT_MINUTES))
    state = replace(rooms.state, held_minutes=0 * each)
    return Event.against_thermostats(units, state, weather(START_HOUR, len(shed_kw)), shed_kw)


def by_minute(slot_kw: Floats) -> Floats:
    return np.concatenate([np.repeat(slot_kw, SLOT_MINUTES), np.full(RECOVERY_MINUTES, np.nan)])


def by_slot(minute_kw: Floats) -> Floats:
    return np.asarray(minute_kw[:SHED_MINUTES].reshape(-1, SLOT_MINUTES).mean(axis=1))
