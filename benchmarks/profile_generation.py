"""Day-long profiles in one batch, as a ratio to stepping the same models one profile at a time in the same run."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from edge_agent.programs.dispatch.description import starter_model
from fleet_sim.studies.flexibility import demand
from fleet_sim.studies.flexibility.paper import HOMES, Homes
from hearth_runtime.slots import SLOTS_A_DAY
from protocol.models.devices.batch import Batch
from protocol.models.devices.model import DeviceModel
from protocol.models.devices.policies import uniformly
from protocol.models.devices.profiles import generate

ONE_AT_A_TIME, BATCHED, FLEET, REPEATS = 50, 1000, 10_000, 5
rng = np.random.default_rng(1)


def one_at_a_time(model: DeviceModel, batch: Batch) -> None:
    """A lean loop: two inferences, one choice and the state mapping in each step, and no bookkeeping."""
    for state, conditions in zip(batch.state, batch.conditions, strict=True):
        for slot_conditions in conditions:
            inputs = np.concatenate([state, slot_conditions])[None]
            log_odds = model.rate(inputs + model.ranges.buffer)[0]
            accepted = np.flatnonzero(log_odds >= model.least_log_odds)
            action = accepted[int(rng.random() * len(accepted))] if len(accepted) else log_odds.argmax()
            state = model.ranges.snap(model.estimate(inputs, np.array([action])))[0]


def seconds(run: Callable[[], object]) -> float:
    began = time.thread_time()
    run()
    return time.thread_time() - began


print(f"{'home':9} {'one at a time':>14} {'batched':>9} {'ratio':>6} {f'{FLEET:,} homes':>13}")
for name in HOMES:
    model, seasons = starter_model(name), rng.integers(len(demand.DAILY_KWH), size=FLEET)
    homes = Homes.drawn(name, seasons, demand.sampled_kw(demand.generated_kw(rng), seasons, rng), rng)
    fleet = Batch.of(model.manifest, homes.situations(most_dwell=12), SLOTS_A_DAY)
    single = partial(one_at_a_time, model, fleet.take(slice(ONE_AT_A_TIME)))
    batched = partial(generate, model, fleet.take(slice(BATCHED)), uniformly(rng), backs_out=False)
    timings = [(seconds(single) / ONE_AT_A_TIME, seconds(batched) / BATCHED) for _ in range(REPEATS)]
    single_ms, batched_ms = 1000 * np.median(timings, axis=0)
    fleet_seconds = seconds(partial(generate, model, fleet, uniformly(rng)))
    print(f"{name:9} {single_ms:11.2f} ms {batched_ms:6.3f} ms {single_ms / batched_ms:6.1f} {fleet_seconds:11.1f} s")
print("The fleet's time is on one core, and includes backing out of dead ends.")
