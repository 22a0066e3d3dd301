"""Each kind of work that splits by home, small, as a function from a cluster to its results. And ways to harm it."""

import operator
import os
import signal
import time
from concurrent.futures import Executor
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np

SMALL_SHARDS = {
    "aggregator.programs.dispatch.learned.groups.SHARD_ROWS": 16,
    "aggregator.programs.incentives.learned.SHARD_BATCHES": 1,
    "aggregator.programs.pricing.bundle.SHARD_BATCHES": 1,
    "aggregator.programs.pricing.training.per_home.SHARD_HOMES": 2,
}
CHP = {
    "conditions": {"heat_gain": [0.07], "ramp_loss": [0], "demand": [0.03], "leak": [0], "start_below": [0]}
    | {"stop_above": [1], "min_store": [0.1], "max_store": [0.9], "min_on_slots": [4], "min_off_slots": [2]},
    "ratings_kw": {"rated_kw": 1.5},
}

# Each imports what it needs when called, so that a worker that only runs `attempt` starts quickly.


@cache
def large_event():
    """Two shards of the full size, in which a product's last digit could depend on the number of threads."""
    from aggregator.programs.load_control.shards import SHARD_UNITS
    from fleet_sim.studies.load_control import paper

    event = paper.afternoon(2 * SHARD_UNITS, np.random.default_rng(1))
    return event.asking(0.7 * SHARD_UNITS * event.shed_kw)


def load_control(cluster):
    from aggregator.programs.load_control import stack_method

    result = stack_method.schedule(large_event(), cluster).schedule
    return [result.on, result.power_kw, result.end.air_c]


def profiles(cluster):
    from aggregator.programs.dispatch.allocation import Ask, HomeFlex
    from aggregator.programs.dispatch.learned.groups import Member, grouped
    from aggregator.programs.dispatch.learned.search import split
    from edge_agent.programs.dispatch.description import starter_model
    from protocol.messages import LearnedDevice

    model, ones, members = starter_model("chp"), np.ones(24), []
    for at, store in enumerate(np.linspace(0.3, 0.7, 12)):
        state = {"store": store, "on": 0, "slots_since_switch": 12}
        members.append(Member(at, "chp", model, LearnedDevice(**CHP, state=state, model=model.id, planned_kw=[0] * 24)))
    homes = [HomeFlex(0 * ones, -9 * ones, 9 * ones, 0.3 * ones, 0.3 * ones, []) for _ in members]
    target_kw = -7.7 + 4 * np.sin(np.arange(24) / 5)
    found = split(homes, grouped(members, 96), Ask(target_kw, target_kw, 0 * ones), np.random.default_rng(1), cluster)
    return [found.grid_kw, *(each["chp"] for each in found.profiles_kw)]


def per_home_response(cluster, steps=5):
    from aggregator.programs.pricing.training.training import Hyperparameters, Network, learn
    from tests.support.heaters import NOW, history

    return learn(history(9), ZoneInfo("UTC"), Hyperparameters(Network.PER_HOME, steps), None, NOW, cluster=cluster)[0]


def training(cluster):
    from aggregator.programs.pricing.training import per_home
    from aggregator.programs.pricing.training.dataset import TrainingSet
    from tests.support.heaters import history

    return [
        per_home.fit(TrainingSet(history(9), ZoneInfo("UTC")), 5, np.random.default_rng(1), lambda _: None, cluster)[1]
    ]


@cache
def price_model():
    from aggregator.compute.workers import IN_PROCESS

    return per_home_response(IN_PROCESS)


def price_curves(cluster):
    from tests.support.heaters import history

    homes = price_model().on(cluster).anticipate(history(9), 200, 3)
    return [homes.home_kw(np.random.default_rng(1).uniform(0.1, 0.3, (200, 3)))]


@cache
def incentive_model():
    from fleet_sim.studies.incentives import history
    from fleet_sim.studies.incentives.responders import StubbornHomes
    from fleet_sim.studies.incentives.study import learned_from, names_of

    homes = StubbornHomes.draw(12, rng := np.random.default_rng(1))
    past = history.trial(homes, history.scattered(history.FIRST_DAY, 30, homes.usual_kw, rng), rng)
    return learned_from(past, seed=1, steps=5), names_of(12), past


def incentive_curves(cluster):
    learned, names, past = incentive_model()
    return list(learned.on(cluster).response(names, past)(*np.random.default_rng(1).uniform(0, 9, (2, 12, 400))))


def attempt(folder, number, harm, job, *arguments):
    """Notes which worker ran the job. In the first attempt, `harm` comes between the work and its answer."""
    note = Path(folder, f"{number}.attempts")
    is_first, result = not note.exists(), job(*arguments)
    with note.open("a") as file:
        print(os.getpid(), os.getppid(), file=file)
    if is_first and harm:
        harm()
    return result


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def linger():
    time.sleep(600)


class Harmed(Executor):
    """Its second job is harmed."""

    def __init__(self, cluster, folder, harm=die):
        self.cluster, self.folder, self.harm, self.jobs = cluster, folder, harm, 0

    def submit(self, job, /, *arguments):
        self.jobs += 1
        return self.cluster.submit(attempt, self.folder, self.jobs, self.jobs == 2 and self.harm, job, *arguments)

    def attempts(self, number=2):
        return attempts(self.folder, number)


def attempts(folder, number):
    """The worker and the raylet of each."""
    note = folder / f"{number}.attempts"
    return [tuple(map(int, line.split())) for line in note.read_text().splitlines()] if note.exists() else []


def is_alive(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


def assert_equal(results, expected):
    assert len(results) == len(expected) > 0
    for result, each in zip(results, expected, strict=True):
        assert np.array_equal(result, each)


def own_and_shards_workers(cluster):
    return os.getpid(), list(cluster.map(operator.call, [os.getpid] * 2))
