"""How the time to split a limit grows with the fleet, as a ratio to 10 homes in the same run."""

import time
from dataclasses import replace

import numpy as np

from aggregator.broker import embedded_broker
from aggregator.programs.dispatch.allocation import Ask, allocation
from aggregator.programs.dispatch.outlook import HORIZON_SLOTS, flexibility
from fleet_sim.cli import DEMO
from fleet_sim.lockstep import lockstep
from fleet_sim.populations.generated import GeneratedHomes
from fleet_sim.scenario import load_world

SIZES, REPEATS, LIMIT_KW_A_HOME = (10, 50, 200), 3, 1.7

homes = []
for seed in 1, 2:
    world = load_world(DEMO, None, seed)
    world = replace(
        world, dwellings=GeneratedHomes(kind="generated", count=100).dwellings(seed, DEMO.parent, world.start)
    )
    with embedded_broker() as broker, lockstep(world, broker) as fleet:
        assert fleet.aggregator is not None
        offers = [home.offer for home in fleet.aggregator.fleet if home.offer]
    homes += [flexibility(offer, offer.planned_kw[0], world.start) for offer in offers]

medians = []
for size in SIZES:
    seconds, zeros = [], np.zeros(HORIZON_SLOTS)
    for _ in range(REPEATS):
        began = time.perf_counter()
        allocation(homes[:size], Ask(zeros - np.inf, zeros + LIMIT_KW_A_HOME * size, zeros))
        seconds.append(time.perf_counter() - began)
    medians.append(float(np.median(seconds)))
    print(f"{size:4} homes: {medians[-1]:6.3f} s, {medians[-1] / medians[0]:6.1f} times the first")
