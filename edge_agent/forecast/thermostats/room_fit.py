"""Fits the power that a room takes to its air temperature, the weather and the time of day.

The heat is linear in these and in their lagging means, so a few rounds of regression find it. Each coefficient is
drawn toward the building of the settings, since two weeks of like days leave much open.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from edge_agent.forecast.thermostats.record import ThermostatRecord, bridged
from edge_agent.planning.thermostats.room import MASS_HOURS, Room, mass_shares
from hearth_runtime.slots import SLOT_HOURS, SLOTS_A_DAY, Floats
from home_physics.building import Building
from sparse_lp.program import Mask

_SMOOTHING = np.hanning(9) / 4
"""Over two hours, which hides the cycles of an on/off unit."""
_EVERY_SLOTS, _ROUNDS = 4, 3
# Neighbouring hours err alike, so each counts for less than a measurement of its own.
_NOISE_FACTOR = 2.5
# Columns: the air, three masses, the ground; three lags of the outdoors; four of the sun; a constant, four waves.
_INDOORS, _WEATHER, _POSITIVE = 5, 8, 12
# Then two logarithms of the power: for each kelvin indoors, and outdoors. A heat pump loses about 2% a kelvin.
_POWER_PRIOR, _POWER_SPREAD = np.array([0.02, 0.0]), np.array([0.006, 0.02])
# A floor and neighbours take more heat from a warmer room, though the weather does not move them.
_GROUND_SHARE = 0.1
_SPREAD_PER_LOSS = np.array([8, 4, 6, 4, 0.2, *[0.5] * 3, *[20] * 4, 10, *[1.5] * 4])


@dataclass(frozen=True)
class Outside:
    """By slot, from the record's first. Temperature and sun carry the unit's sign."""

    outdoor_c: Floats
    sun_kw_m2: Floats
    hour: Floats
    kw_per_heat: Floats
    """By the settings."""

    @cached_property
    def columns(self) -> Floats:
        outdoor_c, sun, angle = bridged(self.outdoor_c), np.nan_to_num(self.sun_kw_m2), self.hour * np.pi / 12
        waves = [wave(turns * angle) for turns in (1, 2) for wave in (np.sin, np.cos)]
        lagged_c, lagged_sun = lagging(outdoor_c)[1:], lagging(sun)
        return np.array([-outdoor_c, *-lagged_c, -sun, *-lagged_sun, np.ones(len(sun)), *waves]).T


def lagging(values: Floats) -> Floats:
    """By mass and slot: what follows these values with that mass's lag, at the slot's start."""
    lagged, kept = np.tile(values, (len(MASS_HOURS), 1)), np.exp(-SLOT_HOURS / MASS_HOURS)[:, None]
    lagged = np.hstack([np.full((len(kept), 1), values[:SLOTS_A_DAY].mean()), (1 - kept) * lagged[:, :-1]])
    span = 1
    while span < len(values):
        lagged[:, span:] += kept * lagged[:, :-span]
        span, kept = 2 * span, kept * kept
    return lagged


@dataclass(frozen=True)
class RoomFit:
    heat: Floats
    """The coefficient of each column."""
    power: Floats
    usual_c: float
    usual_outdoor_c: float

    @property
    def room(self) -> Room:
        loss_kw_per_k = float(self.heat[_INDOORS - 1 : _WEATHER].sum())
        return Room(float(self.heat[0]), self.heat[1 : _INDOORS - 1], loss_kw_per_k, self.usual_c, float(self.power[0]))

    def demand_kw(self, outside: Outside) -> Floats:
        return np.asarray(outside.columns @ self.heat[_INDOORS:] + self.usual_c * self.heat[_INDOORS:_WEATHER].sum())

    def kw_per_heat(self, outside: Outside) -> Floats:
        harsher_k = self.usual_outdoor_c - bridged(outside.outdoor_c)
        return np.asarray(bridged(outside.kw_per_heat) * np.exp(self.power[1] * harsher_k))

    def surprises_kw(self, record: ThermostatRecord, outside: Outside, backup_kw: Floats) -> Floats:
        """The heat that the room took beyond the model's, counting only this much of its backup heater."""
        slots, above_k = len(record.mean_c), record.mean_c - self.usual_c
        kw_per_heat = self.kw_per_heat(outside)[:slots] * np.exp(self.power[0] * above_k)
        heat_kw = (record.power_kw - record.backup_kw) / kw_per_heat + backup_kw
        surprises_kw = heat_kw - _columns(record, outside, self.usual_c) @ self.heat
        return np.convolve(np.pad(np.nan_to_num(surprises_kw), len(_SMOOTHING) // 2, "symmetric"), _SMOOTHING, "valid")


def fit_room(record: ThermostatRecord, outside: Outside, building: Building, is_used: Mask | bool = True) -> RoomFit:
    """With too short a record, the fit is the settings' building."""
    slots = len(record.mean_c)
    outdoor_c, kw_per_heat, backup_kw = outside.outdoor_c[:slots], outside.kw_per_heat[:slots], record.backup_kw
    power_kw = np.where(is_used, record.power_kw - backup_kw + 0 * (record.mean_c + outdoor_c), np.nan)
    is_known = np.isfinite(power_kw)
    usual_c, usual_outdoor_c = (
        float(each[is_known].mean()) if is_known.any() else 0.0 for each in (record.mean_c, outdoor_c)
    )
    loss = float(building.loss_kw_per_k)
    if is_known.sum() < SLOTS_A_DAY / 2:
        return RoomFit(_prior(building, 1.0), np.zeros(2), usual_c, usual_outdoor_c)
    # The settings' building may be no more than a guess from the unit's size.
    heat_kw = float((power_kw / kw_per_heat + backup_kw)[is_known].mean())
    size = float(np.clip((heat_kw + 3 * loss) / (loss * (max(usual_c - usual_outdoor_c - 3, 0) + 3)), 0.15, 4))
    prior = np.append(_prior(building, size), _POWER_PRIOR)
    spread = np.append(size * loss * _SPREAD_PER_LOSS, _POWER_SPREAD)
    columns = _columns(record, outside, usual_c)
    exponents = np.column_stack([record.mean_c - usual_c, usual_outdoor_c - outdoor_c])
    found = prior
    for _ in range(_ROUNDS):
        factor = kw_per_heat * np.exp(exponents @ found[-2:])
        expected_kw = (columns @ found[:-2] - backup_kw) * factor
        slopes = np.column_stack([columns * factor[:, None], exponents * expected_kw[:, None]])
        rows = (
            np.lib.stride_tricks.sliding_window_view(
                np.column_stack([slopes, power_kw - expected_kw + slopes @ found]), len(_SMOOTHING), axis=0
            )[::_EVERY_SLOTS]
            @ _SMOOTHING
        )
        found = _regress(rows[np.isfinite(rows).all(axis=1)], prior, spread)
    return RoomFit(found[:-2], found[-2:], usual_c, usual_outdoor_c)


def _columns(record: ThermostatRecord, outside: Outside, usual_c: float) -> Floats:
    air_c = bridged(record.mean_c)
    to_masses_k = (air_c - lagging(air_c)).T * mass_shares(SLOT_HOURS)[1]
    weather = outside.columns[: len(air_c)].copy()
    weather[:, : _WEATHER - _INDOORS] += air_c[:, None]
    return np.column_stack([np.gradient(air_c) / SLOT_HOURS, to_masses_k, air_c - usual_c, weather])


def _prior(building: Building, size: float) -> Floats:
    loss, to_wall = float(building.loss_kw_per_k), 1 / float(building.air_wall_k_per_kw)
    wall_hours = float(building.wall_kwh_per_k) / (to_wall + 1 / float(building.wall_outdoor_k_per_kw))
    shares = [np.interp(np.log(wall_hours), np.log(MASS_HOURS), each) for each in np.eye(len(MASS_HOURS))]
    direct = 1 / float(building.air_outdoor_k_per_kw)
    indoors = [float(building.air_kwh_per_k), *(to_wall * np.array(shares)), _GROUND_SHARE * loss]
    outdoors = [direct, 0.7 * (loss - direct), 0.3 * (loss - direct)]
    return np.multiply(size, [*indoors, *outdoors, float(building.solar_m2), *np.zeros(8)], dtype=float)


def _regress(rows: Floats, prior: Floats, spread: Floats) -> Floats:
    """Ridge regression of the last column on the others, in which no capacity or conductance is negative."""
    slopes, missed = rows[:, :-1] * spread, rows[:, -1] - rows[:, :-1] @ prior
    if len(rows) < 2:
        return prior
    products, noise = slopes.T @ slopes, float(np.mean(missed**2))
    for _ in range(2):
        moves = np.linalg.solve(products + (noise + 1e-9) * np.eye(len(prior)), slopes.T @ missed)
        noise = _NOISE_FACTOR**2 * float(np.mean((missed - slopes @ moves) ** 2)) + 1e-4 * float(
            np.mean(rows[:, -1] ** 2)
        )
    least = np.full(len(prior), -np.inf)
    least[:_POSITIVE] = np.append(0.05 * prior[0], np.zeros(_POSITIVE - 1))
    least, is_free = (least - prior) / spread, np.ones(len(prior), dtype=bool)
    while True:
        moves, free = np.where(is_free, 0.0, least), np.flatnonzero(is_free)
        system = products[np.ix_(free, free)] + (noise + 1e-9) * np.eye(len(free))
        moves[free] = np.linalg.solve(system, slopes[:, free].T @ (missed - slopes @ moves))
        if (short := least - moves).max() <= 1e-12:
            return np.asarray(prior + spread * moves)
        is_free[short.argmax()] = False
