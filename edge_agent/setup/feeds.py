"""Finds the prices and the PV forecasts that Home Assistant's integrations give."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from edge_agent.drivers.home_assistant.entities import State
from edge_agent.setup.inventory import Inventory, has_value, unit_of
from energy_data.sources.home_assistant.price_lists import scale_of
from hearth_runtime.errors import InputError

_OCTOPUS = r"event\.octopus_energy_electricity_.+?(_export)?_current_day_rates"


class FoundPrices(NamedTuple):
    supplier: str
    entity: str
    currency: str | None
    includes_tax: bool = True
    export_entity: str | None = None


def find_prices(inventory: Inventory) -> list[FoundPrices]:
    """A supplier's own prices come before the market's."""
    return [*_amber(inventory), *_octopus(inventory), *_by_action(inventory)]


def currency_of(state: State) -> str | None:
    with suppress(InputError):
        return scale_of(unit_of(state))[1]
    return None


def has_demand_window(inventory: Inventory) -> bool:
    """Amber's sensor is unknown on a tariff that has none."""
    return any(map(has_value, _named(inventory, r"binary_sensor\..+_demand_window")))


def octopus_steers_car(inventory: Inventory) -> bool:
    codes = (str(state.attributes.get("tariff_code")) for state in _named(inventory, _OCTOPUS))
    dispatching = _named(inventory, r"binary_sensor\.octopus_energy_.+_intelligent_dispatching")
    # Intelligent Flux steers a battery, and has the same sensor.
    return not any("FLUX" in code for code in codes) and bool(dispatching)


def find_pv_forecast(inventory: Inventory) -> list[str]:
    """Solcast's sensor covers the whole account, and each entry of Forecast.Solar is a part of the array."""
    for state in _named(inventory, r"sensor\..+_today"):
        if state.attributes.get("detailedForecast") or state.attributes.get("detailedHourly"):
            return [state.entity_id]
    by_entry: dict[str, str] = {}
    for state in (*_named(inventory, r"sensor\..*energy_production_today(_\d+)?"), *_named(inventory, r"sensor\..+")):
        if (origin := inventory.origin(state.entity_id)).integration == "forecast_solar":
            by_entry.setdefault(origin.entry, state.entity_id)
    return list(by_entry.values()) if "forecast_solar.get_forecast" in inventory.services else []


def _named(inventory: Inventory, pattern: str) -> list[State]:
    return [state for entity, state in sorted(inventory.states.items()) if re.fullmatch(pattern, entity)]


def _amber(inventory: Inventory) -> Iterator[FoundPrices]:
    prices = [state for state in _named(inventory, r"sensor\..+") if "per_kwh" in state.attributes]
    exports = [state.entity_id for state in prices if state.attributes.get("channel_type") in ("feedIn", "feed_in")]
    for entity in (state.entity_id for state in prices if state.attributes.get("channel_type") == "general"):
        ours = (each for each in exports if inventory.origin(each).entry == inventory.origin(entity).entry)
        yield FoundPrices("Amber", entity, "AUD", export_entity=next(ours, None))


def _octopus(inventory: Inventory) -> Iterator[FoundPrices]:
    events = [state.entity_id for state in _named(inventory, _OCTOPUS)]
    exports = [entity for entity in events if entity.endswith("_export_current_day_rates")]
    for entity in (entity for entity in events if entity not in exports):
        yield FoundPrices("Octopus Energy", entity, "GBP", export_entity=next(iter(exports), None))


def _by_action(inventory: Inventory) -> Iterator[FoundPrices]:
    priced = [state for state in _named(inventory, r"sensor\..+") if unit_of(state).endswith("/kWh")]
    for state in priced if "tibber.get_prices" in inventory.services else ():
        if "app_nickname" in state.attributes or inventory.origin(state.entity_id).integration == "tibber":
            yield FoundPrices("Tibber", state.entity_id, currency_of(state))
    by_area: dict[str, State] = {}
    for state in sorted(priced, key=lambda state: not state.entity_id.endswith("_current_price")):
        if (origin := inventory.origin(state.entity_id)).integration == "nordpool":
            by_area.setdefault(origin.device, state)
    for state in by_area.values() if "nordpool.get_prices_for_date" in inventory.services else ():
        yield FoundPrices("Nord Pool", state.entity_id, currency_of(state), includes_tax=False)
