"""The prices behind an entity of Home Assistant, from its attributes or from its integration's action."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, Literal

from pydantic import field_validator, model_validator

from energy_data.home_assistant import EntityId
from energy_data.sources.home_assistant import amber, price_actions, price_lists
from energy_data.sources.home_assistant_api import HomeAssistantApi, Origin
from energy_data.sources.replies import NotPublished, Reply, layout_of
from energy_data.sources.source import PriceSource, Wanted
from hearth_runtime.errors import InputError

_NORD_POOL_SENSOR = re.compile(r"sensor\.nord_pool_[a-z]{2,3}\d?_.+")
_OCTOPUS_RATES = re.compile(r"(.+)_(?:previous|current|next)_day_rates")
_OCTOPUS_SENSOR = re.compile(r"sensor\.(octopus_energy_electricity_.+)_current_rate")
_OCTOPUS_REFRESH_S = 40.0


class PriceEntity(PriceSource):
    source: Literal["home-assistant"]
    entity: EntityId
    unit: str | None = None
    includes_tax: bool = True
    title = "Home Assistant"
    tomorrow_from = None

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, unit: str) -> str:
        price_lists.scale_of(unit)
        return unit

    @model_validator(mode="before")
    @classmethod
    def _nord_pool_is_before_vat(cls, table: Any) -> Any:
        """A tax_rate is checked before Home Assistant is asked, so Nord Pool's sensors are known by their name."""
        is_nord_pool = isinstance(table, dict) and _NORD_POOL_SENSOR.fullmatch(str(table.get("entity")))
        return {"includes_tax": False} | table if is_nord_pool else table

    @property
    def taxed(self) -> bool:
        return self.includes_tax

    def fetch(self, wanted: Wanted) -> Iterator[Reply]:
        api = wanted.home_assistant
        assert api is not None
        with layout_of("Home Assistant"):
            if match := _OCTOPUS_RATES.fullmatch(self.entity):
                yield from self._octopus(match[1], api, wanted)
            elif match := _OCTOPUS_SENSOR.fullmatch(self.entity):
                yield from self._octopus(f"event.{match[1]}", api, wanted)
            elif amber.recognises(state := api.state(self.entity)):
                yield amber.read(state, api, wanted)
            elif reply := price_lists.read(state, wanted.zone, self.unit):
                yield reply
            else:
                yield from self._by_action(state, api, wanted)

    def _octopus(self, stem: str, api: HomeAssistantApi, wanted: Wanted) -> Iterator[Reply]:
        """Each day has an event, whose rates the integration rewrites as dispatches come and go."""

        def rates(day: str) -> Reply:
            state = api.state(entity := f"{stem}_{day}_day_rates")
            if (reply := price_lists.read(state, wanted.zone, self.unit)) is None:
                raise NotPublished(f"{entity} has no rates. Check its integration in Home Assistant")
            return replace(reply, refresh_s=_OCTOPUS_REFRESH_S)

        today, others = rates("current"), []
        for day in "previous", "next":
            with suppress(InputError):
                others.append(rates(day))
        # Today's come last, so that they replace those of an event that still holds the same day.
        yield from (*others, today)

    def _by_action(self, state: dict[str, Any], api: HomeAssistantApi, wanted: Wanted) -> Iterator[Reply]:
        unasked = ""
        try:
            origin = api.origin(self.entity)
        except InputError as error:
            origin, unasked = Origin(), f". Its integration could not be looked up: {error}"
        if origin.integration == "nordpool":
            if self.taxed:
                raise InputError(f"{self.entity} has Nord Pool's prices, before VAT. Set includes_tax = false")
            yield from price_actions.nord_pool(origin, self._currency(state), api, wanted)
        elif origin.integration == "tibber" or "app_nickname" in state["attributes"]:
            if not self.taxed:
                raise InputError(f"{self.entity} has Tibber's prices, with VAT. Remove includes_tax and tax_rate")
            yield price_actions.tibber(state, origin, self._currency(state), api, wanted)
        elif state["state"] in ("unavailable", "unknown"):
            raise NotPublished(f"{self.entity} is {state['state']}. Check its integration in Home Assistant")
        else:
            raise InputError(
                f"{self.entity} has no list of prices. Choose a price sensor of Nord Pool, Tibber or Amber, "
                f"or an entity with raw_today, prices, data, rates or today{unasked}"
            )

    def _currency(self, state: dict[str, Any]) -> str:
        """An action's reply names none."""
        for unit in state["attributes"].get("unit_of_measurement"), self.unit:
            with suppress(InputError):
                if currency := price_lists.scale_of(str(unit))[1]:
                    return currency
        raise InputError(f"{self.entity} is no price per kWh. Choose the integration's sensor of the present price")
