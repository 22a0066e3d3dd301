"""Events on a VTN, and the requests that stand for them."""

import sqlite3
from unittest.mock import patch

import pytest

from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.events import Events
from hearth_runtime.errors import InputError
from tests.support.full_disk import full_store
from tests.support.vtn import AT_ONCE, at, event

DAY = 1440


def test_an_event_makes_its_requests_once_whatever_is_repeated(vtn, ven):
    setpoints = event("t", "DISPATCH_SETPOINT", (4, 5, 6), each="PT15M", units="KW")
    vtn.publish(event(values=(10, 10, 8)), setpoints, event("p", "PRICE", (0.5,), start=60, each="PT30M"))
    ven.step()
    assert ven.requests == [(0, 45, (4, 5, 6)), (0, 120, 10), (60, 90, (0.5, 0.5)), (120, 180, 8)]
    made = dict(ven.dispatch.requests)
    vtn.publish(setpoints | {"eventName": "renamed", "modificationDateTime": at(5)})
    ven.step(20)
    ven.restart()
    ven.step(15)
    assert ven.dispatch.requests == made
    assert {ven.store.audit.maker_of(number) for number in made} == {f"openadr ({vtn.url.split('/')[2]})"}
    assert sorted(number for each in ven.view.events for number in each.requests) == sorted(made)
    assert [ven.event(name).status for name in "etp"] == ["active", "active", "coming"]


def test_a_change_replaces_only_what_changed(vtn, ven):
    vtn.publish(event(values=(10, 8)))
    ven.step()
    kept, _ = ven.event().requests
    vtn.publish(event(values=(10, 5, 4)))
    ven.step(20)
    assert ven.requests == [(0, 60, 10), (60, 120, 5), (120, 180, 4)]
    assert kept in ven.dispatch.requests


@pytest.mark.parametrize(
    ("after", "status"),
    [(None, "cancelled"), (event(start=AT_ONCE, each="PT0S"), "cancelled"), (event(units="KVA"), "refused")],
)
def test_an_event_that_is_deleted_cancelled_or_spoilt_ends_its_requests(vtn, ven, after, status):
    vtn.publish(event(), event("other", start=60))
    ven.step()
    ven.restart()
    vtn.publish(after) if after else vtn.events.pop("e")
    ven.step()
    assert (ven.requests, ven.event().status) == ([(60, 120, 10)], status)
    assert list(ven.store.uncancelled_requests("dispatch")) == ven.event("other").requests


def test_priority_settles_an_overlap_until_the_winner_is_gone(vtn, ven):
    vtn.publish(event(each="PT3H"), event("first", values=(20,), start=60, priority=0))
    ven.step()
    assert ven.requests == [(0, 60, 10), (60, 120, 20), (120, 180, 10)]
    assert (len(ven.event().notes), ven.event("first").notes) == (1, [])
    del vtn.events["first"]
    ven.step()
    assert ven.requests == [(0, 180, 10)]


def test_between_equals_the_lower_limit_and_the_newer_price_hold(vtn, ven):
    newer = {"modificationDateTime": at(0.5)}
    vtn.publish(event("a", values=(5,)), event("b", values=(9,), **newer))
    vtn.publish(event("c", "PRICE", (1,), 60, "PT15M"), event("d", "PRICE", (2,), 60, "PT15M", **newer))
    ven.step()
    assert ven.requests == [(0, 60, 5), (60, 75, (2,))]


def test_level_zero_lifts_a_lesser_level_but_no_capacity_limit(vtn, ven):
    vtn.publish(event("a", "SIMPLE", (2,), priority=5), event("b", "SIMPLE", (0,), each="PT30M", priority=1))
    vtn.publish(event(values=(25,), priority=9))
    ven.step()
    assert ven.requests == [(0, 60, 25), (30, 60, 20)]


def test_an_endless_event_is_asked_for_a_day_at_a_time(vtn, ven):
    vtn.publish(event(start=AT_ONCE, each="P9999Y"))
    ven.step()
    assert ven.requests == [(0, DAY, 10), (DAY, 2 * DAY, 10)]
    ven.restart()
    ven.step(DAY + 30)
    assert ven.requests == [(day * DAY, (day + 1) * DAY, 10) for day in (1, 2, 3)]
    assert (ven.event().end, ven.event().requests) == (None, [1, 2, 3, 4])


def test_now_stays_the_same_time_after_a_restart(vtn, ven):
    vtn.publish(event(start=AT_ONCE, modificationDateTime=at(600)))
    ven.step(0)
    ven.now = ven.now.replace(minute=30)
    ven.restart()
    ven.step()
    assert ven.requests == [(0, 60, 10)]


@pytest.mark.parametrize("operator_is_first", [True, False])
def test_the_operators_equal_request_outlasts_the_event(vtn, ven, operator_is_first):
    vtn.publish(event())
    if not operator_is_first:
        ven.step()
        ven.restart()
    own = ven.dispatch.submit(DispatchRequest(limit_kw=10, start=at(0), end=at(60)), ven.now)
    ven.step()
    assert ven.requests == [(0, 60, 10)] * 2
    vtn.events.clear()
    ven.step()
    assert list(ven.dispatch.requests) == [own]


def test_what_the_operator_cancels_comes_back_only_if_the_event_changes(vtn, ven):
    vtn.publish(event(values=(10, 8), priority=0), event("lesser", values=(3,)))
    ven.step()
    ven.dispatch.cancel(cancelled := ven.event().requests[0], ven.now)
    vtn.publish(vtn.events["e"] | {"modificationDateTime": at(2)})
    ven.step(15)
    ven.restart()
    ven.step(15)
    assert (ven.requests, ven.event().cancelled_requests) == ([(60, 120, 8)], [cancelled])
    vtn.publish(event(values=(10, 7), priority=0))
    ven.step()
    assert ven.requests == [(30, 60, 10), (60, 120, 7)]


def test_while_no_request_is_taken_a_new_event_waits_and_a_cancelled_one_stays_so(vtn, ven):
    vtn.publish(event("before"))
    ven.step()
    ven.dispatch.cancel(*ven.dispatch.requests, ven.now)
    vtn.publish(event(start=60))
    with patch.object(ven.store, "add_request", side_effect=InputError("every home is released")):
        ven.step()
        assert (ven.requests, ven.event().status, ven.event().cause) == ([], "held", "every home is released")
    ven.step(0.5)
    assert (ven.requests, ven.event().status) == ([(60, 120, 10)], "coming")


@pytest.mark.parametrize("restarts", [False, True])
def test_events_are_held_by_a_release_and_followed_again_on_resuming(vtn, ven, restarts):
    vtn.publish(event(), event("later", values=(8,), start=120), event("unwanted", values=(3,), start=240))
    ven.step()
    ven.dispatch.cancel(*ven.event("unwanted").requests, ven.now)
    Events(ven.service.context, lambda: ven.now).release_all()
    if restarts:
        ven.restart()
    ven.step(0.1)
    assert (ven.requests, [each.status for each in sorted(ven.view.events, key=lambda e: e.start)]) == (
        [],
        ["held", "held", "declined"],
    )
    Events(ven.service.context, lambda: ven.now).resume()
    ven.step(0.2)
    assert ven.requests == [(0, 60, 10), (120, 180, 8)]
    assert [ven.event(name).status for name in ("e", "later", "unwanted")] == ["active", "coming", "declined"]


def test_a_utilitys_cancellation_needs_no_write(vtn, ven):
    vtn.publish(event())
    ven.step()
    vtn.events.clear()
    with full_store(ven.store):
        with pytest.raises(sqlite3.OperationalError):
            ven.step()
        assert ven.requests == []
    ven.step()
    ven.restart()
    assert (ven.requests, ven.event().status, ven.event().cancelled_requests) == ([], "cancelled", [])


def test_a_full_disk_leaves_no_half_made_change(vtn, ven):
    vtn.publish(event())
    ven.step()
    vtn.publish(event(values=(5,)))
    with (
        patch.object(ven.store.openadr, "save_request", side_effect=sqlite3.OperationalError("full")),
        pytest.raises(sqlite3.OperationalError),
    ):
        ven.step()
    assert ven.requests == [(0, 60, 10)]
    ven.step()
    assert (ven.requests, len(ven.store.uncancelled_requests("dispatch"))) == ([(0, 60, 5)], 1)


def test_an_event_that_is_long_past_is_forgotten(vtn, ven):
    vtn.publish(event())
    ven.step()
    ven.step(DAY)
    assert ven.event().status == "ended"
    ven.step(14 * DAY)
    assert ven.view.events == ven.store.openadr.events() == ven.store.openadr.requests(0) == []
