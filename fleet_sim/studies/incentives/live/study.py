"""Four quiet days make the baselines. On the fifth a reduction is bought, metered, settled and stated."""

from dataclasses import dataclass, replace
from datetime import timedelta
from decimal import Decimal
from typing import Any

import numpy as np

from aggregator.fleet.broker import embedded_broker
from aggregator.programs.incentives.live.programme import Incentives
from aggregator.programs.incentives.live.records import IncentiveRecord, IncentiveRequest, Party
from aggregator.settlement.rules import Baseline, DayCounts, Rules, TenInTen
from edge_agent.home.tariff import Tariff
from edge_agent.programs.statement import kept_statement
from edge_agent.snapshot import GRID
from fleet_sim.populations.generated import GeneratedHomes
from fleet_sim.simulation.lockstep import lockstep
from fleet_sim.simulation.scenario import Scenario, generated_world
from fleet_sim.studies.live_prices.world import FIRST_DAY, ZONE, SimulatedMarket
from fleet_sim.support.terminal import AddBar
from hearth_runtime.slots import SLOTS_A_DAY, Floats

QUIET_DAYS, EVENT, ADJUSTED = 4, slice(72, 80), slice(47, 59)
"""Slots of the day. The adjustment ends before the offer, which goes out three hours ahead."""
RULES = Rules(
    baseline=Baseline.TEN_IN_TEN, ten_in_ten=TenInTen(working=DayCounts(latest=10, highest=10, fewest=QUIET_DAYS))
)
_HOURS, _CYCLE_SECONDS = (EVENT.stop - EVENT.start) / 4, 300


@dataclass(frozen=True)
class Study:
    seed: int
    record: IncentiveRecord
    pledged_kw: float
    """At the start."""
    parties: dict[str, Party]
    grid_kw: Floats
    """By home, day and slot, from each gateway's own store."""
    booked: list[Decimal]
    stated: list[Decimal]
    """Each home's balance: in the ledger, and as its gateway has it."""
    broken_limits: int

    @property
    def accepted(self) -> np.ndarray:
        return np.array([bool(party.pledge and party.pledge.status == "accepted") for party in self.parties.values()])

    @property
    def reduction_kw(self) -> Floats:
        """Worked out here from the readings, with none of settlement's code."""
        usual_kw, today_kw = self.grid_kw[:, :QUIET_DAYS].mean(axis=1), self.grid_kw[:, QUIET_DAYS]
        usual_before_kw, baseline_kw = usual_kw[:, ADJUSTED].mean(axis=1), usual_kw[:, EVENT].mean(axis=1)
        ratio = np.where(usual_before_kw < 0.05, 1, today_kw[:, ADJUSTED].mean(axis=1) / usual_before_kw)
        return np.asarray(baseline_kw + (ratio.clip(0.8, 1.2) - 1) * abs(baseline_kw) - today_kw[:, EVENT].mean(axis=1))

    @property
    def owed(self) -> Floats:
        owed = np.zeros(len(self.parties))
        for home, (party, kw) in enumerate(zip(self.parties.values(), self.reduction_kw, strict=True)):
            if (offer := party.signal) and (pledge := party.pledge) and pledge.status == "accepted":
                paid_kw = np.clip(kw, 0, offer.most_kw)
                kept = np.clip(1 - (pledge.reduction_kw - kw) / max(pledge.moved_kw, 1e-6), 0, 1)
                owed[home] = max((offer.rate + offer.slope * paid_kw) * paid_kw * _HOURS, kept * pledge.cost)
        return owed

    def figures(self) -> dict[str, Any]:
        pledges = [party.pledge for party in self.parties.values() if party.pledge]
        figures = {
            "target_kw": self.record.request.target_kw,
            "pledged_kw": self.pledged_kw,
            "moved_kw": sum(pledge.moved_kw for pledge in pledges),
            "delivered_kw": self.reduction_kw[self.accepted].sum(),
            "stated_cost": sum(pledge.cost for pledge in pledges),
            "ledger_total": sum(self.booked),
            "independent_total": self.owed.sum(),
            "largest_difference": np.abs(self.owed - np.array(self.booked, float)).max(),
        }
        return {
            "seed": self.seed,
            "homes": len(self.parties),
            "accepted": int(self.accepted.sum()),
            "rounds": self.record.rounds,
            **{name: round(float(value), 4) for name, value in figures.items()},
            "statements_agree": self.stated == self.booked,
            "limit_violations": self.broken_limits,
        }


def run_study(homes: int, target_kw: float, seed: int, add_bar: AddBar) -> Study:
    population, tariff = GeneratedHomes(kind="generated", count=homes), Tariff(import_fee=0.17)
    # With no history, since that would be of homes that no gateway has steered.
    scenario = Scenario(
        timezone=ZONE.key, start=FIRST_DAY, days=QUIET_DAYS + 1, history_days=0, homes=population, tariff=tariff
    )
    world = replace(generated_world(scenario, seed), cycle_seconds=_CYCLE_SECONDS)
    start = scenario.moment(QUIET_DAYS) + timedelta(hours=EVENT.start / 4)
    request = IncentiveRequest(
        start=start, minutes=int(60 * _HOURS), target_kw=target_kw, rate_range=(0.01, 0.2), slope_range=(0, 0.02)
    )
    with embedded_broker() as broker, lockstep(world, broker, SimulatedMarket(seed), rules=RULES) as fleet:
        assert fleet.aggregator is not None
        incentives = fleet.aggregator.programmes.of(Incentives)
        on_cycle = add_bar("five days", (world.end - world.start) // fleet.cycle)
        event = incentives.events[incentives.submit(request, fleet.now)]
        fleet.run_until(start, on_cycle)
        pledged_kw = sum(party.pledged_kw for party in event.parties.values())
        fleet.run_until(world.end, on_cycle)
        grid_kw = np.array([store.slot_means_kw(GRID, world.slots.start, len(world.slots)) for store in fleet.stores])
        return Study(
            seed,
            event.record,
            pledged_kw,
            {home.name: event.parties.get(home.name, Party(0.0)) for home in world.dwellings},
            grid_kw.reshape(len(grid_kw), -1, SLOTS_A_DAY),
            [fleet.aggregator.settlement.books.balance(home.name) for home in world.dwellings],
            [kept.balance if (kept := kept_statement(store)) else Decimal(0) for store in fleet.stores],
            sum(int(truth.broke_limit.sum()) for truth in fleet.truths),
        )
