"""Q-learning beside the exact optimum, and what the weight between retailer and customer does."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from aggregator.cli.pricing.retail import PAPER_WEIGHT, paper_menu
from aggregator.programs.pricing.retail.methods import enumerate_levels, q_learning
from aggregator.programs.pricing.retail.model import Customers, Menu
from fleet_sim.households.elastic import draw_customers, wholesale_cents
from hearth_runtime.slots import Floats

EXACT, Q_LEARNING, FLAT, WORST = "exact", "Q-learning", "best single markup", "worst allowed prices"
WEIGHTS = np.linspace(0, 1, 21)
_JUDGED_EVERY = 10


class Played(NamedTuple):
    prices: Floats
    load_kw: Floats
    reward: float
    profit: float
    customer_cost: float
    outside_bounds: int


@dataclass(frozen=True)
class Study:
    seed: int
    customers: Customers
    wholesale: Floats
    played: dict[str, Played]
    progress: dict[int, tuple[float, float]]
    """By episode: the share of the prices that are the exact ones, and the mean of the first hour's best values."""
    sweep: list[Played]

    def share(self, method: str) -> float:
        worst = self.played[WORST].reward
        return (self.played[method].reward - worst) / (self.played[EXACT].reward - worst)

    def figures(self) -> dict[str, Any]:
        return {
            "seed": self.seed,
            "customers": len(self.customers.alpha),
            "q_learning_share": round(self.share(Q_LEARNING), 6),
            "single_markup_share": round(self.share(FLAT), 4),
            "episodes": max(self.progress),
            "outside_bounds": self.played[Q_LEARNING].outside_bounds,
        }


def run_study(count: int, seed: int) -> Study:
    rng = np.random.default_rng(seed)
    customers, menu = draw_customers(count, rng), paper_menu(wholesale_cents(), PAPER_WEIGHT)
    exact, progress = enumerate_levels(customers, menu), {}
    for episode, table in enumerate(q_learning(customers, menu, rng), start=1):
        if episode % _JUDGED_EVERY == 0:
            progress[episode] = float((table.best == exact).mean()), float(table.values[:, 0].max(axis=1).mean())
    markups = [_played(customers, menu, markup * menu.wholesale) for markup in np.linspace(1, 3, 201)]
    played = {
        EXACT: _played(customers, menu, menu.at(exact)),
        Q_LEARNING: _played(customers, menu, menu.at(table.best)),
        FLAT: max(
            (each for each in markups if each.prices.max() <= menu.prices.max()),
            key=lambda each: (-each.outside_bounds, each.reward),
        ),
        WORST: _played(customers, menu, menu.at(enumerate_levels(customers, menu, worst=True))),
    }
    menus = [replace(menu, weight=weight) for weight in WEIGHTS]
    sweep = [_played(customers, each, each.at(enumerate_levels(customers, each))) for each in menus]
    return Study(seed, customers, menu.wholesale, played, progress, sweep)


def _played(customers: Customers, menu: Menu, prices: Floats) -> Played:
    answer, reward = menu.tried(customers, prices)
    profit = (prices - menu.wholesale) * answer.load_kw
    cost = prices * answer.load_kw + customers.dissatisfaction(answer.reduction_kw)
    outside = int((answer.miss > 0).sum())
    return Played(prices, answer.load_kw, float(reward.sum()), float(profit.sum()), float(cost.sum()), outside)
