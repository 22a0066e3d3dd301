"""What settlement repays each of the demo's homes, as a ratio to what the fleet's limit has really cost it."""

from datetime import timedelta
from pathlib import Path

import numpy as np

import fleet_sim
from aggregator.fleet.broker import embedded_broker
from aggregator.programs.dispatch.programme import Dispatch
from aggregator.programs.dispatch.requests import DispatchRequest
from fleet_sim.runs.results import Case
from fleet_sim.simulation.lockstep import lockstep
from fleet_sim.simulation.scenario import load_world

LIMIT_KW = 72
world = load_world(Path(fleet_sim.__file__).with_name("demo.toml"), None, seed=1)

with lockstep(world, None) as alone:
    alone.run_until(world.end)
with embedded_broker() as broker, lockstep(world, broker) as fleet:
    assert fleet.aggregator is not None
    fleet.aggregator.programmes.of(Dispatch).submit(DispatchRequest(limit_kw=LIMIT_KW, end=world.end), fleet.now)
    fleet.run_until(world.end)
    for gateway in fleet.gateways:
        gateway.cycle(world.end)
    fleet.converse()
    fleet.aggregator.settlement.step(world.end + timedelta(days=1))
    repaid = np.array([float(fleet.aggregator.settlement.books.balance(home.name)) for home in world.dwellings])

costs = np.array([[Case(world, [truth]).cost for truth in case.truths] for case in (fleet, alone)])
lost = costs[0] - costs[1]
print(f"the limit cost the homes {lost.sum():.2f}, and {repaid.sum() / lost.sum():.2f} times that is repaid")
for name, worse in ("before", lost), ("after", lost - repaid):
    print(f"{name} repayment, {(worse > 0.05).sum()} homes have lost over 0.05, and the worst {worse.max():.2f}")
