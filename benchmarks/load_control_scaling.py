"""How the time to schedule a two-hour shed, and its two-hour recovery, grows with the fleet."""

import time

import numpy as np

from aggregator.programs.load_control import stack_method
from fleet_sim.studies.load_control import paper

SIZES, REPEATS = (1_000, 10_000, 100_000), 3
SHARES_OF_CAPACITY = 0.7, 0.98

sample = paper.afternoon(SIZES[1], np.random.default_rng(1))
capacity_kw_a_home = stack_method.capacity(sample).schedule.event.shed_kw / SIZES[1]
firsts: dict[float, float] = {}
for size in SIZES:
    fleet = paper.afternoon(size, np.random.default_rng(1))
    for share in SHARES_OF_CAPACITY:
        seconds = []
        for _ in range(REPEATS):
            event, began = fleet.asking(share * size * capacity_kw_a_home), time.perf_counter()
            result = stack_method.schedule(event).schedule
            seconds.append(time.perf_counter() - began)
        median, error = np.median(seconds), np.nanmean(np.abs(result.delivered_kw / event.shed_kw - 1))
        growth = median / firsts.setdefault(share, median)
        print(
            f"{size:7} homes, {share:.0%} of capacity: {median:6.3f} s, {growth:5.1f} times the first, {error:.3%} off"
        )
