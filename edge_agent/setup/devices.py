"""Asks which devices the home has. What is not asked about each gets a safe value."""

from collections.abc import Callable

from edge_agent.setup import candidates, topics
from edge_agent.setup.battery import ask_battery
from edge_agent.setup.car import ask_car, seems_to_have_car
from edge_agent.setup.dialogue import Topic
from edge_agent.setup.heat_pump import ask_heat_pump, seems_to_have_heat_pump
from edge_agent.setup.hot_water import ask_tank, seems_to_have_tank
from edge_agent.setup.interview import Interview
from edge_agent.setup.questions import LeftOut
from edge_agent.setup.solar import ask_solar
from edge_agent.setup.timed_load import ask_pool_pump
from hearth_runtime.phrases import phrase

LEFT_OUT = phrase("These answers give no way to reach it, so it is left out. You can add it later.")


def ask_devices(home: Interview) -> None:
    def offer(topic: Topic, question: str | None, is_likely: bool, ask_about: Callable[[Interview], None]) -> None:
        home.begin(topic)
        if question is None or home.ask.confirm(question, is_likely):
            try:
                ask_about(home)
            except LeftOut:
                home.say(LEFT_OUT, printed="  It is left out. docs/drivers.md says how to add it by hand.")
            home.say("", printed="")

    question = None if home.inverter else phrase("Do you have a home battery?")
    offer(topics.BATTERY, question, home.finder.has(candidates.BATTERY_POWER), ask_battery)
    offer(topics.SOLAR, phrase("Do you have solar panels?"), home.seems_to_have_pv, ask_solar)
    offer(topics.CAR, phrase("Do you have a car charger?"), seems_to_have_car(home), ask_car)
    if home.has_entities:
        question = phrase("Do you have a heat pump or an air conditioner?")
        offer(topics.HEAT_PUMP, question, seems_to_have_heat_pump(home), ask_heat_pump)
        question = phrase("Do you have a hot water tank that is heated by electricity?")
        offer(topics.WATER, question, seems_to_have_tank(home), ask_tank)
        if (has_pump := home.finder.has(candidates.PUMP_SWITCH)) or home.asks_all or home.region.country == "AU":
            question = phrase("Do you have a pool pump, or another load that runs some hours a day?")
            offer(topics.PUMP, question, has_pump, ask_pool_pump)
