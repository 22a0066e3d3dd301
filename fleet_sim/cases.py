"""Runs one world three ways: uncontrolled, each home alone, and coordinated."""

import logging
import math
from collections.abc import Callable
from contextlib import nullcontext

from aggregator.broker import embedded_broker
from aggregator.models import can_train
from aggregator.programs.dispatch.requests import Request
from aggregator.service import Aggregator
from edge_agent.drivers.simulated import SimulatedHome
from fleet_sim.lockstep import CYCLE, Lockstep, lockstep
from fleet_sim.results import Case, Results
from fleet_sim.scenario import World
from fleet_sim.truth import Truth
from protocol.broker_url import BrokerAddress
from protocol.bundles import Bundle
from protocol.inference import LoadModel

log = logging.getLogger(__name__)

Progress = Callable[[str, int], Callable[[], None]]
"""Is told a stage's name and its number of steps, and returns the function to call after each step."""


def run_cases(world: World, broker: BrokerAddress | None, progress: Progress) -> Results:
    uncontrolled = _uncontrolled(world)
    wanted = world.scenario.fleet
    limit_kw = wanted.limit_kw
    if limit_kw is None:
        limit_kw = math.floor((wanted.limit_share or 1) * uncontrolled.peak_kw * 100) / 100
    with nullcontext(broker) if broker else embedded_broker() as address:
        coordinated, model = _coordinated(world, address, limit_kw, progress)
    alone = _alone(world, model, progress)
    return Results(world, limit_kw, model.manifest if model else None, uncontrolled, alone, coordinated)


def _watched_houses(world: World) -> tuple[list[SimulatedHome], list[Truth]]:
    houses = world.houses()
    return houses, [Truth(house, world.scenario.grid, world.slots) for house in houses]


def _uncontrolled(world: World) -> Case:
    houses, truths = _watched_houses(world)
    for house in houses:
        house.advance(world.end)
    return Case(world, truths)


def _alone(world: World, model: Bundle | None, progress: Progress) -> Case:
    """The homes get the coordinated fleet's model, so that the two cases differ only by the limit."""
    houses, truths = _watched_houses(world)
    with lockstep(world, houses, None) as fleet:
        if model is not None:
            for gateway in fleet.gateways:
                gateway.forecaster.load.install(LoadModel(model))
        fleet.run_until(world.end, progress("alone", (world.end - world.start) // CYCLE))
    return Case(world, truths, _inferences(fleet))


def _coordinated(
    world: World, broker: BrokerAddress, limit_kw: float, progress: Progress
) -> tuple[Case, Bundle | None]:
    houses, truths = _watched_houses(world)
    with lockstep(world, houses, broker) as fleet:
        assert fleet.aggregator is not None
        if world.scenario.fleet.train:
            done = progress("training", 1)
            _train(fleet, fleet.aggregator, world.seed)
            done()
        fleet.aggregator.dispatch.submit(Request(limit_kw=limit_kw), fleet.now)
        fleet.run_until(world.end, progress("coordinated", (world.end - world.start) // CYCLE))
        messages = fleet.traffic.messages
    return Case(world, truths, _inferences(fleet), messages), fleet.aggregator.models.current


def _train(fleet: Lockstep, aggregator: Aggregator, seed: int) -> None:
    if not can_train():
        log.warning("fleet.train needs torch, which the extra `train` adds. Gateways keep their starter model")
    elif not aggregator.models.start_training(fleet.now, seed) or aggregator.models.job is None:
        log.warning("fleet.train needs history_days of 7 or more. Gateways keep their starter model")
    else:
        aggregator.models.job.is_done(wait_seconds=None)
        fleet.converse()


def _inferences(fleet: Lockstep) -> int:
    return sum(gateway.forecaster.load.inferences for gateway in fleet.gateways)
