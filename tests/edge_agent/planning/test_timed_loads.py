"""A load that runs for some hours each day."""

from datetime import UTC
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from edge_agent.devices.timed_load import TimedLoad
from edge_agent.snapshot import Access, Measurement, Memory
from tests.support.homes import RunningHome, home_settings
from tests.support.plans import hour, plan, planned_and_replayed

PUMP = {"kind": "timed_load", "rated_kw": 1, "hours": 2, "earliest_start": "00:00", "latest_end": "04:00"}


def starts(power_kw):
    return int((np.diff((np.asarray(power_kw) > 0.01).astype(int), prepend=0) > 0).sum())


def test_prices_that_differ_by_a_trifle_cause_no_more_starts():
    for kw in planned_and_replayed({"p": PUMP}, 0.3 + 0.0001 * (np.arange(16) % 2)):
        assert (starts(kw["p"]), kw["p"].sum() / 4) == (1, pytest.approx(2, abs=0.02))


@pytest.mark.parametrize("max_starts", [1, 2])
def test_it_runs_its_hours_on_each_day_and_no_longer(max_starts):
    pump, buy = PUMP | {"hours": 2.5, "latest_end": "00:00", "max_starts": max_starts}, np.full(48, 0.4)
    buy[[3, 20, 26, 44]] = 0.1
    for kw in planned_and_replayed({"p": pump}, buy, minutes=60):
        for day_kw in kw["p"].reshape(2, 24):
            assert (starts(day_kw), day_kw.sum()) == (max_starts, pytest.approx(2.5, abs=0.04))


def test_dates_that_span_days_give_a_window_in_each():
    made = plan({"p": PUMP | {"earliest_start": hour(0), "latest_end": hour(48)}}, [0.3] * 48, minutes=60)
    assert made.devices["p"].power_kw.reshape(2, 24).sum(axis=1) == pytest.approx([2, 2])


def test_a_restart_forgets_five_minutes_at_most(tmp_path):
    home = RunningHome(tmp_path, devices={"p": PUMP | {"hours": 0.75, "latest_end": "00:00"}})
    before_kw = home.trace_kw("p", 20)
    home.stop()
    home.start()
    assert before_kw.sum() + home.trace_kw("p", 100).sum() == pytest.approx(47.5, abs=2.6)


def test_hours_that_do_not_fit_are_refused_or_reported():
    with pytest.raises(ValidationError, match=r"hours \(5\) is more than the 4"):
        home_settings(devices={"p": PUMP | {"hours": 5}})
    made = plan({"p": PUMP}, [0.3] * 16, load_kw=np.repeat([0, 3], [4, 12]), grid={"import_limit_kw": 3})
    assert made.warnings == ("p: 1.00 hours short at 04:00",)


@given(st.integers(0, 10**6), st.integers(1, 9), st.integers(1, 3))
def test_no_pattern_with_as_few_starts_is_cheaper(seed, slots, max_starts):
    buy = np.random.default_rng(seed).uniform(-0.1, 0.6, 10)
    pump = PUMP | {"hours": slots / 4, "latest_end": "02:30", "max_starts": max_starts}
    power_kw = plan({"p": pump}, buy, buy.min()).devices["p"].power_kw
    patterns = [np.isin(np.arange(10), on) for on in combinations(range(10), slots)]
    assert (set(power_kw.round(6)) <= {0, 1}, power_kw.sum().round(6), starts(power_kw) <= max_starts) == (
        True,
        slots,
        True,
    )
    assert buy @ power_kw <= min(buy @ on for on in patterns if starts(on) <= max_starts) + 0.012


def test_time_in_which_a_limit_holds_its_relay_open_does_not_count():
    pump, memory = TimedLoad(**PUMP), Memory(commanded_kw=1)
    for minute in range(21):
        measured = Measurement(0, access=Access(is_capped=minute > 5))
        memory = pump.remember(memory, measured, hour(minute / 60).timestamp(), UTC)
    assert memory.run_seconds == 300


def test_it_runs_though_it_is_rested(tmp_path):
    home = RunningHome(tmp_path, devices={"p": PUMP | {"hours": 0.25}})
    home.run(1)
    home.gateway.forecaster.rested = ["p"]
    assert home.trace_kw("p", 30).sum() == pytest.approx(14, abs=1)


def test_two_loads_that_do_not_fit_together_run_in_turn():
    pump = PUMP | {"rated_kw": 2, "hours": 4, "latest_end": "08:00", "max_starts": 1}
    buy, grid = [0.3, 0.3, 0.1, 0.1, 0.1, 0.1, 0.3, 0.3], {"import_limit_kw": 3.5}
    made = plan({"a": pump, "b": pump}, buy, load_kw=0.5, minutes=60, grid=grid)
    assert (made.grid_kw, made.shortfalls) == (pytest.approx([2.5] * 8), {})


def test_a_gateway_plans_the_second_load_beside_the_first():
    pump = PUMP | {"rated_kw": 2, "latest_end": "08:00", "max_starts": 1}
    buy, grid = [0.9, 0.9, 0.1, 0.11, 0.2, 0.21, 0.9, 0.9], {"import_limit_kw": 3.5}
    made = plan({"a": pump, "b": pump}, buy, load_kw=0.5, minutes=60, seconds=0, grid=grid)
    assert (made.grid_kw[2:6], made.shortfalls) == (pytest.approx([2.5] * 4), {})


def test_a_replay_that_begins_inside_the_window_spends_no_start():
    for kw in planned_and_replayed({"p": PUMP | {"max_starts": 1}}, [0.5, 0.5, 0.1, 0.1], minutes=60):
        assert kw["p"] == pytest.approx([0, 0, 1, 1], abs=0.02)


@pytest.mark.parametrize("span_hours", [25, 30])
def test_a_rest_of_the_dates_that_is_too_short_belongs_to_the_last_day(span_hours):
    pump, buy = PUMP | {"hours": 8, "earliest_start": hour(0), "latest_end": hour(span_hours)}, np.full(span_hours, 0.3)
    buy[-1] = 0.1
    made = plan({"p": pump}, buy, minutes=60)
    assert (made.devices["p"].power_kw.sum(), made.devices["p"].power_kw[-1], made.shortfalls) == (8, 1, {})
