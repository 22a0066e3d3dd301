"""From a VTN to the homes and back."""

from dataclasses import replace
from datetime import UTC, datetime
from threading import Event

import pytest

from aggregator.daemon import Deployment, running
from aggregator.fleet.market import Market
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.settings import AggregatorSettings
from edge_agent.drivers.simulated.catalogue import exact_interfaces
from edge_agent.programs.dispatch.program import HomeDispatch
from fleet_sim.runs.results import Case
from fleet_sim.simulation.lockstep import lockstep
from fleet_sim.simulation.scenario import load_world
from hearth_runtime.settings import load_settings
from hearth_runtime.slots import SLOT
from tests.support.scenarios import small_demo
from tests.support.system import eventually
from tests.support.vtn import AT_ONCE, SECRET, event, ven_settings


def test_an_event_moves_the_simulated_fleet_and_gets_its_reports(tmp_path, mosquitto, vtn):
    world, target_kw = load_world(small_demo(tmp_path, homes=4), None, 2), (9, 9, 8)
    # The target takes all that the heat pump can draw, which a number gets from it at once and a thermostat does not.
    heating = exact_interfaces(world.settings(world.dwellings[0]))["heating"]
    world.dwellings[0] = replace(world.dwellings[0], interfaces={"heating": heating})
    asked = [{"payloadType": kind, "aggregate": True} for kind in ("USAGE", "BASELINE")]
    start = (world.start + SLOT).isoformat()
    vtn.publish(event("e", "DISPATCH_SETPOINT", target_kw, start, "PT15M", "KW", reportDescriptors=asked))
    with lockstep(world, mosquitto.address, openadr=ven_settings(vtn.url, poll_seconds=600)) as fleet:
        fleet.run_until(world.start + 5 * SLOT)
        assert [gateway.program(HomeDispatch).schedule for gateway in fleet.gateways] == [None] * 4
        (shown,) = fleet.aggregator.openadr.view(fleet.now).events
    assert (shown.status, [report.state for report in shown.reports]) == ("ended", ["sent", "sent"])
    drawn_kw = Case(world, fleet.truths).fleet_kw[1:4]
    # Each home keeps a miss of up to 0.2 kW to itself.
    assert drawn_kw == pytest.approx(target_kw, abs=0.8)

    payloads = {
        report["payloadDescriptors"][0]["payloadType"]: [
            each["payloads"] for each in report["resources"][0]["intervals"]
        ]
        for report in vtn.reports
    }
    usage_kw, baseline_kw = ([4 * each[0]["values"][0] for each in payloads[kind]] for kind in ("USAGE", "BASELINE"))
    assert usage_kw == pytest.approx(drawn_kw, abs=0.05)
    assert [quality["values"] for _, quality in payloads["USAGE"]] == [["OK"]] * 3
    assert all(abs(used - own) > 0.5 for used, own in zip(usage_kw, baseline_kw, strict=True)), baseline_kw


def test_the_daemon_follows_the_vtn_of_its_settings_file(tmp_path, mosquitto, vtn):
    (tmp_path / "secret").write_text(SECRET)
    (path := tmp_path / "aggregator.toml").write_text(
        f'[openadr]\nurl = "{vtn.url}"\nclient_id = "ven"\nclient_secret = {{ file = "secret" }}\n'
    )
    vtn.publish(event(start=AT_ONCE, modificationDateTime=datetime.now(UTC).isoformat()))
    settings = load_settings(path, AggregatorSettings)
    site = Deployment(tmp_path, settings, tmp_path, port=0, step_seconds=0.01, trains=False)
    with running(site, mosquitto.address, Market(settings, tmp_path, None), Event()) as (aggregator, _):
        (request,) = eventually(lambda: list(aggregator.programmes.of(Dispatch).requests.values()))
    assert request.limit_kw == 10
