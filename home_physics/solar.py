"""Output of a horizon-free, equator-facing PV array, for simulated homes."""

import numpy as np
from numpy.typing import NDArray

_SYSTEM_EFFICIENCY = 0.85
KW_PER_KWP_AND_W_M2 = _SYSTEM_EFFICIENCY / 1000
_DIFFUSE_SHARE = 0.1


def clear_sky_yield(
    day_of_year: int, solar_hour: NDArray[np.float64], latitude_deg: float, tilt_deg: float = 30.0
) -> NDArray[np.float64]:
    """kW for each kW of peak power, from Cooper's declination and Meinel's attenuation by air mass."""
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284 + day_of_year) / 365)
    hour_angle = np.radians(15 * (solar_hour - 12))

    def incidence(at_latitude_deg: float) -> NDArray[np.float64]:
        latitude = np.radians(at_latitude_deg)
        cosine = np.sin(latitude) * np.sin(declination) + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle)
        return np.asarray(np.maximum(cosine, 0))

    air_mass = 1 / np.maximum(incidence(latitude_deg), 1e-6)
    beam_kw_m2 = 1.353 * 0.7 ** (air_mass**0.678)
    # A tilted plane sees the sun as level ground does that many degrees nearer the equator.
    on_panel = incidence(latitude_deg - np.sign(latitude_deg) * tilt_deg)
    return np.asarray(_SYSTEM_EFFICIENCY * beam_kw_m2 * (on_panel + _DIFFUSE_SHARE))


def cloud_transmission(hour: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float64]:
    """The share of clear-sky output that gets through on one random day."""
    knots = np.linspace(0, 24, 49)
    passing_clouds = np.interp(hour, knots, rng.normal(0, 0.12, len(knots)))
    return np.asarray(np.clip(rng.uniform(0.15, 0.9) + passing_clouds, 0.05, 1))
