"""The terms under which the fleet's prices are chosen."""

from typing import Annotated

from pydantic import AfterValidator, Field

from aggregator.programs.pricing.fleet.methods import Method
from hearth_runtime.settings import Section, rising

Markup = Annotated[float, Field(ge=0, le=100)]
MarkupRange = Annotated[tuple[Markup, Markup], AfterValidator(rising)]
Share = Annotated[float, Field(ge=0, le=1)]
Cost = Annotated[float, Field(ge=0, le=1e9)]


class FleetTerms(Section):
    markup_range: MarkupRange
    quadratic_cost: Cost = 0.0
    fixed_cost: Cost = 0.0
    load_limit_kw: float | None = Field(None, gt=0, le=1e9)
    revenue_cap: float | None = Field(None, gt=0, le=1e15)
    tolerance: Share = 0.0
    method: Method = Method.CLIMB

    @property
    def plain_markup(self) -> float:
        return sum(self.markup_range) / 2
