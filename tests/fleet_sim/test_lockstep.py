"""Real gateways and the real aggregator together, on the virtual clock."""

import numpy as np
import pytest

from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.programs.pricing.live.programme import Pricing
from aggregator.programs.pricing.live.retail_pricer import RetailPricer
from aggregator.programs.pricing.terms import RetailPricing
from edge_agent.programs.dispatch.program import HomeDispatch
from edge_agent.programs.pricing.program import HomePricing
from fleet_sim.runs.results import Case
from fleet_sim.simulation.lockstep import lockstep
from fleet_sim.simulation.scenario import load_world
from fleet_sim.studies.live_prices.world import SimulatedMarket
from hearth_runtime.slots import SLOT
from tests.support.scenarios import citylearn_scenario, small_demo


def test_the_fleet_follows_a_target_and_then_goes_its_own_way(tmp_path, either_broker):
    world, target_kw = load_world(small_demo(tmp_path, homes=6), None, 2), (12, 12, 8, 3, 5, 10)
    with lockstep(world, either_broker) as fleet:
        fleet.aggregator.programmes.of(Dispatch).submit(DispatchRequest(target_kw=target_kw), fleet.now)
        fleet.run_until(world.start + 7 * SLOT)
        assert [gateway.program(HomeDispatch).schedule for gateway in fleet.gateways] == [None] * 6
        assert fleet.aggregator.link.refusals.counts() == {}
    # A home reports a miss only beyond 0.2 kW.
    assert Case(world, fleet.truths).fleet_kw[:6] == pytest.approx(target_kw, abs=0.5)


def test_the_run_goes_on_after_a_home_is_erased(tmp_path, broker, monkeypatch):
    monkeypatch.setattr("fleet_sim.simulation.traffic.DELIVERY_SECONDS", 20)
    with lockstep(world := load_world(small_demo(tmp_path, homes=2), None, 2), broker) as fleet:
        fleet.aggregator.erase(world.dwellings[0].name, fleet.now)
        fleet.run_until(fleet.now + fleet.cycle)
        assert [home.name for home in fleet.aggregator.fleet] == [world.dwellings[1].name]


@pytest.mark.long
def test_a_model_trained_on_what_homes_sent_reaches_them_and_is_used(tmp_path, broker):
    # A load that alternates by the day is something that only training on these homes can find.
    high_day = (np.arange(8760) - 1) // 24 % 2
    world = load_world(citylearn_scenario(tmp_path, [0.5 + size * high_day for size in (1, 2, 3)]), None, 1)
    with lockstep(world, broker) as fleet:
        models = fleet.aggregator.load_forecast
        models.train_when_due(fleet.now)
        assert models.job.is_done(wait_seconds=200)
        fleet.run_until(world.start + 2 * SLOT)
        assert models.current.manifest.metrics["error"] < models.current.manifest.metrics["usual_day_error"]
        assert [gateway.forecaster.load.in_use.manifest for gateway in fleet.gateways] == [models.current.manifest] * 3
        models.train_when_due(fleet.now)
        assert models.job is None


def test_a_failed_calculation_reaches_the_services_own_handling_and_is_logged(tmp_path, broker, monkeypatch, caplog):
    world = load_world(small_demo(tmp_path, homes=2), None, 2)
    pricing = RetailPricing(programme="retail", markup_range=(1, 1.3), elasticity=-0.3)
    monkeypatch.setattr(RetailPricer, "_quote", lambda *_: 1 / 0)
    with lockstep(world, broker, SimulatedMarket(2), pricing) as fleet:
        fleet.run_until(world.start + SLOT / 3)
        assert (
            "the round failed, so the prices that are published stay"
            in fleet.aggregator.programmes.of(Pricing).warnings()[0]
        )
        assert [record.exc_info[0] for record in caplog.records if record.exc_info] == [ZeroDivisionError]
        monkeypatch.undo()
        fleet.run_until(world.start + SLOT)
        assert all(gateway.program(HomePricing).signal for gateway in fleet.gateways)
