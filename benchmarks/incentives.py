"""The default search for offers as a ratio to the particle swarm, on the same model, and offers for 10,000 homes."""

import time

import numpy as np

from aggregator.programs.incentives.decision import Terms, decide
from aggregator.programs.incentives.methods import Method, Offers
from fleet_sim.studies.incentives import history
from fleet_sim.studies.incentives.responders import StubbornHomes
from fleet_sim.studies.incentives.study import learned_from, names_of
from protocol.incentives.messages import REMEMBERED_EVENTS

HOMES, MANY, TRIAL, EVENTS = 100, 10_000, 240, 20
rng = np.random.default_rng(1)
homes = StubbornHomes.draw(HOMES, rng)
occasions = history.scattered(history.FIRST_DAY, TRIAL + EVENTS, homes.usual_kw, rng)
past = history.trial(homes, occasions[:TRIAL], rng)
learned, recent = learned_from(past, seed=1), past.take(steps=slice(-REMEMBERED_EVENTS, None))


def offered(count: int, offers: Offers, method: Method, events: int) -> np.ndarray:
    """The mean seconds, expected kW and cost. A larger fleet repeats the learned homes, each run on its own."""
    rows, found = np.arange(count) % HOMES, []
    terms = Terms(target_kw=count, rate_range=history.RATES, slope_range=history.SLOPES, offers=offers, method=method)
    for occasion in occasions[TRIAL:][:events]:
        known, began = recent.then(history.row_of(occasion, np.nan, np.nan, np.nan)).take(rows), time.thread_time()
        decision = decide(terms, learned.response(names_of(HOMES) * (count // HOMES), known), learned.manifest, 1)
        found.append((time.thread_time() - began, decision.expected_kw.sum(), decision.cost))
    return np.asarray(np.mean(found, axis=0))


for kind in Offers:
    default, swarm = (offered(HOMES, kind, method, EVENTS) for method in (Method.GRID, Method.PSO))
    print(
        f"{HOMES} homes, {kind} offers: default {default[0]:.3f} s, {swarm[0] / default[0]:.1f} times faster than the "
        f"swarm, at {default[2] / swarm[2]:.4f} of its cost, for {default[1]:.2f} and {swarm[1]:.2f} kW"
    )
    print(f"{MANY:,} homes, {kind} offers: default {offered(MANY, kind, Method.GRID, 1)[0]:.1f} s")
