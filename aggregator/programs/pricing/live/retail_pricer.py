"""Prices by customer in the service. They are set a day ahead, and then stay."""

from collections.abc import Callable
from concurrent.futures import Executor, Future
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from aggregator.programs.pricing.fleet.problem import marked_up
from aggregator.programs.pricing.live.pricer import PAST_HOURS, Quote, Round
from aggregator.programs.pricing.retail.methods import RetailMethod, enumerate_levels
from aggregator.programs.pricing.retail.model import Customers, Menu, relative_rise
from aggregator.programs.pricing.retail.q_table import QTable
from aggregator.programs.pricing.terms import RetailPricing
from hearth_runtime.slots import Floats
from protocol.models.load_forecast import mean_of_known
from protocol.price_response.features import usual
from protocol.price_response.metered import Metered

_LEAST_RATE = 0.1
"""So the table follows a customer who changes."""


@dataclass(frozen=True)
class _Learned:
    rows: dict[str, int]
    table: QTable
    """The table has one more row, which has seen nothing, for new homes."""


class RetailPricer:
    def __init__(self, terms: RetailPricing, zone: ZoneInfo, workers: Executor) -> None:
        self._terms, self._zone, self._workers = terms, zone, workers
        self._markups = np.linspace(*terms.markup_range, terms.levels)
        self._learning: Future[_Learned] | None = None

    def study(self, history: Metered, wholesale: Floats, now: datetime) -> bool:
        if self._terms.method == RetailMethod.Q_LEARNING:
            self._learning = self._workers.submit(self._learn, history, wholesale)
        return True

    def reload(self) -> None:
        self._learning = None

    def quoting(self, round_: Round) -> Callable[[], Quote]:
        """The call may run in another thread."""
        return partial(self._quote, round_, self._learning)

    def _quote(self, round_: Round, learning: Future[_Learned] | None) -> Quote:
        metered, wholesale = round_.metered, round_.coming_wholesale
        coming, warnings = slice(PAST_HOURS, PAST_HOURS + len(wholesale)), list[str]()
        menu = Menu(wholesale, marked_up(wholesale, self._markups[:, None]), self._terms.weight)
        if learning is not None:
            learned = learning.result()
            chosen = learned.table.choose(self._terms.exploring_share, np.random.default_rng(round_.hour))
            prices = menu.at(
                chosen[[learned.rows.get(home, -1) for home in metered.homes]][:, self._hours(metered)[coming]]
            )
        else:
            highest = float(np.abs(menu.prices).max())
            rise = relative_rise(metered.price, round_.wholesale, highest)
            demand_kw = metered.load_kw / self._customers(metered, np.ones(rise.shape)).answer(rise).load_kw.clip(0.05)
            demand_kw = usual(demand_kw.clip(0), metered.steps_a_day)[:, coming]
            customers = self._customers(metered.span(coming.start, coming.stop), np.nan_to_num(demand_kw, nan=1.0))
            prices = menu.at(enumerate_levels(customers, menu))
            if missed := (menu.tried(customers, prices)[0].miss > 0).any(axis=1).sum():
                warnings.append(f"for {missed} homes, no price keeps the bounds on reduction, so the nearest is taken")
        published = metered.price[:, coming]
        return Quote(np.where(np.isnan(published), prices, published), tuple(warnings))

    def _hours(self, metered: Metered) -> np.ndarray:
        return (metered.local_seconds(self._zone) // 3600 % 24).astype(np.intp)

    def _customers(self, metered: Metered, demand_kw: Floats) -> Customers:
        homes, hours = [self._terms.customer(home) for home in metered.homes], self._hours(metered)
        keys = [(each.curtailable_share, each.alpha, each.beta, *each.reduction_range) for each in homes]
        share, *others = np.broadcast_to(np.array(keys).T[..., None], (5, *demand_kw.shape))
        elasticity = np.array([np.broadcast_to(each.elasticity or 0.0, 24)[hours] for each in homes])
        return Customers(demand_kw * (1 - share), demand_kw * share, elasticity, *others)

    def _learn(self, history: Metered, wholesale: Floats) -> _Learned:
        """Replays the ledger, so that a restart and late readings need no care.

        The price of one hour does not lead to the next state, so nothing is discounted.
        """
        homes, hours = len(history.homes), self._hours(history)
        table = QTable(homes + 1, np.ones((len(self._markups), 24), bool), discount=0.0, least_rate=_LEAST_RATE)
        size = np.where(np.abs(wholesale) > 1e-6, np.abs(wholesale), np.nan)
        markup = 1 + (history.price - wholesale) / size
        # A markup from other settings is no level of these.
        level = np.rint((markup - self._markups[0]) / max(self._markups[1] - self._markups[0], 1e-9))
        level = np.nan_to_num(level).clip(0, len(self._markups) - 1).astype(np.intp)
        load_kw = np.where(np.abs(self._markups[level] - markup) < 0.01, history.load_kw, np.nan)
        reduction_kw = np.maximum(_demand_kw(load_kw, level, hours) - load_kw, 0)
        dissatisfaction = self._customers(history, load_kw).dissatisfaction(reduction_kw)
        # Per unit of the wholesale price, so that dear days and cheap ones can be compared.
        rewards = (
            Menu(wholesale, np.zeros(0), self._terms.weight).reward(history.price, load_kw, dissatisfaction) / size
        )
        for day in np.split(np.arange(history.steps), np.flatnonzero(np.diff(hours) < 0) + 1):
            tried, seen = np.zeros((homes + 1, 24), np.intp), np.full((homes + 1, 24), np.nan)
            tried[:-1, hours[day]], seen[:-1, hours[day]] = level[:, day], rewards[:, day]
            table.learn(tried, seen)
        return _Learned({home: row for row, home in enumerate(history.homes)}, table)


def _demand_kw(load_kw: Floats, level: np.ndarray, hours: np.ndarray) -> Floats:
    """What each home draws at each hour of the day under the lowest markup that it has had then."""
    demand_kw = np.empty_like(load_kw)
    for hour in np.unique(hours):
        loads_kw, levels = load_kw[:, hours == hour], level[:, hours == hour]
        lowest = levels.min(axis=1, where=np.isfinite(loads_kw), initial=levels.max(), keepdims=True)
        demand_kw[:, hours == hour] = mean_of_known(np.where(levels == lowest, loads_kw, np.nan).T, 0.0)[:, None]
    return demand_kw
