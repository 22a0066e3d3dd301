"""What a real Mosquitto, on the files that `init` writes, lets in and passes on."""

import json
from datetime import timedelta

import pytest

from aggregator.fleet.membership.authority import Authority, create_authority
from hearth_runtime.errors import InputError
from protocol.trust.identity import trusting
from tests.support.messages import reading, schedule, state
from tests.support.system import eventually

HOMES = "hearthgrid/f/homes/"


def sealed(identity, topic, message):
    return topic, identity.seals.seal(topic, json.dumps({"version": 1} | message).encode())


def test_it_lets_in_a_member_and_nobody_without_the_fleets_certificate(secured, tmp_path):
    authority = secured.service.enrolment.credentials.authority
    assert secured.lets_in(secured.enrol("a").tls)
    assert not secured.lets_in(None)
    assert not secured.lets_in(trusting(authority.pem))

    create_authority(tmp_path)
    Authority(tmp_path / "authority").keep_issued(tmp_path / "stranger", "a", timedelta(days=1))
    for stem in tmp_path / "stranger", secured.data_dir / "broker" / "broker":
        (context := trusting(authority.pem)).load_cert_chain(stem.with_suffix(".pem"), stem.with_suffix(".key"))
        assert not secured.lets_in(context)


def test_a_home_reads_and_writes_only_its_own_topics(secured, connect):
    a, b = secured.enrol("a"), secured.enrol("b")
    curious, neighbour = connect(secured.address, "#", tls=a.tls), connect(secured.address, "#", tls=b.tls)
    # With the neighbour's own seal, so that only the broker stands in the way.
    curious.publish(*sealed(b, HOMES + "b/up/state", state("forged", reading(-2))))
    curious.publish(HOMES + "b/down/signal", schedule("s", 1, max_kw=0))
    curious.publish("hearthgrid/f/all/model/load-forecast", {"type": "model"})
    curious.publish("hearthgrid/f/operator/down/tender", {"type": "tender"})
    curious.publish(HOMES + "a/up/invented", {"type": "state"}, retain=True)
    for peer, identity, name in (neighbour, b, "b"), (curious, a, "a"):
        peer.publish(*sealed(identity, f"{HOMES}{name}/up/state", state("own", reading(-1))))
        eventually(lambda peer=peer, name=name: peer.messages(f"{HOMES}{name}/down/receipt"))
    for peer, name in (neighbour, "b"), (curious, "a"):
        assert [topic for topic, _ in peer.received] == ["hearthgrid/f/all/presence", f"{HOMES}{name}/down/receipt"]
    assert secured.rows("SELECT home, count(*) FROM readings GROUP BY home") == [("a", 1), ("b", 1)]
    assert secured.refused() == {}


def test_a_revoked_home_is_cut_off_at_once_and_only_a_new_invitation_brings_it_back(secured, connect):
    old, other, third = (secured.enrol(name) for name in "abc")
    still_open, neighbour = connect(secured.address, "#", tls=old.tls), connect(secured.address, "#", tls=other.tls)
    for name in "ac":
        assert secured.call("POST", f"/homes/{name}/revoke") == {"broker_told": True}
    # The newer of two lists must count, though Mosquitto keeps both.
    eventually(lambda: not secured.lets_in(third.tls))
    assert not secured.lets_in(old.tls)

    still_open.publish(*sealed(old, HOMES + "a/up/state", state("late", reading(-1))))
    neighbour.publish(*sealed(other, HOMES + "b/up/state", state("own", reading(-1))))
    eventually(lambda: neighbour.messages(HOMES + "b/down/receipt"))
    assert (secured.rows("SELECT home FROM readings"), secured.refused()) == ([("b",)], {})
    with pytest.raises(InputError, match="has been revoked"):
        old.renew()

    new = secured.enrol("a")
    again = connect(secured.address, "#", tls=new.tls)
    message = sealed(new, HOMES + "a/up/state", state("new", reading(-1)))
    eventually(lambda: again.messages(HOMES + "a/down/receipt"), lambda: again.publish(*message))
    assert not secured.lets_in(old.tls)
    again.publish(*sealed(old, HOMES + "a/up/state", state("stolen", reading(-5))))
    eventually(lambda: secured.refused().get("revoked") == 1)


def test_a_flooding_home_is_barred_at_the_broker_while_its_neighbour_is_served(secured, connect):
    noisy, calm = secured.enrol("a"), secured.enrol("b")
    flood, neighbour = connect(secured.address, tls=noisy.tls), connect(secured.address, "#", tls=calm.tls)
    for number in range(1300):
        flood.publish(*sealed(noisy, HOMES + "a/up/state", state(f"n{number}")))
    eventually(lambda: "user a\ntopic deny #" in (secured.data_dir / "broker" / "access").read_text())
    neighbour.publish(*sealed(calm, HOMES + "b/up/state", state("own", reading(-1))))
    eventually(lambda: neighbour.messages(HOMES + "b/down/receipt"))
    reasons = [home["set_aside"] for home in secured.call("GET", "/homes")["homes"]]
    assert reasons == ["it has sent twice as much as it may in a minute", ""]

    secured.now += timedelta(hours=1)
    eventually(lambda: "deny" not in (secured.data_dir / "broker" / "access").read_text())


def test_every_file_of_the_fleet_and_of_a_home_is_private_to_its_owner(secured):
    secured.gateway("a").run(2)
    paths = [*secured.data_dir.rglob("*"), *(secured.folder / "a").rglob("*")]
    assert {"authority.key", "broker.key", "key.pem", "terms.json", "gateway.db"} < {path.name for path in paths}
    open_to_others = {path.name for path in paths if path.stat().st_mode & 0o077}
    assert open_to_others <= {"lock", "mosquitto.pid", "api-address"}
