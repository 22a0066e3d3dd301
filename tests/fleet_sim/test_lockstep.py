"""Real gateways and the real aggregator together, on the virtual clock."""

import numpy as np
import pytest

from aggregator.programs.dispatch.requests import Request
from fleet_sim.lockstep import lockstep
from fleet_sim.results import Case
from fleet_sim.scenario import load_world
from protocol.slots import SLOT
from tests.support.scenarios import citylearn_scenario, small_demo


def test_the_fleet_follows_a_target_and_then_goes_its_own_way(tmp_path, either_broker):
    world, target_kw = load_world(small_demo(tmp_path, homes=6), None, 2), (12, 12, 8, 3, 5, 10)
    with lockstep(world, either_broker) as fleet:
        fleet.aggregator.dispatch.submit(Request(target_kw=target_kw), fleet.now)
        fleet.run_until(world.start + 7 * SLOT)
        assert [gateway.schedule for gateway in fleet.gateways] == [None] * 6
        assert fleet.aggregator.link.refusals.counts() == {}
    # A home reports a miss only beyond 0.2 kW.
    assert Case(world, fleet.truths).fleet_kw[:6] == pytest.approx(target_kw, abs=0.5)


@pytest.mark.long
def test_a_model_trained_on_what_homes_sent_reaches_them_and_is_used(tmp_path, broker):
    # A load that alternates by the day is something that only training on these homes can find.
    high_day = (np.arange(8760) - 1) // 24 % 2
    world = load_world(citylearn_scenario(tmp_path, [0.5 + size * high_day for size in (1, 2, 3)]), None, 1)
    with lockstep(world, broker) as fleet:
        models = fleet.aggregator.models
        models.train_when_due(fleet.now)
        assert models.job.is_done(wait_seconds=200)
        fleet.run_until(world.start + 2 * SLOT)
        assert models.current.manifest.metrics["error"] < models.current.manifest.metrics["usual_day_error"]
        assert [gateway.forecaster.load.in_use.manifest for gateway in fleet.gateways] == [models.current.manifest] * 3
        models.train_when_due(fleet.now)
        assert models.job is None
