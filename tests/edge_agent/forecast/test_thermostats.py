from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.forecast.thermostats.capacity import fit_capacity
from edge_agent.forecast.thermostats.record import ThermostatRecord
from edge_agent.forecast.thermostats.room_learner import RoomLearner
from edge_agent.planning.closed_loop import Traits
from tests.support.thermostats import COOLING, HEATING, WATER, Bench

ROOMS = [(HEATING, 21, 3, 1), (COOLING, 24, 33, -1)]


def room(device=HEATING, normal_c=21, outdoor_c=3, **quirks):
    bench = Bench(device, normal_c, outdoor_c)
    bench.device.quirks = replace(bench.device.quirks, **{"short_k": 0.4, "backup_gap_k": np.inf} | quirks)
    return bench


def tank(layers):
    bench = Bench(WATER, 52)
    bench.device.layers_c = [50.0] * layers
    return bench


def before_the_peak(kelvin):
    return lambda hour: kelvin * (13 <= hour < 16)


@pytest.mark.parametrize(("device", "normal_c", "outdoor_c", "sign"), ROOMS, ids=["heating", "cooling"])
def test_a_thermostats_offset_swing_and_lag_are_learned(device, normal_c, outdoor_c, sign):
    bench = room(device, normal_c, outdoor_c).run(0.5).run(5, lambda hour: sign * 1.5 * (hour % 8 < 1), lag_steps=4)
    traits, away_k = bench.learner.fit.traits, sign * (np.array(bench.level_c[:200]) - normal_c)[40:]
    assert traits.offset_k == pytest.approx(away_k.mean(), abs=0.07)
    assert (traits.droop_k, traits.overshoot_k) == pytest.approx((-away_k.min(), away_k.max()), abs=0.2)
    assert (traits.offset_k < -0.3, traits.lag_hours) == (True, pytest.approx(0.2, abs=0.06))


def test_the_gap_that_calls_a_backup_heater_is_learned_and_kept_clear_of():
    traits = room(backup_gap_k=1.25).run(4, lambda hour: 0.5 * (hour % 4 < 1)).learner.fit.traits
    assert traits.droop_k < traits.safe_gap_k < 1.25 < traits.backup_gap_k < 1.6


def test_the_outdoor_temperature_below_which_the_compressor_stays_off_is_learned():
    outdoor_c, same = np.linspace(-12, 8, 400), np.ones(400)
    is_cold = outdoor_c < -10
    backup_kw = np.where(is_cold & (np.arange(400) % 2 == 0), 6.0, 0)
    power_kw, air_c = np.where(is_cold, backup_kw, 1.5), np.where(is_cold, 19.8, 21)
    record = ThermostatRecord(
        power_kw, air_c, air_c, 21 * same, 21 * same, 21 - air_c, 0 * same, backup_kw, same, same, 0 * same
    )
    assert fit_capacity(record, outdoor_c, Traits(0, 0.5, 0.5), 3).most_kw(np.array([-11, -9])).tolist() == [0, 3]


@pytest.mark.parametrize(("layers", "is_layered"), [(1, False), (4, True)])
def test_a_tank_is_known_to_be_layered_when_its_sensor_does_not_explain_its_starts(layers, is_layered):
    found, _ = tank(layers).run(4).learner.fit
    assert (found.upper_share > 0, 2 < found.hysteresis_k < 8) == (is_layered, True)


@pytest.mark.parametrize(
    ("make", "kelvin"),
    [(room, 2), (lambda: room(*ROOMS[1][:3]), -2), (lambda: tank(1), 8), (lambda: tank(4), 8)],
    ids=["heating", "cooling", "mixed tank", "layered tank"],
)
def test_what_a_device_would_have_drawn_alone_is_known_from_its_record(make, kelvin):
    steered, alone = make().run(2).run(5, before_the_peak(kelvin)), make().run(7)
    added_kw, truly_kw = (
        steered.learner.added_kw(steered.learner.slot - 480, 480),
        (steered.slot_kw - alone.slot_kw)[-480:],
    )
    hour = (2 + np.arange(480) / 4) % 24
    prices = np.where((hour >= 16) & (hour < 22), 0.6, 0.2)
    assert -truly_kw @ prices / 4 > 0.7
    assert added_kw @ prices / 4 == pytest.approx(truly_kw @ prices / 4, rel=0.3)
    assert steered.learner.watched_error < 0.3
    assert not alone.learner.added_kw(alone.learner.slot - 480, 480).any()


def test_a_model_is_trusted_only_after_two_days_and_only_while_it_agrees_with_the_meter():
    bench = room().run(1.5)
    assert (bench.learner.is_trusted, bench.learner.added_kw(bench.learner.slot - 96, 96)) == (False, None)
    assert bench.run(2).learner.is_trusted
    # A stove is lit, and the heat pump stops.
    bench.device.building = replace(bench.device.building, gains_kw=5)
    assert not bench.run(1.5).learner.is_trusted


def test_a_restart_forgets_neither_the_log_nor_the_check():
    bench = room().run(3)
    traits, error = bench.learner.fit.traits, bench.learner.watched_error
    bench.learner = RoomLearner("it", bench.settings, bench.store, ZoneInfo("UTC"))
    assert bench.learner.watched_error == error > 0
    assert bench.run(0).learner.fit.traits == traits


def test_days_on_which_the_unit_never_ran_check_nothing():
    learner = room(outdoor_c=30).run(3).learner
    assert (learner.error is not None, learner.watched_error) == (True, None)


def test_a_learner_that_has_lost_the_weather_counts_nothing():
    learner = room().run(3, before_the_peak(1)).learner
    assert (learner.is_trusted, learner.added_kw(learner.slot + 600, 96)) == (True, None)
