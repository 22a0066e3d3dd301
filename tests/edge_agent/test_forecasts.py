from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from edge_agent.drivers.simulated.generated import DayAheadMarket, GeneratedPrices, generated_days
from edge_agent.forecast.history import History
from edge_agent.forecast.load import NEEDED_SLOTS, LoadForecaster
from edge_agent.forecast.outdoors import Outdoors
from edge_agent.forecast.pv import corrected, expected_pv_kw
from edge_agent.home.tariff import coming_prices
from edge_agent.snapshot import Measurement, Snapshot
from edge_agent.store import Store
from energy_data.feeds.files import FileWeather
from hearth_runtime.slots import slot_of, start_of
from hearth_runtime.sqlite.database import IN_MEMORY
from protocol.models.load_model import LoadModel
from tests.support.messages import NOW, scaled_usual_day

BERLIN = ZoneInfo("Europe/Berlin")


def generated_history_kw():
    days = generated_days(3, 1)
    minutes_kw = np.concatenate([days(date(2025, 5, 1) + timedelta(day)).load_kw for day in range(18)])
    return minutes_kw.reshape(NEEDED_SLOTS, 15).mean(axis=1)


def forecast_pv(history_kw, present_kw, peak_kw, sun):
    return corrected(expected_pv_kw(history_kw, peak_kw, sun), history_kw, present_kw)


def test_the_starter_serves_until_an_installed_model_does_better():
    forecaster, history_kw = LoadForecaster(), generated_history_kw()
    forecaster.install(LoadModel(scaled_usual_day(3, "wild")))
    forecaster.forecast(0, history_kw, 1)
    assert forecaster.in_use.manifest.version.startswith("starter")
    assert forecaster.inferences == 1


def test_the_usual_day_serves_a_home_that_it_describes_exactly():
    forecaster, day_kw = LoadForecaster(), np.linspace(0.2, 2, 96)
    assert forecaster.forecast(0, np.tile(day_kw, 18), 1).mean_kw == pytest.approx(day_kw)
    assert forecaster.inferences == 0


def test_a_new_home_is_forecast_at_its_present_load():
    assert LoadForecaster().forecast(0, np.full(NEEDED_SLOTS, np.nan), 0.7).mean_kw == pytest.approx([0.7] * 96)


def test_history_follows_the_local_clock_across_a_change_of_clocks():
    def local_hour(first_slot, count):
        return np.array([start_of(first_slot + at).astimezone(BERLIN).hour for at in range(count)], dtype=float)

    monday_at_18 = slot_of(datetime(2025, 10, 27, 17, tzinfo=UTC))
    assert History(local_hour, 4 * 96, BERLIN).before(monday_at_18)[96::96].tolist() == [18, 18, 18]


def test_a_dull_day_lowers_the_next_hours_of_pv_but_not_tomorrows():
    forecast_kw = forecast_pv(np.full(14 * 96, 4.0), 1.0, 5, None).mean_kw
    assert forecast_kw[1] < 1.6
    assert forecast_kw[-1] == pytest.approx(4, abs=0.05)


def test_pv_follows_the_weather_and_learns_the_arrays_shade():
    sun = np.tile(np.repeat([0.0, 600, 600, 0], 24), 16)
    sun[-192:-96] /= 3
    shaded_in_the_morning_kw = np.tile(np.repeat([0.0, 1, 3, 0], 24), 14)
    assert forecast_pv(shaded_in_the_morning_kw, None, 5, sun).mean_kw[[36, 60, 156]] == pytest.approx(
        [1 / 3, 1, 3], abs=0.03
    )
    assert forecast_pv(np.full(14 * 96, np.nan), None, 5, sun).mean_kw[36] == pytest.approx(5 * 0.85 * 0.2)


def test_tomorrows_prices_are_estimated_until_they_are_published():
    prices = GeneratedPrices(1, BERLIN)
    for hour, known in (11, False), (12, True):
        now = NOW.replace(hour=hour)
        coming = coming_prices(DayAheadMarket(prices, BERLIN), now)
        assert np.isfinite(coming).all()
        assert np.array_equal(coming[:96], prices.prices(slot_of(now), 96, now)) == known


def test_the_outdoor_forecast_comes_from_the_file_is_corrected_by_the_sensor_and_outlasts_both(tmp_path):
    (tmp_path / "w.csv").write_text("time,outdoor_c,solar_w_m2\n2025-11-25T03:00,2,0\n2025-11-25T09:00,8,300\n")
    outdoors = Outdoors(FileWeather("weather", tmp_path / "w.csv", BERLIN), Store(IN_MEMORY))
    told = outdoors.around(Snapshot(NOW, Measurement(), {}))
    assert (told.outdoor_c[-192::24].tolist(), told.solar_w_m2[-168]) == ([2, 8, *[5] * 6], 300)
    sensed_c = outdoors.around(Snapshot(NOW, Measurement(), {}, Measurement(temperature_c=0))).outdoor_c[-192:]
    assert (sensed_c[0], 6 < sensed_c[24] < 8) == (0, True)
