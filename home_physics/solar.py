"""Sunshine on a PV array that has a free horizon."""

import numpy as np
from numpy.typing import NDArray

_SYSTEM_EFFICIENCY = 0.85
KW_PER_KWP_AND_W_M2 = _SYSTEM_EFFICIENCY / 1000
_DIFFUSE_SHARE = 0.1
_ALBEDO = 0.2
_LOWEST_SUN = 0.065
"""The cosine of the zenith angle below which a division by it would magnify any error."""
_USUAL_CLEARNESS = 0.5


def plane_irradiance(
    epochs: NDArray[np.float64],
    level_w_m2: NDArray[np.float64],
    latitude_deg: float,
    longitude_deg: float,
    tilt_deg: float,
    azimuth_deg: float,
) -> NDArray[np.float64]:
    """W/m² on a plane, from the global irradiance on level ground. Where that is NaN, the sky is an average one.

    The azimuth runs clockwise from north. Erbs's correlation splits off the diffuse part, and Hay and Davies's sky
    puts that on the plane.
    """
    (east, north, up), space_w_m2 = _sun(epochs, latitude_deg, longitude_deg)
    tilt, azimuth = np.radians([tilt_deg, azimuth_deg])
    facing = np.maximum(np.sin(tilt) * (east * np.sin(azimuth) + north * np.cos(azimuth)) + np.cos(tilt) * up, 0)
    level = np.where(np.isnan(level_w_m2), _USUAL_CLEARNESS * space_w_m2 * up, level_w_m2).clip(0)
    height = np.maximum(up, _LOWEST_SUN)
    clearness = np.minimum(level / (space_w_m2 * height), 1)
    partly_cloudy = np.polyval([12.336, -16.638, 4.388, -0.1604, 0.9511], clearness)
    shares = np.select(
        [up < _LOWEST_SUN, clearness <= 0.22, clearness <= 0.8], [1, 1 - 0.09 * clearness, partly_cloudy], 0.165
    )
    diffuse = shares * level
    beam = np.minimum((level - diffuse) / height, space_w_m2)
    near_sun, sky_seen = beam / space_w_m2, (1 + np.cos(tilt)) / 2
    from_sky = diffuse * (near_sun * facing / height + (1 - near_sun) * sky_seen)
    return np.asarray(beam * facing + from_sky + _ALBEDO * level * (1 - sky_seen))


def _sun(
    epochs: NDArray[np.float64], latitude_deg: float, longitude_deg: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The unit vector to the sun (east, north, up), and its W/m² in space, by the almanac's short formulas."""
    days = epochs / 86400 - 10957.5  # Since noon on 1 January 2000.
    anomaly, obliquity, latitude = np.radians(357.528 + 0.9856003 * days), np.radians(23.436), np.radians(latitude_deg)
    ecliptic = np.radians(280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.020 * np.sin(2 * anomaly))
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + longitude_deg) - ascension
    to_pole, to_meridian = np.sin(declination), np.cos(declination) * np.cos(hour_angle)
    east = -np.cos(declination) * np.sin(hour_angle)
    north = to_pole * np.cos(latitude) - to_meridian * np.sin(latitude)
    up = to_pole * np.sin(latitude) + to_meridian * np.cos(latitude)
    return np.array([east, north, up]), 1366 / (1.00014 - 0.01671 * np.cos(anomaly)) ** 2


def clear_sky_yield(
    day_of_year: int, solar_hour: NDArray[np.float64], latitude_deg: float, tilt_deg: float = 30.0
) -> NDArray[np.float64]:
    """kW for each kWp that faces the equator, from Cooper's declination and Meinel's attenuation by air mass."""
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
