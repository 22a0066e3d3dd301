"""The three example homes through a week of `cosim`, against the same week left alone."""

import numpy as np
import pytest

from tests.support.example_weeks import DAYS, GIV, GO_E, HOURS, Australia, Britain, Germany

pytestmark = pytest.mark.long


def weeks(kind, folder):
    steered = kind()
    return steered, steered.run(folder), kind().run()


def test_germany(tmp_path):
    week, steered, alone = weeks(Germany, tmp_path)
    calls = week.calls_by_entity()
    assert steered.cost.sum() < 0.75 * alone.cost.sum()
    assert week.saved == pytest.approx(alone.cost.sum() - steered.cost.sum(), rel=0.3)
    assert set(calls["select.battery_forced_charge_discharge"]) == {"Forced charge", "Stop (default)"}
    assert set(calls["number.battery_max_discharge_power"]) == {10, 4200}
    assert (set(calls[f"select.{GO_E}_frc"]), max(calls[f"number.{GO_E}_amp"])) == ({"0", "1", "2"}, 16)
    assert (calls[f"select.{GO_E}_psm"][-1], calls["switch.sg_ready_2"][:2]) == ("0", ["on", "off"])
    assert max(map(len, calls.values())) < 12 * DAYS
    assert week.left_with == pytest.approx([0.8] * DAYS, abs=0.015)
    # The gateway hears of the signal with the first step's readings.
    dimmed = steered[steered.is_dimmed].iloc[1:]
    assert 3 < (dimmed.battery + dimmed.car + dimmed.pump).max() <= 4.2
    assert not ((steered.battery < -0.01) & (steered.grid < -0.01)).any()
    assert (steered.air_c.between(20, 23).all(), steered.water_c.min() >= alone.water_c.min() - 1) == (True, True)


def test_britain(tmp_path):
    week, steered, alone = weeks(Britain, tmp_path)
    calls, is_cheap = week.calls_by_entity(), steered.price < 0.1
    assert steered.cost.sum() < 0.5 * alone.cost.sum()
    assert set(calls[f"switch.{GIV}_enable_charge_schedule"]) == {"on", "off"}
    assert set(calls[f"select.{GIV}_battery_pause_mode"]) == {"PauseDischarge", "Disabled"}
    assert f"switch.{GIV}_enable_discharge_schedule" not in calls
    assert max(map(len, calls.values())) < 6 * DAYS
    assert steered.battery[steered.car > 0].min() >= 0
    assert steered.water[~is_cheap].sum() * HOURS < 0.5
    assert steered.between_time("06:55", "07:00").lacking_kwh.max() < 0.01


def test_australia(tmp_path):
    week, steered, alone = weeks(Australia, tmp_path)
    assert steered.cost.sum() < 0.95 * alone.cost.sum()
    steered_kw, alone_kw = (
        each.grid.resample("30min").mean().between_time("15:00", "20:30").max() for each in (steered, alone)
    )
    assert steered_kw <= alone_kw + 0.05
    days = steered.groupby(steered.index.date).is_pumping
    assert days.sum().to_numpy() * HOURS == pytest.approx([6] * DAYS, abs=0.1)
    assert days.apply(lambda on: (np.diff(on.astype(int)) > 0).sum()).max() <= 3
    cooling, heating = (steered[steered.sign == sign] for sign in (-1, 1))
    assert (cooling.setpoint_c.min() < 24, cooling.setpoint_c.max()) == (True, 24)
    assert (heating.setpoint_c.min(), heating.setpoint_c.max() > 21) == (21, True)
    assert steered.air_c.between(20, 25).all()
    assert len(week.calls_by_entity()["climate.lounge"]) <= 12 * DAYS
