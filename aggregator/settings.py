"""The aggregator's settings file. docs/aggregator.md describes each key."""

import ssl
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from aggregator.compute.cluster.settings import RaySettings
from aggregator.fleet.alarms import AlarmSettings
from aggregator.fleet.groups import FLEET, MOST_GROUPS, GroupName, checked_tree
from aggregator.fleet.ingest_settings import IngestSettings
from aggregator.fleet.market import MarketSettings
from aggregator.fleet.membership.settings import HomeLimits, Host, Network, Port
from aggregator.fleet.meter_feed import MeteredGroup
from aggregator.openadr.settings import OpenAdrSettings
from aggregator.programs.bidding.programme import BidTerms
from aggregator.programs.load_control.live.supplier import ShedTerms
from aggregator.programs.pricing.terms import FleetPricing, RetailPricing
from aggregator.settlement.retention import Retention
from aggregator.settlement.rules import Rules
from aggregator.store.location import StoreSettings
from hearth_runtime.errors import InputError
from hearth_runtime.settings import HttpUrl, Section, SettingsPath

SETTINGS_FILE = "aggregator.toml"


class BidSettings(BidTerms, ShedTerms):
    pass


class ConsoleSettings(Section):
    url: HttpUrl | None = None
    certificate: SettingsPath | None = None
    key: SettingsPath | None = None
    listen: Host | None = None
    port: Port = 8443

    @model_validator(mode="after")
    def _has_tls_to_listen(self) -> Self:
        if {"certificate", "key", "listen", "port"} & self.model_fields_set and not (self.certificate and self.key):
            raise ValueError("to listen beyond loopback, the console needs both certificate and key")
        if self.certificate and self.url is None:
            raise ValueError('add url, the address that people open, such as "https://grid.example.org:8443"')
        return self

    def tls(self, folder: Path) -> ssl.SSLContext | None:
        if self.certificate is None or self.key is None:
            return None
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
        certificate, key = (folder / path.expanduser() for path in (self.certificate, self.key))
        try:
            context.load_cert_chain(certificate, key, password="")
        except OSError as error:
            cause = "they must be PEM files that belong together, with no passphrase"
            cause = cause if isinstance(error, ssl.SSLError) else str(error.strerror)
            raise InputError(f"[console]: cannot use {certificate} and {key}: {cause}") from error
        return context


class AggregatorSettings(MarketSettings):
    groups: dict[GroupName, MeteredGroup] = Field({}, max_length=MOST_GROUPS)
    alarms: AlarmSettings = AlarmSettings()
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

    @field_validator("groups")
    @classmethod
    def _form_a_tree(cls, groups: dict[str, MeteredGroup]) -> dict[str, MeteredGroup]:
        if FLEET in groups and groups[FLEET].meter:
            raise ValueError("the fleet has no meter of its own. Give the meter to a group")
        return checked_tree(groups)

    @model_validator(mode="after")
    def _knows_the_utilitys_groups(self) -> Self:
        for group in self.openadr.groups.values() if self.openadr else ():
            if group != FLEET and group not in self.groups:
                raise ValueError(f"openadr.groups names the group {group!r}, which is not in [groups]")
        return self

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
