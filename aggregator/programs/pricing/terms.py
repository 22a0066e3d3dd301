"""What an operator sets, by flags or in `[pricing]`. docs/pricing.md describes each key."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from aggregator.programs.pricing.fleet.decision import Cost, FleetTerms, MarkupRange, Share
from aggregator.programs.pricing.retail.methods import RetailMethod
from aggregator.programs.pricing.training.training import Network
from hearth_runtime.settings import Section, SettingsPath, rising
from protocol.transport.topics import Name

DEFAULT_TOLERANCE = 0.02
"""Of the file command. The service has none unless it is set."""


ShareRange = Annotated[tuple[Share, Share], AfterValidator(rising)]
Elasticity = Annotated[float, Field(ge=-10, le=0)]


class FleetPricing(FleetTerms):
    programme: Literal["fleet"] = "fleet"
    window_hours: Literal[1, 2, 3, 4, 6, 8, 12] = 6
    notice_hours: int = Field(0, ge=0, le=23)
    trial_spread: Share = 0.0
    network: Network = Network.SHARED
    first_model: SettingsPath | None = None

    @field_validator("first_model")
    @classmethod
    def _beside_the_settings(cls, folder: Path | None, info: ValidationInfo) -> Path | None:
        return folder and Path((info.context or {}).get("folder", ""), folder.expanduser())

    @model_validator(mode="after")
    def _something_left_to_choose(self) -> Self:
        if self.notice_hours >= self.window_hours:
            raise ValueError("notice_hours must be less than window_hours")
        return self


class Customer(Section):
    curtailable_share: Share = 0.5
    elasticity: Elasticity | Annotated[tuple[Elasticity, ...], Field(min_length=24, max_length=24)] | None = None
    alpha: Cost = 0.0
    beta: Cost = 0.0
    reduction_range: ShareRange = 0.0, 1.0


class RetailPricing(Customer):
    programme: Literal["retail"]
    markup_range: MarkupRange
    weight: Share = 0.9
    levels: int = Field(6, ge=2, le=200)
    method: RetailMethod = RetailMethod.EXACT
    exploring_share: Share = 0.1
    customers: dict[Name, Customer] = Field({})

    @model_validator(mode="after")
    def _able_to_price(self) -> Self:
        if self.markup_range[0] < 1:
            raise ValueError("markup_range: a retail price is at least the wholesale price, so begin at 1 or more")
        if self.method == RetailMethod.EXACT and self.elasticity is None:
            raise ValueError('give elasticity, or set method = "q-learning" to learn from the meters')
        return self

    def customer(self, home: str) -> Customer:
        own = self.customers.get(home)
        return self if own is None else self.model_copy(update=own.model_dump(exclude_unset=True))
