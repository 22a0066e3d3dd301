"""Asks which devices the home has. What is not asked about each gets a safe value."""

from collections.abc import Callable

import typer

from edge_agent.setup import candidates
from edge_agent.setup.battery import ask_battery
from edge_agent.setup.car import ask_car, seems_to_have_car
from edge_agent.setup.heat_pump import ask_heat_pump, seems_to_have_heat_pump
from edge_agent.setup.hot_water import ask_tank, seems_to_have_tank
from edge_agent.setup.interview import Interview
from edge_agent.setup.questions import LeftOut, heading
from edge_agent.setup.solar import ask_solar
from edge_agent.setup.timed_load import ask_pool_pump


def ask_devices(home: Interview) -> None:
    def offer(what: str, is_likely: bool, ask_about: Callable[[Interview], None], is_sure: bool = False) -> None:
        if is_sure or typer.confirm(f"Do you have {what}?", is_likely):
            try:
                ask_about(home)
            except LeftOut:
                typer.echo("  It is left out. docs/drivers.md says how to add it by hand.")
            typer.echo()

    heading("Devices")
    offer("a home battery", home.finder.has(candidates.BATTERY_POWER), ask_battery, is_sure=bool(home.inverter))
    offer("solar panels", home.seems_to_have_pv, ask_solar)
    offer("a car charger", seems_to_have_car(home), ask_car)
    if home.has_entities:
        offer("a heat pump or an air conditioner", seems_to_have_heat_pump(home), ask_heat_pump)
        offer("a hot water tank that is heated by electricity", seems_to_have_tank(home), ask_tank)
        if (has_pump := home.finder.has(candidates.PUMP_SWITCH)) or home.asks_all or home.region.country == "AU":
            offer("a pool pump, or another load that runs some hours a day", has_pump, ask_pool_pump)
