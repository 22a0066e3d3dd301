"""The running aggregator with `[ray]` in its settings."""

import signal
from contextlib import contextmanager
from threading import Event

import httpx
import pytest

from aggregator.compute.cluster.connection import Connection
from aggregator.daemon import Deployment, running
from aggregator.fleet.market import Market
from aggregator.programs.load_control.live.members import HomeUnits
from aggregator.settings import AggregatorSettings
from aggregator.web.access import ensure_token
from fleet_sim.support.local_cluster import two_local_nodes
from fleet_sim.support.scratch import free_port
from hearth_runtime.errors import InputError
from hearth_runtime.settings import load_settings
from protocol.messages.load_control import ThermalModel, UnitModel, UnitReport
from tests.support.aggregators import paused
from tests.support.fleets import fleet
from tests.support.messages import MINUTE, NOW
from tests.support.system import eventually

SHED = {"shed_kw": 15, "minutes": 15, "start": (NOW + 6 * MINUTE).isoformat(), "recovery_minutes": 10}


@pytest.fixture
def serve(tmp_path, broker, monkeypatch):
    """Forty homes in four shards, on a clock that stands still."""
    monkeypatch.setattr("aggregator.programs.load_control.shards.SHARD_UNITS", 10)
    monkeypatch.setattr("aggregator.programs.load_control.live.forecast._SMOOTH_UNITS", 10)

    @contextmanager
    def serving(address):
        settings, port, times = AggregatorSettings(ray={"address": address}), free_port(), [NOW - 2 * MINUTE]
        site = Deployment(tmp_path, settings, tmp_path, port, clock=lambda: times[-1], step_seconds=0.02, trains=False)
        headers = {"Authorization": f"Bearer {ensure_token(tmp_path)}"}
        with (
            running(site, broker, Market(settings, tmp_path, None), Event()) as (service, _),
            httpx.Client(
                base_url=f"http://127.0.0.1:{port}/api/v1", headers=headers, timeout=120, trust_env=False
            ) as api,
        ):
            with paused(service):
                times.append(NOW)
                for home in fleet(40):
                    describe(service.fleet.heard_from(home["home"], NOW), home)
            yield api

    return serving


def describe(known, home):
    series = {key: [home.get(key, 35)] for key in ("cop", "outdoor_c", "gains_kw", "min_c", "max_c")}
    model = UnitModel.model_validate(home | series | {"through_thermostat": False})
    idle = dict.fromkeys(("unexplained_kw", "held_minutes", "delay_minutes", "power_kw"), 0)
    known.reports["load_control"] = units = HomeUnits(ThermalModel(sent=NOW, start=NOW, units={"ac": model}))
    units.reports = {"ac": (NOW, UnitReport.model_validate(home | idle | {"on": bool(home["on"])}))}


def warnings(api):
    return " ".join(api.get("/status").json()["warnings"])


def assert_a_shed_goes_out(api, homes):
    assert api.post("/load-control/requests", json=SHED).json()["promised_kw"] == [15, 15]
    assert eventually(lambda: homes.messages("hearthgrid/default/homes/cool-0/down/switching"))[0]["units"]["ac"]


def test_a_wrong_address_in_the_settings_is_named(tmp_path):
    (path := tmp_path / "aggregator.toml").write_text('[ray]\naddress = "auto"\n')
    with pytest.raises(InputError, match=r"ray\.address.*Write it like"):
        load_settings(path, AggregatorSettings)


def test_with_the_cluster_away_it_says_so_and_a_shed_goes_out(serve, connect, broker):
    with serve(f"127.0.0.1:{free_port()}") as api:
        eventually(lambda: "does not answer" in warnings(api))
        assert_a_shed_goes_out(api, connect(broker, "hearthgrid/default/homes/+/down/+"))


@pytest.mark.ray
@pytest.mark.xdist_group("ray")
def test_it_forecasts_on_the_cluster_and_outlives_it(serve, connect, broker, monkeypatch):
    def forecast():
        return api.post("/load-control/requests?dry_run=true", json=SHED).raise_for_status().json()

    submit, jobs = Connection.submit, []
    monkeypatch.setattr(Connection, "submit", lambda *call: jobs.append(submit(*call)) or jobs[-1])
    with two_local_nodes() as nodes, serve(nodes.address) as api:
        eventually(lambda: not warnings(api))
        on_ray = forecast()
        assert len([job.result() for job in jobs]) >= 3
        nodes.signal_all(signal.SIGKILL)
        assert forecast() == on_ray
        assert "working without the cluster" in warnings(api)
        assert_a_shed_goes_out(api, connect(broker, "hearthgrid/default/homes/+/down/+"))
