"""The aggregator's settings file. docs/aggregator.md describes each key."""

from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from aggregator.compute.cluster.settings import RaySettings
from aggregator.fleet.ingest_settings import IngestSettings
from aggregator.fleet.market import MarketSettings
from aggregator.fleet.membership.settings import HomeLimits, Network
from aggregator.openadr.settings import OpenAdrSettings
from aggregator.programs.load_control.live.bidding import BidSettings
from aggregator.programs.pricing.terms import FleetPricing, RetailPricing
from aggregator.settings.console import ConsoleSettings
from aggregator.settlement.retention import Retention
from aggregator.settlement.rules import Rules
from aggregator.store.location import StoreSettings

SETTINGS_FILE = "aggregator.toml"


class AggregatorSettings(MarketSettings):
    bids: BidSettings | None = None
    pricing: Annotated[FleetPricing | RetailPricing, Field(discriminator="programme")] | None = None
    openadr: OpenAdrSettings | None = None
    settlement: Rules = Rules()
    console: ConsoleSettings = ConsoleSettings()
    network: Network | None = None
    homes: HomeLimits = HomeLimits()
    retention: Retention = Retention()
    store: StoreSettings = StoreSettings()
    ingest: IngestSettings = IngestSettings()
    ray: RaySettings | None = None

    @field_validator("pricing", mode="before")
    @classmethod
    def _fleet_unless_named(cls, table: Any) -> Any:
        return {"programme": "fleet"} | table if isinstance(table, dict) else table

    @model_validator(mode="after")
    def _has_wholesale_prices(self) -> Self:
        if self.pricing is not None and self.prices is None:
            raise ValueError("[pricing] marks up the wholesale price. Add [prices], with a feed or a file")
        return self

    @model_validator(mode="after")
    def _keeps_what_baselines_need(self) -> Self:
        needed = self.settlement.look_back_days + 10
        for key in "readings_days", "roll_up_days":
            if (getattr(self.retention, key) or needed) < needed:
                raise ValueError(f"retention.{key} must be {needed} or more, for settlement.look_back_days")
        return self

    @model_validator(mode="after")
    def _can_share_its_store(self) -> Self:
        if self.ingest.workers and self.store.url is None:
            raise ValueError("[ingest] workers write to PostgreSQL. Add [store] with its url")
        return self
