"""How far the decomposed split is from the exact one, and how its time and memory grow with the fleet."""

import argparse
import time
import tracemalloc
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from varied_offers import gateway_offers, varied_fleet

from aggregator.fleet.outlook import HORIZON_SLOTS
from aggregator.programs.dispatch import effects, exact
from aggregator.programs.dispatch.allocation import Allocation, Ask, HomeFlex, plans_fit
from aggregator.programs.dispatch.decomposed.method import SAMPLED_HOMES, decomposed_allocation
from aggregator.programs.dispatch.exact import exact_allocation
from aggregator.programs.dispatch.flex import planned_grid_kw
from aggregator.programs.dispatch.tree import AskTree
from hearth_runtime.slots import SLOT_HOURS, Floats
from sparse_lp.solver import SolverError

LIMIT_KW_A_HOME = 1.7
GROUPED_HOMES, GROUPS = 10_000, 100
REQUESTS = "limit", "reserve", "target", "price", "too-low", "too-high"


def request(kind: str, homes: Sequence[HomeFlex]) -> Ask:
    slots, count = np.arange(HORIZON_SLOTS), len(homes)
    zeros, free = np.zeros(HORIZON_SLOTS), np.full(HORIZON_SLOTS, np.inf)
    planned_kw = planned_grid_kw(homes, HORIZON_SLOTS).sum(axis=0)
    target_kw = (planned_kw + planned_kw.mean()) / 2
    return {
        "limit": Ask(-free, zeros + LIMIT_KW_A_HOME * count, zeros),
        "reserve": Ask(-free, zeros + 1.4 * count, zeros + 0.05 * count),
        "target": Ask(target_kw, target_kw, zeros),
        "price": Ask(-free, zeros + 2.5 * count, zeros, 0.1 + 0.1 * np.cos(slots / 10)),
        "too-low": Ask(-free, np.where((slots >= 16) & (slots < 40), -0.5 * count, np.inf), zeros),
        "too-high": Ask(np.where(slots < 24, 5.0 * count, -np.inf), free, zeros),
    }[kind]


def in_groups(homes: Sequence[HomeFlex], kind: str, count: int, is_nested: bool) -> tuple[list[HomeFlex], Ask]:
    """Each group has the request's kind for its own homes. Nested, the fleet has a tighter limit over them."""
    homes = [replace(home, group=1 + at % count) for at, home in enumerate(homes)]
    subgroups = [(0, request(kind, homes[at::count])) for at in range(count)]
    fleet = request("limit", homes)
    return homes, replace(fleet, max_kw=fleet.max_kw * (0.97 if is_nested else np.inf), subgroups=subgroups)


def miss_kwh(homes: Sequence[HomeFlex], ask: Ask, found: Allocation) -> float:
    tree = AskTree(ask)
    return float(np.abs(tree.miss_kw(tree.totals(homes, found.grid_kw))).sum() * SLOT_HOURS)


def planned_bill(homes: Sequence[HomeFlex]) -> float:
    def bill(home: HomeFlex, kw: Floats) -> float:
        return float(np.where(kw > 0, home.import_price, np.minimum(home.export_price, home.import_price)) @ kw)

    return sum(bill(home, home.planned_kw) for home in homes) * SLOT_HOURS


def compare(label: str, kind: str, homes: Sequence[HomeFlex], ask: Ask, sampled_homes: int = SAMPLED_HOMES) -> None:
    began = time.process_time()
    outcome, seconds = decomposed_allocation(homes, ask, sampled_homes), time.process_time() - began
    try:
        reference, exact_seconds = exact_allocation(homes, ask), time.process_time() - began - seconds
    except SolverError:
        missed = f"miss {miss_kwh(homes, ask, outcome.allocation):.3f} kWh after {outcome.steps} steps"
        print(f"{len(homes):5} {label:8}{kind:9}  {missed}; the exact method finds no answer", flush=True)
        return
    paying = AskTree(ask).priced(homes)
    least, cost = (effects.added_cost(paying, found) for found in (reference, outcome.allocation))
    print(
        f"{len(homes):5} {label:8}{kind:9}{least:10.2f}{(cost - least) / abs(least):+10.2%}"
        f"{(cost - least) / (planned_bill(paying) + least):+10.3%}{miss_kwh(homes, ask, outcome.allocation):11.3f}"
        f"{miss_kwh(homes, ask, reference):11.3f}{outcome.steps:6}{seconds:7.1f}{exact_seconds:8.1f}",
        flush=True,
    )


def measure(homes: Sequence[HomeFlex], ask: Ask, traces_memory: bool) -> tuple[float, float, float]:
    """Seconds, processor seconds and megabytes. Memory has a run of its own, since tracing it takes time."""
    began, cpu_began = time.perf_counter(), time.process_time()
    assert not plans_fit(homes, ask)
    outcome = decomposed_allocation(homes, ask)
    seconds, cpu_seconds = time.perf_counter() - began, time.process_time() - cpu_began
    cost, _ = effects.added_cost(homes, outcome.allocation), effects.warmth_used(homes, outcome.allocation)
    effects_seconds, megabytes = time.process_time() - cpu_began - cpu_seconds, np.nan
    if traces_memory:
        tracemalloc.start()
        decomposed_allocation(homes, ask)
        megabytes = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    print(
        f"{len(homes):7} homes: {seconds:.1f} s ({cpu_seconds:.1f} s of processor), {megabytes:.0f} MB, "
        f"{outcome.steps} steps, added cost {cost:.2f}, proven gap {outcome.gap / abs(cost):.2%}, "
        f"miss {miss_kwh(homes, ask, outcome.allocation):.3f} kWh, effects {effects_seconds:.1f} s",
        flush=True,
    )
    return seconds, cpu_seconds, megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--offers", type=Path, help="a file in which to keep the gateways' offers between runs")
    parser.add_argument("--requests", nargs="*", choices=REQUESTS, default=REQUESTS, help="compared at 200 homes")
    parser.add_argument("--exact-sizes", nargs="*", type=int, default=[500], help="further sizes to compare")
    parser.add_argument("--sizes", nargs="*", type=int, default=[1000, 10_000, 100_000])
    parser.add_argument("--timed-request", choices=REQUESTS, default="limit")
    parser.add_argument("--no-memory", action="store_true")
    options = parser.parse_args()
    originals, exact.SOLVER_SECONDS = gateway_offers(options.offers), 3600
    if options.requests or options.exact_sizes:
        print("homes offers  request  added cost   its gap whole gap   miss kWh exact miss steps  cpu s exact s")
    if options.requests:
        homes = varied_fleet(originals, 200, 1, exact_allocation)
        compare("real", "limit", originals, request("limit", originals))
        for kind in options.requests:
            compare("varied", kind, homes, request(kind, homes))
        for count, is_nested in (2, False), (10, False), (10, True):
            compare(f"in {count}", "nested" if is_nested else "limit", *in_groups(homes, "limit", count, is_nested))
    for size in options.exact_sizes:
        homes = varied_fleet(originals, size, size, lambda *problem: decomposed_allocation(*problem).allocation)
        # With the slope from a part of the homes, as in a large fleet.
        compare("sampled", "limit", homes, request("limit", homes), size // 4)
    before = None
    for size in options.sizes:
        homes = varied_fleet(originals, size, size, lambda *problem: decomposed_allocation(*problem).allocation)
        figures = np.array(measure(homes, request(options.timed_request, homes), not options.no_memory))
        if before is not None:
            print("{:15}{:.1f} times the time, {:.1f} the processor's, {:.1f} the memory".format("", *figures / before))
        before = figures
        for is_nested in (False, True) if size == GROUPED_HOMES else ():
            grouped = measure(*in_groups(homes, options.timed_request, GROUPS, is_nested), not options.no_memory)
            how = f"in {GROUPS} groups{', and a limit over them' if is_nested else ''}:"
            print(
                "{:15}{} {:.1f} times the time, {:.1f} the processor's, {:.1f} the memory".format(
                    "", how, *grouped / figures
                )
            )


if __name__ == "__main__":
    main()
