"""Past days, what each event promised and delivered, and a home's part, on stores that are filled in by hand."""

import csv
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.incentives.live.records import Party
from aggregator.store.alarms import AlarmRow
from aggregator.store.books import Claim
from aggregator.store.groups import GroupSlot
from hearth_runtime.slots import SLOT, slot_of
from protocol.incentives.messages import Incentive, Pledge
from protocol.messages import Reading, Reply, Schedule
from protocol.messages.statement import Entry
from tests.support.desk import battery_offer, desk_in
from tests.support.messages import MINUTE, NOW

ZONE, DAY, HOUR = ZoneInfo("Europe/Berlin"), timedelta(days=1), timedelta(hours=1)
TODAY = "2025-11-25"


@pytest.fixture
def desk(tmp_path):
    with desk_in(tmp_path, timezone=ZONE.key) as made:
        for name, group in ("ash", "lane"), ("elm", "south"):
            made.service.fleet.heard_from(name, NOW).offer = battery_offer()
            made.service.fleet.place({name: group}, NOW)
        yield made


def meter(desk, home, start, *powers_kw):
    starts = [start + at * SLOT for at in range(len(powers_kw))]
    readings = [Reading(start=at, end=at + SLOT, grid_kw=kw) for at, kw in zip(starts, powers_kw, strict=True)]
    with desk.store.transaction():
        desk.store.readings.add(home, readings)


def book(desk, home, event, start, payment, amount=None, kwh=None):
    entry = Entry(
        number=0, booked=desk.now, programme="incentives", event=str(event), start=start, end=start + HOUR,
        kind="corrected" if amount else "settled", baseline_kwh=None, metered_kwh=None, delivered_kwh=kwh,
        payment=payment, amount=amount or payment,
    )  # fmt: skip
    with desk.store.transaction():
        desk.store.books.append(home, entry)


def history(desk, **query):
    return desk.api.get("/history", params=query).raise_for_status().json()


def ask(desk, **request):
    return desk.service.programmes["dispatch"].submit(DispatchRequest(**request), desk.now)


def figures(desk, event_id):
    """Its page and the list must agree."""
    listed = next(each for each in desk.api.get("/events").json() if each["id"] == event_id)
    found = [
        (each["measure"], each["promised_kw"], each["delivered_kw"])
        for each in (listed, desk.api.get(f"/events/{event_id}").json())
    ]
    assert found[0] == found[1]
    return found[0]


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_a_day_is_local_and_as_long_as_the_clock_makes_it(desk, day, hours):
    midnight = datetime.combine(day, time(), ZONE).astimezone(UTC)
    meter(desk, "ash", midnight - SLOT, 50, *[2] * (4 * hours - 2), 6, -4, 50)
    meter(desk, "elm", midnight, *[1] * 4 * hours)
    fleet, home = (history(desk, day=day, **more)["totals"] for more in ({}, {"home": "ash"}))
    assert (fleet["import_kwh"], fleet["export_kwh"]) == (3 * hours + 0.25, 0.75)
    assert (home["import_kwh"], home["export_kwh"], home["metered_quarter_hours"]) == (2 * hours + 0.5, 1, 4 * hours)
    assert (fleet["peak_import"]["kw"], fleet["peak_export"]["kw"]) == (7, 3)
    assert datetime.fromisoformat(fleet["peak_export"]["time"]) == datetime.combine(day, time(23, 45), ZONE)
    rows = list(csv.DictReader(desk.api.get("/history.csv", params={"day": day}).text.splitlines()))
    assert len({row["time"] for row in rows}) == 4 * hours
    assert sum(float(row["metered_kw"]) for row in rows) / 4 == fleet["import_kwh"] - fleet["export_kwh"]


def test_yesterday_is_the_default_and_what_is_not_metered_is_not_zero(desk):
    desk.now = datetime(2025, 11, 25, 23, 30, tzinfo=UTC)
    found = history(desk)
    assert (found["day"], set(found["metered_kw"]), found["totals"]["import_kwh"]) == (TODAY, {None}, None)


@pytest.mark.parametrize(
    ("query", "status", "cause"),
    [
        ({"day": "9999-12-31"}, 422, "day: must be from"),
        ({"group": "nort"}, 422, "Did you mean 'north'"),
        ({"home": "oak"}, 404, "no home named 'oak'"),
    ],
)
def test_a_refusal_names_its_cause(desk, query, status, cause):
    answer = desk.api.get("/history", params=query)
    assert (answer.status_code, cause in answer.text) == (status, True)


def test_a_group_has_its_own_power_events_alarms_and_amounts(desk):
    epoch = int(NOW.timestamp())
    with desk.store.transaction():
        desk.store.groups.note(slot_of(NOW), [("north", GroupSlot(8, 0, 1, 9, -float("inf"), 7))])
        for name in "lane", "south":
            desk.store.alarms.save(AlarmRow(name, epoch, epoch + 900, 0, 7, 8, 0.25, "a cause"))
        desk.store.books.open([Claim("incentives", "9", "elm", epoch, epoch + 900, epoch + 900)])
    ids = {group: ask(desk, limit_kw=7, end=NOW + HOUR, group=group) for group in ("fleet", "lane", "south")}
    book(desk, "ash", 8, NOW, "1.10")
    book(desk, "elm", 8, NOW, "2")
    desk.now += 3 * DAY
    book(desk, "ash", 8, NOW, "0.80", amount="-0.30")
    book(desk, "ash", 7, NOW + DAY, "50")

    north = history(desk, day=TODAY, group="north")
    assert [north[name][12] for name in ("metered_kw", "baseline_kw", "min_kw", "max_kw")] == [8, 9, None, 7]
    assert [each["id"] for each in north["events"]] == [ids["fleet"], ids["lane"]]
    for query, alarms, booked, waiting in (
        ({}, {"lane", "south"}, "2.80", 1),
        ({"group": "north"}, {"lane"}, "0.80", 0),
        ({"home": "elm"}, {"south"}, "2", 1),
    ):
        found = history(desk, day=TODAY, **query)
        assert ({each["group"] for each in found["alarms"]}, found["booked"], found["waiting"]) == (
            alarms,
            booked,
            waiting,
        )


def test_a_day_has_every_event_that_touched_it_however_many_came_later(desk, monkeypatch):
    monkeypatch.setattr("aggregator.programs.events._INDEXED_A_TURN", 2)
    standing, gapped = ask(desk, limit_kw=9), ask(desk, target_kw=[1, *[None] * 191, 1])

    def ids(days):
        return [each["id"] for each in history(desk, day=(NOW + days * DAY).date())["events"]]

    assert (ids(-1), ids(0), ids(1)) == ([], [standing, gapped], [standing])
    later = [ask(desk, limit_kw=5, start=NOW + days * DAY, end=NOW + days * DAY + HOUR) for days in range(3, 9)]
    desk.now += 3 * DAY
    for event_id in standing, later[2]:
        desk.api.delete(f"/events/{event_id}")
    assert [ids(days) for days in (2, 3, 4, 5)] == [[standing, gapped], [standing, later[0]], [later[1]], []]


@pytest.mark.parametrize(
    ("asked", "before", "after"),
    [
        ({"limit_kw": 5}, ("peak import", 5), (5, 6)),
        ({"export_limit_kw": 2}, ("peak export", 2), (2, 3)),
        ({"target_kw": [4, None, 2, 30]}, ("mean power", 12), (3, 0.5)),
        (
            {"sale": {"tender_id": "t", "baseline_kw": [6, 9, 0, 9], "shed_kw": [1, 0, 2, 6]}},
            ("mean reduction", 3),
            (1.5, 2.5),
        ),
    ],
)
def test_a_request_is_held_against_the_quarter_hours_that_are_metered(desk, asked, before, after):
    event_id, dropped = (ask(desk, start=NOW + SLOT, end=NOW + 5 * SLOT, **each) for each in (asked, {"limit_kw": 9}))
    desk.api.delete(f"/events/{dropped}")
    assert figures(desk, event_id) == (*before, None)
    meter(desk, "ash", NOW, 40, 4, 6, -3)
    desk.now += 4 * SLOT
    assert (figures(desk, event_id)[1:], figures(desk, dropped)[2]) == (after, None)


def test_prices_promise_what_their_preview_expected(desk):
    desk.now += MINUTE
    desk.step()
    request = {"price": [2, 2], "start": (NOW + SLOT).isoformat()}
    preview = desk.api.post("/dispatch/preview", json=request).json()
    event_id = desk.api.post("/dispatch/requests", json=request).json()["id"]
    meter(desk, "ash", NOW + SLOT, 0.5, -0.5)
    desk.now += HOUR
    assert preview["reduction_kw"] > 1
    assert figures(desk, event_id) == ("mean reduction", pytest.approx(preview["reduction_kw"], abs=0.02), 2)


def pledge(desk, kw):
    """An incentive of two hours, from an hour ahead, to which ash has pledged."""
    request = {"target_kw": 4, "minutes": 120, "rate_range": [0, 1], "start": (start := NOW + HOUR).isoformat()}
    event_id = desk.api.post("/incentives/requests", json=request).json()["id"]
    event, terms = desk.service.programmes["incentives"].events[event_id], {"rate": 1, "slope": 0, "baseline_kw": 5}
    offer = Incentive(id="o", sequence=1, start=start, expires=start + 2 * HOUR, event=event_id, announced=NOW, **terms)
    answer = Pledge(signal_id="o", event=event_id, status="accepted", reduction_kw=kw)
    event.parties, event.record.announced = {"ash": Party(5, offer, answer)}, NOW
    with desk.store.transaction():
        event.save()
        desk.service.programmes["incentives"].members.tables.save_parties(event_id, event.parties)
    return event_id


def test_an_incentive_delivers_in_the_unit_of_its_promise_and_its_cost_follows_corrections(desk):
    event_id = pledge(desk, 4)

    def cost():
        listed = desk.api.get("/events").json()[0]
        return listed["cost"] and Decimal(listed["cost"]), listed["is_settled"]

    assert (figures(desk, event_id), cost()) == (("mean reduction", 4, None), (None, False))
    desk.now += DAY
    book(desk, "ash", event_id, NOW + HOUR, "4.60", kwh=4.6)
    assert (figures(desk, event_id)[1:], cost()) == ((4, 2.3), (Decimal("4.6"), True))
    book(desk, "ash", event_id, NOW + HOUR, "5", amount="0.40", kwh=5)
    assert (figures(desk, event_id)[2], cost()[0]) == (2.5, 5)


def labels(desk, home):
    return [each["label"] for each in desk.api.get(f"/homes/{home}").json()["following"]]


def test_a_home_says_that_it_keeps_a_pledge_until_that_ends(desk):
    event_id, seen = pledge(desk, 4), []
    for hours in 0, 1, 3:
        desk.now = NOW + hours * HOUR
        seen += [labels(desk, "ash"), labels(desk, "elm")]
    assert seen == [["Preparing for a pledge"], [], ["Keeping a pledge"], [], [], []]
    found = history(desk, day=TODAY, home="ash")
    assert (found["parts"], found["max_kw"][15:25]) == ({str(event_id): "it pledged 4.00 kW"}, [None, *[1] * 8, None])
    assert history(desk, day=TODAY, home="elm")["events"] == []


def test_a_home_says_that_it_is_being_shed_and_shows_its_unit(desk):
    name = desk.flats("south", 3)[0]["home"]
    desk.now += 2 * MINUTE
    desk.api.post("/load-control/requests", json={"shed_kw": 1, "minutes": 5, "recovery_minutes": 2})
    seen = []
    for _ in range(16):
        desk.flats("south", 3)
        desk.step()
        seen += labels(desk, name) or ["own"]
        desk.now += MINUTE
    assert list(dict.fromkeys(seen[1:])) == ["Preparing for a shed", "Being shed", "Recovering from a shed", "own"]
    home = desk.api.get(f"/homes/{name}").json()
    assert ([each["name"] for each in home["devices"]], "kWh with ac" in home["events"][0]["part"]) == (["ac"], True)


def test_a_homes_schedules_give_its_past_bounds_and_its_part_in_its_own_groups_requests(desk):
    own, _ = (ask(desk, limit_kw=3, end=NOW + HOUR, group=group) for group in ("north", "south"))
    schedule = Schedule(id="s", sequence=1, start=NOW, expires=NOW + SLOT, min_kw=[None], max_kw=[3])
    home = desk.service.fleet.get("ash")
    desk.service.context.signals.send([(home, schedule)], NOW, [own])
    reply = Reply(signal_id="s", status="accepted", start=NOW, expected_kw=[3], cost=0, own_kw=5)
    with desk.store.transaction():
        desk.service.programmes["dispatch"].take(home, reply, NOW)
    assert (labels(desk, "ash"), len(desk.api.get("/homes/ash").json()["devices"])) == (["On a schedule"], 1)
    desk.now += DAY
    found = history(desk, day=TODAY, home="ash")
    assert (found["baseline_kw"][12:14], found["max_kw"][12:14]) == ([5, None], [3, None])
    assert (list(found["parts"]), "0.50 kWh less" in found["parts"][str(own)]) == ([str(own)], True)
