"""The forecast, from a store that the test fills."""

from datetime import datetime, timedelta

import numpy as np
import pytest

from aggregator.fleet.held_offer import HeldOffer
from aggregator.programs.day_ahead import method
from aggregator.programs.day_ahead.programme import DayAhead
from aggregator.store.groups import GroupSlot
from aggregator.store.readings import Row
from hearth_runtime.slots import SLOT_SECONDS, SLOTS_A_DAY, slot_of
from protocol.messages import Offer
from tests.support.desk import desk_in

DAY = timedelta(days=1)
ELEVEN = datetime.fromisoformat("2026-01-14T11:00+01:00")


@pytest.fixture
def desk(tmp_path):
    with desk_in(tmp_path, timezone="Europe/Berlin") as desk:
        desk.now = ELEVEN
        yield desk


def meter(desk, name, power_kw, until=None, group="north"):
    """One value for each quarter-hour up to `until`."""
    first = slot_of(until or desk.now) - len(power_kw)
    rows = [Row(at * SLOT_SECONDS, (at + 1) * SLOT_SECONDS, kw, None) for at, kw in enumerate(power_kw, first)]
    with desk.store.transaction():
        desk.store.readings.insert([(name, *row) for row in rows])
        desk.store.timeline.add_readings(row[:3] for row in rows)
    desk.service.fleet.heard_from(name, desk.now).note_reading(rows[-1])
    desk.service.fleet.place({name: group}, desk.now)


def offer(desk, name, planned_kw, slots=SLOTS_A_DAY):
    zeros = dict.fromkeys(("down_kw", "up_kw", "import_price", "export_price"), [0] * slots)
    told = Offer(sent=desk.now, start=desk.now, planned_kw=[planned_kw] * slots, uncertainty_kw=[0.5] * slots, **zeros)
    desk.service.fleet.heard_from(name, desk.now).offer = HeldOffer.of(told)


def evenings_kw(days):
    """1 kW, and 3 kW from 18:00 to 19:00, for days that begin at 11:00."""
    return [3.0 if 28 <= at < 32 else 1.0 for at in range(SLOTS_A_DAY)] * days


def tomorrow(desk, group="fleet"):
    return desk.api.get("/forecast", params={"tomorrow": True, "group": group}).json()


def keep(desk):
    desk.service.programmes.of(DayAhead).step(desk.now)


@pytest.mark.parametrize("group", ["fleet", "north"])
def test_homes_with_no_offer_are_forecast_to_the_end_of_tomorrow_from_their_readings(desk, group):
    meter(desk, "a", evenings_kw(3), group="lane")
    meter(desk, "b", evenings_kw(3), group="south")
    found, homes = tomorrow(desk, group), 2 if group == "fleet" else 1
    assert found["forecast_kw"] == pytest.approx([homes * (3 if 72 <= at < 76 else 1) for at in range(96)])
    rows = desk.api.get("/forecast.csv", params={"group": group}).text.splitlines()
    assert (rows[0], rows[1][:25], rows[-1][:25]) == (
        "time,forecast_kw,low_kw,high_kw", "2026-01-14T11:00:00+01:00", "2026-01-15T23:45:00+01:00",
    )  # fmt: skip


def test_plans_count_for_a_day_and_a_home_without_one_adds_its_own_usual_day(desk):
    meter(desk, "planning", [2.0] * 288)
    meter(desk, "brief", evenings_kw(3))
    offer(desk, "planning", 6)
    offer(desk, "brief", 50, slots=4)
    found = desk.api.get("/forecast").json()
    assert found["planning_homes"] == 1
    assert [found["forecast_kw"][at] for at in (0, 90, 100, 96 + 28)] == pytest.approx([7, 5, 3, 5], abs=0.01)
    assert found["forecast_kw"][28] - found["forecast_kw"][27] == pytest.approx(2, abs=0.05)


def test_a_fleet_with_no_past_repeats_its_plans_and_takes_its_homes_to_err_together(desk):
    for name in "abcd":
        offer(desk, name, 2)
    found = tomorrow(desk)
    assert (set(found["forecast_kw"]), found["error_days"]) == ({8}, 0)
    assert found["high_kw"] == pytest.approx([8 + 1.645 * 4 * 0.5] * 96, abs=0.01)


def test_readings_of_the_future_change_nothing(desk):
    meter(desk, "a", np.random.default_rng(0).random(400).tolist())
    before = [tomorrow(desk, group) for group in ("fleet", "north")]
    reading = desk.service.fleet.get("a").reading
    meter(desk, "a", [99.0] * 192, ELEVEN + 2 * DAY)
    desk.service.fleet.get("a").reading = reading
    assert [tomorrow(desk, group) for group in ("fleet", "north")] == before


def test_kept_forecasts_set_the_band_and_plans_that_were_wrong_lose_their_weight(desk):
    meter(desk, "a", [1.0] * 288)
    found = []
    for _ in range(6):
        offer(desk, "a", 5)
        keep(desk)
        found.append(tomorrow(desk))
        desk.now += DAY
        meter(desk, "a", [1.0] * 96)
    mornings_kw = np.array([[each[name][36] for name in ("forecast_kw", "high_kw")] for each in found])
    assert mornings_kw[0] == pytest.approx([3, 3], abs=0.01)
    assert mornings_kw[-1, 0] < 1.7 < 2.5 < mornings_kw[-1, 1]
    assert (found[0]["accuracy"], found[-1]["accuracy"]["days"]) == (None, 5)
    assert found[1]["accuracy"] == {"days": 1, "within_band": 0, "mean_error_kw": pytest.approx(2, abs=0.01)}


def test_a_forecast_is_kept_only_before_noon_and_a_restart_does_not_replace_it(desk):
    meter(desk, "a", [1.0] * 96)
    for minutes in -1, 5, 30, 1440 + 60:
        desk.now = ELEVEN + timedelta(minutes=minutes)
        DayAhead(desk.service.context, desk.now).step(desk.now)
    rows = desk.store.sql.execute("SELECT name, made FROM day_ahead_forecasts ORDER BY 1").fetchall()
    assert [tuple(row) for row in rows] == [(name, ELEVEN.timestamp() + 300) for name in ("fleet", "north")]


@pytest.mark.parametrize(("group", "expected_kw"), [("fleet", 3), ("north", 3 + 10)])
def test_homes_that_join_raise_the_forecast_and_non_members_stay_as_they_are(desk, group, expected_kw):
    desk.now -= DAY
    meter(desk, "a", [1.0] * 480, ELEVEN)
    with desk.store.transaction():
        for slot in range(slot_of(ELEVEN) - 480, slot_of(ELEVEN)):
            desk.store.groups.note(slot, [("north", GroupSlot(11, 10, 1, *[np.nan] * 3))])
    keep(desk)
    desk.now += DAY
    for name in "abc":
        desk.service.fleet.heard_from(name, desk.now)
        desk.service.fleet.place({name: "north"}, desk.now)
    assert tomorrow(desk, group)["forecast_kw"][80] == pytest.approx(expected_kw, rel=0.05)


@pytest.mark.parametrize(("day", "slots"), [("2026-03-28T11:00+01:00", 92), ("2026-10-24T11:00+02:00", 100)])
def test_a_day_on_which_the_clocks_change_keeps_its_evening(desk, day, slots):
    desk.now = datetime.fromisoformat(day)
    meter(desk, "a", evenings_kw(2))
    forecast_kw = tomorrow(desk)["forecast_kw"]
    assert (len(forecast_kw), np.argmax(forecast_kw)) == (slots, slots - 24)


def test_the_band_holds_nine_times_in_ten_though_the_homes_err_together():
    rng, slot, held = np.random.default_rng(0), slot_of(ELEVEN), []
    days = method.LocalDays.around(slot, ELEVEN.tzinfo)
    for _ in range(60):
        table_kw = (rng.normal(size=(44, 1)) + rng.normal(size=(44, 96))) * np.repeat([1, 5], 48)
        past_kw = table_kw.copy()
        past_kw[-1] = past_kw[-2, 44:] = np.nan
        band = method.forecast(days, slot, past_kw, method.Kept(*[np.nan * past_kw] * 3), np.zeros(96), False, 0.1)
        held.append(np.abs(table_kw[-1] - band.forecast_kw[-96:]) <= band.half_width_kw[-96:])
    assert np.reshape(held, (-1, 2, 48)).mean(axis=(0, 2)) == pytest.approx([0.92, 0.9], abs=0.05)


@pytest.mark.parametrize(("group", "cause"), [("nroth", "Did you mean 'north'"), ("south", "no home of south")])
def test_an_unknown_or_empty_group_is_named(desk, group, cause):
    meter(desk, "a", [1.0])
    answer = desk.api.get("/forecast", params={"group": group})
    assert (answer.status_code, cause in answer.text) == (422, True)
