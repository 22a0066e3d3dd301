"""The paper's customers, and the reward that weighs the retailer's profit against what they pay and put up with."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from hearth_runtime.slots import Floats

# The paper divides by the wholesale price. Near zero, this share of the highest price stands in for it.
_LEAST_REFERENCE = 0.05


def relative_rise(prices: Floats, wholesale: Floats, highest_price: float) -> Floats:
    reference = np.maximum(np.abs(wholesale), max(_LEAST_REFERENCE * highest_price, 1e-9))
    return np.asarray(np.maximum(prices - wholesale, 0) / reference)


class Answer(NamedTuple):
    load_kw: Floats
    reduction_kw: Floats
    miss: Floats
    """How far the reduction is outside its bounds, as a share of the curtailable load."""


@dataclass(frozen=True)
class Customers:
    """Each by customer and step. Dissatisfaction with a reduction d is alpha/2 d² + beta d."""

    critical_kw: Floats
    curtailable_kw: Floats
    elasticity: Floats
    alpha: Floats
    beta: Floats
    min_reduction: Floats
    max_reduction: Floats

    def take(self, rows: slice) -> "Customers":
        return Customers(*(getattr(self, field.name)[rows] for field in fields(self)))

    def answer(self, rise: Floats) -> Answer:
        share = np.minimum(-self.elasticity * rise, 1)
        reduction_kw = self.curtailable_kw * share
        miss = np.maximum(np.maximum(self.min_reduction - share, share - self.max_reduction) - 1e-9, 0)
        return Answer(
            self.critical_kw + self.curtailable_kw - reduction_kw, reduction_kw, miss * (self.curtailable_kw > 0)
        )

    def dissatisfaction(self, reduction_kw: Floats) -> Floats:
        return (self.alpha / 2 * reduction_kw + self.beta) * reduction_kw


@dataclass(frozen=True)
class Menu:
    wholesale: Floats
    prices: Floats
    """By level and step, rising."""
    weight: float
    """Of the retailer's profit. The customer's cost has the rest."""

    @property
    def is_offered(self) -> np.ndarray:
        """By level and step. No price is below wholesale, unless all are."""
        offered = self.prices >= self.wholesale - 1e-9
        offered[-1] = True
        return np.asarray(offered)

    def rise(self, prices: Floats) -> Floats:
        return relative_rise(prices, self.wholesale, float(np.abs(self.prices).max()))

    def reward(self, prices: Floats, load_kw: Floats, dissatisfaction: Floats) -> Floats:
        """For an hour."""
        margin = self.weight * (prices - self.wholesale) - (1 - self.weight) * prices
        return margin * load_kw - (1 - self.weight) * dissatisfaction

    def tried(self, customers: Customers, prices: Floats) -> tuple[Answer, Floats]:
        answer = customers.answer(self.rise(prices))
        return answer, self.reward(prices, answer.load_kw, customers.dissatisfaction(answer.reduction_kw))

    def at(self, levels: np.ndarray) -> Floats:
        """`levels` is by customer and step."""
        return np.asarray(self.prices[levels, np.arange(len(self.wholesale))])
