"""Null in a target or in prices asks for nothing in its quarter-hour."""

import numpy as np
import pytest

from aggregator.cli.dispatch import describe_request
from aggregator.fleet.groups import Groups
from aggregator.programs.dispatch.asked import Asked
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from hearth_runtime.slots import SLOT, slot_of
from tests.support.messages import MINUTE, NOW, charging_offer

REQUESTS = "/api/v1/dispatch/requests"


def join(office):
    office.running.send("ash", charging_offer())
    office.running.until(lambda: any(home.offer for home in office.running.service.fleet))


def test_null_leaves_an_earlier_target_or_price_in_force():
    series = (1, 1, None), (2, None, None, 2)
    targets, prices = (
        [DispatchRequest(**{kind: each}, start=NOW) for each in series] for kind in ("target_kw", "price")
    )
    np.testing.assert_equal(
        Asked.of(Groups(), targets, slot_of(NOW), 4).bounds_kw[:, 0], np.array([[2, 1, -np.inf, 2], [2, 1, np.inf, 2]])
    )
    np.testing.assert_equal(Asked.of(Groups(), prices, slot_of(NOW), 4).price[0], [2, 1, np.nan, 2])


@pytest.mark.parametrize("kind", ["target_kw", "price"])
def test_a_home_is_not_held_in_a_gap(office, kind):
    join(office)
    assert office.api.post(REQUESTS, json={kind: [2, None, None, 2]}).status_code == 201
    signal = office.running.until(lambda: office.running.sent_to("ash", "signal"))[0]
    for bound in "min_kw", "max_kw":
        assert [kw is not None for kw in signal[bound][:5]] == [True, False, False, True, False]


def test_each_short_stretch_of_a_long_request_is_an_event_and_a_gap_is_none(office):
    office.api.post(REQUESTS, json={"target_kw": [2, *[None] * 100, 2]})
    is_event = office.running.service.programmes.of(Dispatch).is_event
    assert [is_event(NOW + slot * SLOT) for slot in (0, 1, 100, 101)] == [True, False, False, True]


def test_a_request_of_only_nulls_is_refused(office):
    for body in {"price": [None]}, {"price": [None, 1], "end": (NOW + SLOT).isoformat()}:
        answer = office.api.post(REQUESTS, json=body)
        assert (answer.status_code, "nothing is asked" in answer.text) == (422, True)


def test_gaps_show_in_the_api_the_status_and_the_console(office):
    join(office)
    stored = office.api.post(REQUESTS, json={"target_kw": [5, None, 8, None]}).json()
    assert office.api.get("/api/v1/dispatch").json()["requests"][0]["target_kw"] == [5, None, 8, None]
    times = [(NOW + slot * SLOT).astimezone().isoformat(timespec="minutes") for slot in range(4)]
    assert describe_request(stored).endswith("5 to 8 kW, from {} until {}, from {} until {}".format(*times))

    office.running.now += 20 * MINUTE
    event = office.api.get(f"/api/v1/events/{stored['id']}").json()
    edges = [f"{NOW + slot * SLOT:%Y-%m-%dT%H:%M:%SZ}" for slot in range(4)]
    assert (event["spans"], event["end"]) == ([edges[:2], edges[2:]], edges[3])
    page = office.signed_in().get(f"/events/{stored['id']}").text
    assert "Target of 5 to 8 kW" in page
    assert "It asks for nothing until" in page


def test_a_preview_s_reduction_leaves_out_the_gaps(office):
    join(office)
    preview = office.api.post("/api/v1/dispatch/preview", json={"target_kw": [2, None, None, 1]}).json()
    # The home plans 5 kW in the first quarter-hour and 1 kW in the last.
    assert (preview["reduction_kw"], preview["power"]["max_kw"][:4]) == (1.5, [2, None, None, 1])
