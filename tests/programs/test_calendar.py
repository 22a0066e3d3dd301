"""Requests that name groups, and requests that meet in one quarter-hour."""

import pytest

from aggregator.programs.incentives.live.programme import Incentives
from aggregator.programs.load_control.live.records import Shares
from hearth_runtime.slots import SLOT
from tests.support.desk import desk_in
from tests.support.fleets import join_load_control
from tests.support.messages import MINUTE, NOW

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
