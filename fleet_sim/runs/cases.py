"""Runs one world three ways: uncontrolled, each home alone, and coordinated."""

import logging
import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace

from aggregator.fleet.broker import embedded_broker
from aggregator.fleet.groups import MOST_GROUPS
from aggregator.learning.lifecycle import training_lack
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from aggregator.service import Aggregator
from fleet_sim.runs.event import play_event
from fleet_sim.runs.results import Case, Results
from fleet_sim.simulation.lockstep import CYCLE, Lockstep, lockstep
from fleet_sim.simulation.scenario import FleetSettings, World
from fleet_sim.simulation.truth import Truth
from fleet_sim.support.terminal import AddBar
from fleet_sim.support.workers import spare_cores
from hearth_runtime.addresses import BrokerAddress
from hearth_runtime.slots import SLOT_SECONDS, to_wire
from protocol.models.bundles import Bundle
from protocol.models.load_model import LoadModel

log = logging.getLogger(__name__)


def run_cases(world: World, broker: BrokerAddress | None, progress: AddBar, ray: str | None = None) -> Results:
    wanted = world.scenario.fleet
    with ExitStack() as stack:
        workers = stack.enter_context(spare_cores(ray=ray))
        uncontrolled_run = workers.submit(uncontrolled_case, world)
        fleet = stack.enter_context(lockstep(world, broker or stack.enter_context(embedded_broker())))
        assert fleet.aggregator is not None
        if wanted.train:
            trained = progress("training", 1)
            _train(fleet, fleet.aggregator, world.seed)
            trained()
        model = fleet.aggregator.load_forecast.current
        home_done = progress("alone", len(world.dwellings))
        runs = [
            workers.submit(_alone, replace(world, dwellings=[home], report_seconds=SLOT_SECONDS), model)
            for home in world.dwellings
        ]
        for run in runs:
            run.add_done_callback(lambda _: home_done())

        def alone() -> Case:
            truths, inferences = zip(*(run.result() for run in runs), strict=True)
            return Case(world, list(truths), sum(inferences))

        uncontrolled = uncontrolled_run.result()
        request = _request(wanted, uncontrolled, alone)
        fleet.aggregator.programmes.of(Dispatch).submit(request, fleet.now)
        on_cycle = progress("coordinated", (world.end - world.start) // CYCLE)
        event = play_event(world, fleet, uncontrolled.homes, on_cycle)
        fleet.run_until(world.end, on_cycle)
        coordinated = Case(world, fleet.truths, fleet.inferences, fleet.traffic.messages)
        learned = sum(len(home.device_models) for home in fleet.aggregator.fleet)
        manifest = model.manifest if model else None
        alarms = len(
            fleet.aggregator.store.alarms.between(0, int(world.end.timestamp()), len(world.slots) * MOST_GROUPS)
        )
        distrusted = tuple(home.name for home in fleet.aggregator.fleet if home.record.trust < 0.5)
        return Results(world, request, manifest, uncontrolled, alone(), coordinated, event, learned, alarms, distrusted)


def _request(wanted: FleetSettings, uncontrolled: Case, alone: Callable[[], Case]) -> DispatchRequest:
    """The fleet has drawn both powers that a target blends, so it can reach about any between them."""
    if (blend := wanted.target_blend) is not None:
        return DispatchRequest(target_kw=to_wire(blend * alone().fleet_kw + (1 - blend) * uncontrolled.fleet_kw))
    if wanted.limit_kw is not None:
        return DispatchRequest(limit_kw=wanted.limit_kw)
    return DispatchRequest(limit_kw=math.floor((wanted.limit_share or 1) * uncontrolled.peak_kw * 100) / 100)


def uncontrolled_case(world: World) -> Case:
    truths = []
    for dwelling in world.dwellings:
        house, _, truth = world.house(dwelling)
        house.advance(world.end)
        truths.append(truth)
    return Case(world, truths)


def _alone(world: World, model: Bundle | None) -> tuple[Truth, int]:
    """One home, which gets the coordinated fleet's model, so that the two cases differ only by the limit."""
    with lockstep(world, None) as fleet:
        if model is not None:
            fleet.gateways[0].forecaster.load.install(LoadModel(model))
        fleet.run_until(world.end)
    return fleet.truths[0], fleet.inferences


def _train(fleet: Lockstep, aggregator: Aggregator, seed: int) -> None:
    if training_lack():
        log.warning("fleet.train needs torch, which the extra `train` adds. Gateways keep their starter model")
    elif not aggregator.load_forecast.start_training(fleet.now, seed) or aggregator.load_forecast.job is None:
        log.warning("fleet.train needs history_days of 7 or more. Gateways keep their starter model")
    else:
        aggregator.load_forecast.job.is_done(wait_seconds=None)
        fleet.converse()
