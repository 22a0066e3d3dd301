"""Requests that name groups, and requests that meet in one quarter-hour."""

import pytest

from aggregator.programs.incentives.live.programme import Incentives
from aggregator.programs.load_control.live.records import Shares
from hearth_runtime.slots import SLOT
from protocol.incentives.messages import Pledge
from protocol.messages import Reading, Reply, Schedule
from tests.support.desk import battery_offer, desk_in
from tests.support.fleets import join_load_control
from tests.support.messages import MINUTE, NOW, schedule

START = (NOW + SLOT).isoformat()
SHED = "/load-control", {"shed_kw": 1, "start": START, "minutes": 15, "recovery_minutes": 30}
INCENTIVE = "/incentives", {"target_kw": 1, "start": START, "minutes": 15, "rate_range": [0.1, 0.4]}


@pytest.fixture
def desk(tmp_path):
    with desk_in(tmp_path) as desk:
        desk.homes = desk.flats("lane", 3) + desk.flats("south", 4)
        for group in "lane", "south":
            desk.house(f"{group}-house", group)
        yield desk


def ask(desk, kind, route="requests", **changes):
    return desk.api.post(f"{kind[0]}/{route}", json=kind[1] | changes)


def after(desk, minutes):
    desk.now += minutes * MINUTE
    join_load_control(desk.service, desk.now, desk.homes)
    desk.step()


def shed_homes(desk, request_id):
    return {home for home, _ in Shares.load(desk.store.sql, request_id).keys}


def test_sheds_in_groups_that_share_no_home_run_side_by_side(desk):
    assert [ask(desk, SHED, group=group).json()["units"] for group in ("north", "south")] == [3, 4]
    assert [each["group"] for each in desk.api.get("/events").json()] == ["south", "north"]
    after(desk, 10)
    assert [{name.split("-")[0] for name in shed_homes(desk, each)} for each in (1, 2)] == [{"lane"}, {"south"}]
    sent = desk.store.sql.execute("SELECT requests, count(*) FROM signals GROUP BY 1 ORDER BY 1").fetchall()
    assert [tuple(row) for row in sent] == [("1", 3), ("2", 4)]


def test_an_incentive_asks_only_its_group(desk):
    assert ask(desk, INCENTIVE, "preview", group="north").json()["homes"] == 1
    ask(desk, INCENTIVE, group="north")
    desk.step()
    assert list(desk.service.programmes.of(Incentives).events[1].parties) == ["lane-house"]


def test_a_home_that_changes_its_group_is_not_paid_by_two_sheds(desk):
    ask(desk, SHED, group="north")
    ask(desk, SHED, group="south", start=(NOW + 20 * MINUTE).isoformat())
    after(desk, 10)
    desk.service.fleet.place({"lane-cool-0": "south"}, desk.now)
    after(desk, 5)
    assert ["lane-cool-0" in shed_homes(desk, each) for each in (1, 2)] == [True, False]


@pytest.mark.parametrize("kind", [SHED, INCENTIVE])
def test_an_unknown_group_is_named(desk, kind):
    for route in "preview", "requests":
        answer = ask(desk, kind, route, group="nroth")
        assert (answer.status_code, "no group 'nroth'. Did you mean 'north'?" in answer.text) == (422, True)


@pytest.mark.parametrize(("first", "second"), [(SHED, INCENTIVE), (INCENTIVE, SHED)])
def test_two_reductions_conflict_only_on_the_same_homes(desk, first, second):
    ask(desk, first, group="north")
    for group in "lane", "fleet":
        assert all("request 1 " in ask(desk, second, route, group=group).text for route in ("preview", "requests"))
    assert ask(desk, second, group="south").status_code == 201


TARGET = "/dispatch", {"target_kw": [3], "start": START}
PRICES = "/dispatch", {"price": [0.5], "start": START}
LIMIT = "/dispatch", {"limit_kw": 3, "start": START}


@pytest.mark.parametrize(
    ("first", "second"), [(SHED, TARGET), (INCENTIVE, PRICES), (TARGET, INCENTIVE), (PRICES, SHED)]
)
def test_a_target_or_prices_and_a_reduction_refuse_each_other(desk, first, second):
    ask(desk, first, group="lane")
    for route in "preview", "requests":
        answer = ask(desk, second, route, group="north")
        assert (answer.status_code, "request 1 " in answer.text) == (422, True)
    assert ask(desk, second, group="south").status_code == 201


def test_a_reduction_fits_beside_a_limit_and_in_a_targets_gap(desk):
    answers = [ask(desk, LIMIT), ask(desk, TARGET, target_kw=[3, None, 3], start=NOW.isoformat())]
    answers += [ask(desk, INCENTIVE), ask(desk, LIMIT, limit_kw=2)]
    assert [each.status_code for each in answers] == [201] * 4


def limit_export(desk, group, room_kw):
    """Each house then plans to feed in 3 kW."""
    for name in "lane-house", "south-house":
        desk.service.fleet.get(name).offer = battery_offer(planned_kw=-3)
    fed_kw = 6 if group == "fleet" else 3
    ask(desk, LIMIT, limit_kw=None, export_limit_kw=fed_kw + room_kw, group=group)
    desk.service.forecaster.by_group = desk.service.forecaster.forecasts(desk.now)


@pytest.mark.parametrize(("group", "fits_kw"), [("north", 0.4), ("fleet", 0.4), ("south", 1)])
def test_a_shed_is_cut_to_what_fits_under_an_export_limit_above_it(desk, group, fits_kw):
    limit_export(desk, group, 0.4)
    assert ask(desk, SHED, "preview", group="lane").json()["reduction_kw"] == fits_kw
    event = ask(desk, SHED, group="lane").json()
    assert (event["promised_kw"], "export limit" in str(event["limited_by"])) == ([fits_kw], fits_kw < 1)


def test_an_incentive_is_cut_by_the_share_of_it_that_falls_in_a_limited_subgroup(desk):
    limit_export(desk, "lane", 0.4)
    event = ask(desk, INCENTIVE).json()
    assert (event["aim_kw"], "export limit of the group lane" in event["notes"][0]) == (0.8, True)


@pytest.mark.parametrize("second", [SHED, INCENTIVE])
def test_a_reduction_is_refused_once_another_has_taken_the_room_under_their_common_limit(desk, second):
    limit_export(desk, "fleet", 1)
    ask(desk, SHED, group="north")
    answer = ask(desk, second, group="south")
    assert (answer.status_code, "export limit of the group fleet" in answer.text) == (422, True)


@pytest.mark.parametrize(("moved_kw", "paid"), [(0, 0.075), (-2, 0.025)])
def test_an_incentive_does_not_pay_for_what_a_schedule_moved(desk, moved_kw, paid):
    """The home pledges 1 kW, and its meter is 3 kW below its baseline."""
    ask(desk, INCENTIVE, group="south")
    desk.step()
    event, start = desk.service.programmes.of(Incentives).events[1], NOW + SLOT
    signal_id = event.parties["south-house"].signal.id
    event.take("south-house", Pledge(signal_id=signal_id, event=1, status="accepted", reduction_kw=1), NOW)
    signal = Schedule.model_validate(schedule("s", 1, max_kw=moved_kw, start=start, minutes=15))
    with desk.store.transaction():
        desk.store.add_signals("dispatch", [("south-house", signal)], start, [])
        reply = Reply(signal_id="s", status="accepted", start=start, expected_kw=[moved_kw], own_kw=0, cost=0.1)
        desk.store.add_reply(reply, start)
        desk.store.readings.add("south-house", [Reading(start=start, end=start + SLOT, grid_kw=-2)])
    desk.service.settlement.step(start + 3 * SLOT)
    assert float(desk.store.books.balance("south-house")) == paid
