"""Orders that free homes or take access away, while the aggregator cannot write its store."""

from contextlib import suppress

import httpx
import pytest

from aggregator.programs.incentives.live.records import IncentiveRecord
from aggregator.store.deferred_writes import ORDERS_FOLDER
from protocol.trust.identity import TurnedAway, join
from tests.programs.incentives.test_live import aggregator, api, bought, joined, offer, pledge  # noqa: F401
from tests.programs.load_control.test_live import fleets  # noqa: F401
from tests.support.full_disk import full_store
from tests.support.messages import MINUTE, NOW, charging_offer, reading, state


def limited(running, *limits_kw):
    client = api(running)
    running.send("ash", state("b", reading(-1, 2.5)))
    running.send("ash", charging_offer())
    for kw in limits_kw:
        client.post("/dispatch/requests", json={"limit_kw": kw})
    running.until(lambda: running.sent_to("ash", "signal"))
    return client


@pytest.mark.parametrize(
    ("limits_kw", "method", "route"),
    [
        ([3], "POST", "/release"),
        ([3], "DELETE", "/dispatch/requests/1"),
        ([3, 40], "DELETE", "/events/1"),
        ([3], "POST", "/homes/ash/revoke"),
    ],
)
def test_a_home_is_freed_on_a_full_disk_and_that_is_stored_once_there_is_room(aggregator, limits_kw, method, route):  # noqa: F811
    client = limited(aggregator, *limits_kw)

    def standing():
        status, home = api(aggregator).get("/status").json(), api(aggregator).get("/homes/ash").json()
        return status["hold"], home["revoked"], [each["phase"] for each in api(aggregator).get("/events").json()]

    before = standing()
    with full_store(aggregator.store):
        assert client.request(method, route).is_success
        aggregator.until(lambda: aggregator.sent_to("ash", "signal")[-1]["type"] == "release")
        assert (after := standing()) != before
        assert client.post("/resume").status_code == 503
        assert "will be stored" in client.get("/status").json()["warnings"][1]
    aggregator.now += MINUTE / 10
    aggregator.service.step(aggregator.now)
    assert client.get("/status").json()["warnings"] == []
    assert {each["actor"] for each in client.get("/audit").json()["actions"]} == {"api-token"}
    assert aggregator.rows("SELECT count(*) FROM signals WHERE type = 'release'") == [(1,)]
    aggregator.stop()
    aggregator.start()
    assert standing() == after


def test_an_idle_fleet_finds_out_that_it_cannot_write_and_when_it_can_again(aggregator):  # noqa: F811
    client = api(aggregator)

    def health():
        aggregator.now += MINUTE
        aggregator.service.step(aggregator.now)
        return client.get("http://127.0.0.1/ready").status_code, len(client.get("/status").json()["warnings"])

    assert health() == (200, 0)
    with full_store(aggregator.store):
        assert health() == (503, 1)
    assert health() == (200, 0)


def test_an_order_is_not_lost_with_a_transaction_that_fails(aggregator):  # noqa: F811
    client = limited(aggregator, 3)
    with full_store(aggregator.store):
        client.post("/release")
    with suppress(KeyError), aggregator.store.transaction():
        aggregator.service.screening.set_aside(aggregator.service.fleet.get("ash"), "it lies", NOW)
        raise KeyError
    aggregator.store.deferred.flush()
    assert aggregator.rows("SELECT actor FROM holds") == [("api-token",)]


def test_a_release_ends_a_shed_on_a_full_disk(fleets):  # noqa: F811
    homes = fleets(count=6)
    homes.start_event(shed_kw=2, start=(NOW + 7 * MINUTE).isoformat())
    homes.run(9)
    homes.flush()
    assert all(map(homes.bits, homes.homes))
    with full_store(homes.store):
        assert homes.api.post("/api/v1/release").json() == {"ended": [1]}
        homes.until(lambda: not any(map(homes.bits, homes.homes)))
    homes.run(1)
    assert set(homes.rows('SELECT "end" - start FROM claims')) == {(180,)}
    # Offers are not stored, so a claim that is settled just after a restart must have its price cap already.
    assert all("price" in terms for (terms,) in homes.rows("SELECT terms FROM claims"))


def test_an_incentive_is_cancelled_on_a_full_disk(aggregator):  # noqa: F811
    joined(aggregator, "a")
    event, client = bought(aggregator), api(aggregator)
    pledge(aggregator, "a", 1, 4)
    with full_store(aggregator.store):
        assert client.delete(f"/incentives/requests/{event.id}").json()["cancelled"]
        assert offer(aggregator, "a", 2)["most_kw"] == 0
    aggregator.now += MINUTE
    aggregator.service.step(aggregator.now)
    assert aggregator.rows('SELECT "end" - start FROM claims') == [(0,)]
    assert IncentiveRecord.model_validate_json(aggregator.store.requests.body(event.id)).cancelled == NOW


def test_orders_outlast_a_restart_that_comes_before_there_is_room(secured):
    secured.enrol("thief")
    invitation = secured.invite("unwanted")
    secured.call("POST", "/dispatch/requests", {"limit_kw": 50})
    token = secured.call("POST", "/tokens", {"name": "leaked"})["token"]
    link = secured.call("POST", "/people", {"name": "leaver"})["link"].partition("=")[2]

    def check():
        url = (secured.data_dir / "api-address").read_text().strip()
        with httpx.Client(base_url=url, trust_env=False) as client:
            assert client.get("/api/v1/homes", headers={"Authorization": f"Bearer {token}"}).status_code == 401
            assert client.get("/welcome", params={"link": link}).status_code == 403
        assert secured.call("GET", "/status")["hold"]["by"].startswith("api-token")
        assert [each["phase"] for each in secured.call("GET", "/events")] == ["cancelled"]
        assert secured.call("GET", "/invitations") == []
        assert secured.service.screening.revoked == {"thief", "unwanted"}

    with full_store(secured.service.store):
        for route in "/release", "/homes/thief/revoke", "/homes/unwanted/revoke":
            secured.call("POST", route)
        for route in "/tokens/leaked", "/people/leaver":
            secured.call("DELETE", route)
        check()
        secured.stop()
    secured.start()
    check()
    assert list((secured.data_dir / ORDERS_FOLDER).iterdir()) == []
    assert secured.service.enrolment.credentials.authority.revoked
    with pytest.raises(TurnedAway):
        join(invitation, secured.folder / "unwanted")
