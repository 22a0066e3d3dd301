import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from home_physics.battery import BatteryModel
from home_physics.demand import HOUR_OF_MINUTE, Household
from home_physics.solar import clear_sky_yield

BATTERY = BatteryModel(10.0, 5.0, 4.0, 0.9, 0.8)


def test_a_battery_loses_energy_both_ways():
    assert BATTERY.soc_after(np.array([0.5, 0.5]), np.array([2.0, -2.0]), 1) == pytest.approx([0.68, 0.25])


@given(soc=st.floats(0.1, 0.9), hours=st.floats(0.001, 5))
def test_the_power_range_keeps_the_charge_in_range(soc, hours):
    low, high = BATTERY.power_range_kw(soc, hours, 0.1, 0.9)
    assert -4 <= low <= 0 <= high <= 5
    assert BATTERY.soc_after(soc, low, hours) >= 0.1 - 1e-9
    assert BATTERY.soc_after(soc, high, hours) <= 0.9 + 1e-9


def test_the_sun_peaks_at_noon_and_the_seasons_swap_across_the_equator():
    june, december = (clear_sky_yield(day, HOUR_OF_MINUTE, 51) for day in (172, 355))
    assert HOUR_OF_MINUTE[june.argmax()] == pytest.approx(12, abs=0.02)
    assert (december > 1e-9).sum() / 60 < 8
    assert june.sum() > 2 * december.sum()
    assert clear_sky_yield(355, HOUR_OF_MINUTE, -51).sum() == pytest.approx(june.sum(), rel=0.01)


def test_generated_households_use_a_usual_amount_and_peak_in_the_evening():
    rng = np.random.default_rng(0)
    mean_kw = np.mean([Household.draw(rng).day_kw(False, rng) for _ in range(200)], axis=0)
    assert 3000 < mean_kw.mean() * 8760 < 7000
    assert 17 < HOUR_OF_MINUTE[mean_kw.argmax()] < 21
