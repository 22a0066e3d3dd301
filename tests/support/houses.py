"""Records of generated houses under a thermostat, with noisy sensors and gains that wander."""

import numpy as np

from edge_agent.forecast.building_fit import HouseRecord
from home_physics.building import Building


def noisy_fortnight(seed: int, step_hours: float = 0.25) -> tuple[Building, HouseRecord]:
    rng = np.random.default_rng(seed)
    building = Building(*rng.uniform([0.5, 6, 6, 0.3, 4, 0.1], [2.5, 25, 14, 1.2, 10, 0.8]))
    hours = np.arange(0, 14 * 24, step_hours)
    outdoor_c = (
        4 + 3 * np.sin(2 * np.pi * (hours - 9) / 24) + np.interp(hours, 24 * np.arange(15), rng.normal(0, 3, 15))
    )
    (carry, per_outdoor, per_kw), state, on, wander_kw, rows = (
        building.step(step_hours),
        np.array([20, 19]),
        False,
        0,
        [],
    )
    for hour, outside_c in zip(hours, outdoor_c, strict=True):
        setpoint_c = 21 if 6 <= hour % 24 < 22 else 18
        on = state[0] < setpoint_c + (0.4 if on else -0.4)
        wander_kw = 0.9 * wander_kw + rng.normal(0, 0.087)  # 0.2 kW in all
        rows.append((state[0], outside_c, 9.0 * on))
        state = carry @ state + per_outdoor * outside_c + per_kw * (9 * on + building.gains_kw + wander_kw)
    air_c, outdoor_c, heat_kw = np.array(rows).T
    air_c, outdoor_c = (air_c + rng.normal(0, 0.1, len(hours))).round(1), outdoor_c + rng.normal(0, 0.3, len(hours))
    return building, HouseRecord(step_hours, air_c, outdoor_c, heat_kw * rng.normal(1, 0.03, len(hours)), 0 * hours)
