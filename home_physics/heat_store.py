"""A well-mixed store of heat that leaks toward its surroundings: a water tank, or a CHP unit's buffer."""

import numpy as np

from home_physics import Values

WATER_KWH_PER_LITRE_K = 0.001163
COLD_WATER_C, TAP_C = 10.0, 40.0


def drawn_kwh(litres_at_tap: Values) -> Values:
    return litres_at_tap * WATER_KWH_PER_LITRE_K * (TAP_C - COLD_WATER_C)


def leaky_step(leak_per_hour: Values, hours: Values) -> tuple[Values, Values]:
    """The exact step: kWh above the surroundings after = kept * before + hours_counted * net heat in kW."""
    decay = np.maximum(leak_per_hour, 1e-9) * hours
    return np.exp(-decay), -np.expm1(-decay) / decay * hours
