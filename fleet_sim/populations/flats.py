"""Air-conditioned flats, drawn as in Table 3 of the load-control paper. docs/load-control.md lists what is added."""

from dataclasses import dataclass

import numpy as np

from hearth_runtime.slots import Floats
from home_physics.building import Building

MIN_ON_MINUTES, MIN_OFF_MINUTES, DEADBAND_K = 5.0, 3.0, 1.0
_SIZES_M2 = 45, 60, 100
_WINDOWS_M2 = (1, 3), (4, 6), (8, 10), (12, 15)
_RATED_KW = (0.7, 1.5), (1.6, 2.1), (2.5, 3.5), (3.5, 4.2)
# Timber, brick and concrete.
_CONDUCTIVITY_W_MK = (0.14, 0.14), (0.6, 1.0), (0.4, 0.7)
_THICKNESS_M, _KWH_PER_M3_K = np.array([0.12, 0.24, 0.2]), np.array([0.22, 0.42, 0.36])
_INNER_M2K_W, _OUTER_M2K_W, _WINDOW_W_M2K = 0.13, 0.04, 5.8
_AIR_KWH_PER_M3_K, _AIR_CHANGES_AN_HOUR = 0.000335, 0.5
_FURNISHED = 10
"""Furniture and partitions hold this many times the heat of the air itself."""


@dataclass(frozen=True)
class Flats:
    building: Building
    rated_kw: Floats
    cop: Floats
    setpoint_c: Floats


def draw_flats(count: int, rng: np.random.Generator) -> Flats:
    """`gains_kw` is for people and appliances, and `solar_m2` for the sun through the windows."""

    def normal(mean: float) -> Floats:
        return mean + 0.5 * np.clip(rng.standard_normal(count), -2, 2)

    def uniform(ranges: tuple[tuple[float, float], ...], choice: np.ndarray) -> Floats:
        return np.asarray(rng.uniform(*np.array(ranges)[choice].T))

    length_m, width_m, height_m, material = normal(10), normal(7), normal(2.7), rng.integers(3, size=count)
    size = np.searchsorted(_SIZES_M2, length_m * width_m)
    window_m2, air_kwh_per_k = uniform(_WINDOWS_M2, size), _AIR_KWH_PER_M3_K * length_m * width_m * height_m
    wall_m2, thickness_m = 2 * (length_m + width_m) * height_m - window_m2, _THICKNESS_M[material]
    half_wall_m2k_w = thickness_m / 2 / uniform(_CONDUCTIVITY_W_MK, material)
    building = Building(
        _FURNISHED * air_kwh_per_k,
        wall_m2 * thickness_m * _KWH_PER_M3_K[material],
        1 / (_WINDOW_W_M2K * window_m2 / 1000 + _AIR_CHANGES_AN_HOUR * air_kwh_per_k),
        1000 * (_INNER_M2K_W + half_wall_m2k_w) / wall_m2,
        1000 * (_OUTER_M2K_W + half_wall_m2k_w) / wall_m2,
        np.full(count, 0.4),
        window_m2 / 8,
    )
    return Flats(building, uniform(_RATED_KW, size), normal(2.7), rng.uniform(23, 25, count))
