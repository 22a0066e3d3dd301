"""What an operator asks for, by flags or through the API. docs/incentives.md describes each."""

from typing import Annotated

from pydantic import AfterValidator, Field

from aggregator.programs.incentives.methods import Method, Offers
from hearth_runtime.settings import Section, rising
from protocol.incentives.messages import Rate

Range = Annotated[tuple[Rate, Rate], AfterValidator(rising)]


class Terms(Section):
    target_kw: float = Field(gt=0, le=1e9)
    rate_range: Range
    slope_range: Range = 0.0, 0.0
    offers: Offers = Offers.COMMON
    method: Method = Method.GRID
    confidence: float = Field(0.5, ge=0.5, le=0.999)
    budget: float | None = Field(None, gt=0, le=1e15)
