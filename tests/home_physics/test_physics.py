import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

from home_physics.building import Building, cop_at
from home_physics.demand import HOUR_OF_MINUTE, Household
from home_physics.heat_store import leaky_step
from home_physics.solar import clear_sky_yield


@given(st.lists(st.floats(0.1, 30), min_size=5, max_size=5), st.floats(0.01, 24))
def test_a_buildings_step_is_the_matrix_exponential(values, hours):
    air, wall, air_outdoor, air_wall, wall_outdoor = values
    ao, aw, wo, rates = 1 / air_outdoor, 1 / air_wall, 1 / wall_outdoor, np.zeros((4, 4))
    rates[:2] = np.array([-ao - aw, aw, ao, 1]) / air, np.array([aw, -aw - wo, wo, 0]) / wall
    assert np.column_stack(Building(*values).step(hours)) == pytest.approx(expm(rates * hours)[:2], abs=1e-8)


def test_the_cop_falls_as_the_weather_gets_harsher_but_not_below_one():
    assert cop_at(4, "heat", np.array([7.0, -3, -60])) == pytest.approx([4, 3, 1.2])
    assert cop_at(2, "cool", np.array([35.0, 25, 70])) == pytest.approx([2, 2.5, 1])


def test_a_tank_that_does_not_leak_keeps_all_its_heat():
    assert leaky_step(0, 2) == pytest.approx((1, 2))
    assert leaky_step(np.log(2), 1) == pytest.approx((0.5, 0.5 / np.log(2)))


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
