"""Sunshine on a tilted plane."""

import numpy as np
import pytest

from home_physics.solar import plane_irradiance
from tests.support.feeds import at


@pytest.mark.parametrize(
    ("time", "level_w_m2", "latitude", "longitude", "tilt", "azimuth", "by_pvlib"),
    [
        ("2027-06-21T06:00", 350, 52.5, 13.4, 35, 90, 591.2),
        ("2027-06-21T06:00", 350, 52.5, 13.4, 35, 270, 98.7),
        ("2027-12-21T11:00", 200, 52.5, 13.4, 40, 180, 508.6),
        ("2027-03-10T15:00", 60, 51.5, -0.1, 30, 225, 57.5),
        ("2027-07-01T02:00", 520, -33.9, 151.2, 25, 0, 786.5),
        ("2027-07-01T02:00", 520, -33.9, 151.2, 25, 180, 170.2),
        ("2027-01-15T06:00", 600, -33.9, 151.2, 90, 280, 787.8),
        ("2027-10-05T17:00", 560, 34.1, -117.4, 20, 135, 761.0),
    ],
)
def test_it_agrees_with_pvlib(time, level_w_m2, latitude, longitude, tilt, azimuth, by_pvlib):
    """From pvlib 0.16.1: get_solarposition, erbs, and get_total_irradiance with haydavies and an albedo of 0.2."""
    found = plane_irradiance(
        np.array([at(time).timestamp()]), np.array([level_w_m2]), latitude, longitude, tilt, azimuth
    )
    assert found[0] == pytest.approx(by_pvlib, rel=0.01)
