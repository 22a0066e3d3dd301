"""How near incentives come to their target at the meters, as the homes' records grow.

python benchmarks/incentive_aim.py [--homes 20] [--events 6]    # the homes of `study live-incentives`
"""

import argparse
from dataclasses import replace
from datetime import timedelta

from aggregator.fleet.broker import embedded_broker
from aggregator.programs.incentives.live.programme import Incentives
from aggregator.programs.incentives.live.records import IncentiveRequest
from aggregator.programs.incentives.live.rounds import Standing
from edge_agent.home.tariff import Tariff
from fleet_sim.populations.generated import GeneratedHomes
from fleet_sim.simulation.lockstep import lockstep
from fleet_sim.simulation.scenario import Scenario, generated_world
from fleet_sim.studies.incentives.live.study import QUIET_DAYS, RULES
from fleet_sim.studies.live_prices.world import FIRST_DAY, ZONE, SimulatedMarket

HOURS = 2


def main(homes: int, events: int, seed: int) -> None:
    """One event on each working day, from 18:00."""
    days = [day for day in range(QUIET_DAYS, 99) if (FIRST_DAY + timedelta(day)).weekday() < 5][:events]
    population, tariff = GeneratedHomes(kind="generated", count=homes), Tariff(import_fee=0.17)
    scenario = Scenario(
        timezone=ZONE.key, start=FIRST_DAY, days=days[-1] + 1, history_days=0, homes=population, tariff=tariff
    )
    world = replace(generated_world(scenario, seed), cycle_seconds=300)
    with embedded_broker() as broker, lockstep(world, broker, SimulatedMarket(seed), rules=RULES) as fleet:
        assert fleet.aggregator is not None
        incentives, books = fleet.aggregator.programmes.of(Incentives), fleet.aggregator.store.books
        for start in (scenario.moment(day) + timedelta(hours=18) for day in days):
            request = IncentiveRequest(
                start=start, minutes=60 * HOURS, target_kw=homes / 2, rate_range=(0.01, 0.2), slope_range=(0, 0.02)
            )
            event = incentives.events[incentives.submit(request, fleet.now)]
            fleet.run_until(start)
            pledged_kw = sum(party.pledged_kw for party in event.parties.values())
            expected_kw = Standing(event.record, event.parties).expected_kw
            fleet.run_until(start + timedelta(hours=HOURS + 1))
            kwh = sum(each.delivered_kwh or 0 for each in books.payments_in(incentives.name, [str(event.id)]))
            figures = f"pledged {pledged_kw:.1f}, expected {expected_kw:.1f}, delivered {kwh / HOURS:.1f}"
            print(f"event {event.id}: target {request.target_kw:g} kW, {figures}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for flag, default in ("--homes", 20), ("--events", 6), ("--seed", 1):
        parser.add_argument(flag, type=int, default=default)
    main(**vars(parser.parse_args()))
