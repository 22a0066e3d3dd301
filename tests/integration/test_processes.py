import sqlite3
import sys
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest

from fleet_sim.support.scratch import free_port
from tests.support.system import ROOT, eventually


def reading_starts(path, where=""):
    with closing(sqlite3.connect(path)) as reader:
        return [start for (start,) in reader.execute(f"SELECT start FROM readings {where} ORDER BY start")]


@pytest.mark.parametrize("kind", ["embedded", "mosquitto"])
def test_an_operators_request_steers_a_home_and_a_killed_gateway_shows_offline(site, kind, request):
    flags = ("--mqtt-port", 0) if kind == "embedded" else ("--broker", request.getfixturevalue(kind).address)
    aggregator = site.serve(*flags)
    gateway = site.gateway("a", site.json_of("status")["broker"])
    eventually(lambda: site.home("a").get("reading"))

    now = datetime.now(UTC)
    (site.folder / "t.csv").write_text(
        f"time,target_kw\n{now - timedelta(hours=1)},50\n{now + timedelta(minutes=5)},50"
    )
    request_id = site.json_of("target", "t.csv")["id"]
    reply = eventually(lambda: site.home("a")["reply"])
    assert reply["status"] in ("accepted", "partial")
    # At a flat price the battery has no reason of its own to charge. It keeps a sum at the meter, so it charges the
    # less, the further the household is above its forecast at this time of day.
    eventually(lambda: (reading := site.home("a")["reading"])["grid_kw"] - reading["load_kw"] > 0.5)
    assert "shortfall: " in site.command("status").stdout

    assert site.command("cancel", request_id).returncode == 0
    eventually(lambda: site.home("a")["schedule_expires"] is None)
    gateway.kill()
    eventually(lambda: not site.home("a")["online"])
    aggregator.terminate()
    assert aggregator.wait(60) == 0


@pytest.mark.long
def test_no_reading_is_lost_or_doubled_when_broker_and_aggregator_go_down(site, mosquitto):
    at_home = site.folder / "hearth-edge-data" / "simulated" / "a" / "gateway.db", "WHERE channel = 'grid'"
    mosquitto.stop()
    gateway = site.gateway("a", mosquitto.address)
    eventually(lambda: "cannot reach the broker" in site.log("a") and "on its own plan" in site.log("a"))
    aggregator = site.serve("--broker", mosquitto.address)
    mosquitto.start()
    eventually(lambda: site.home("a").get("reading"))

    mosquitto.stop()
    aggregator.kill()
    before = len(reading_starts(*at_home))
    eventually(lambda: len(reading_starts(*at_home)) >= before + 2)
    mosquitto.start()
    site.serve("--broker", mosquitto.address)
    recorded = reading_starts(*at_home)
    at_aggregator = site.folder / "hearth-aggregator-data" / "aggregator.db"
    eventually(lambda: reading_starts(at_aggregator)[: len(recorded)] == recorded, seconds=120)
    gateway.terminate()
    assert gateway.wait(60) == 0


def test_the_example_gateway_joins_and_gets_its_reading_confirmed(site):
    site.serve("--mqtt-port", port := free_port())
    site.spawn("own", sys.executable, ROOT / "examples" / "own_gateway.py", "127.0.0.1", port, "own")
    eventually(lambda: site.home("own").get("reading"))
    site.json_of("limit", 0.5)
    assert eventually(lambda: site.home("own")["reply"])["status"] == "declined"
    eventually(lambda: "stored" in site.log("own"))
    assert site.json_of("status")["refused"] == {}
