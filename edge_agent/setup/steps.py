"""The whole set-up, from the first question to the last."""

from edge_agent.setup.battery import ask_inverter
from edge_agent.setup.devices import ask_devices
from edge_agent.setup.dialogue import Dialogue
from edge_agent.setup.draft import Draft
from edge_agent.setup.finder import Finder
from edge_agent.setup.home import ask_broker, ask_grid, ask_place
from edge_agent.setup.home_assistant import Connect, ask_home_assistant, connect
from edge_agent.setup.interview import Interview
from edge_agent.setup.inverters import find_inverters
from edge_agent.setup.limits import ask_limits
from edge_agent.setup.peak import ask_peak
from edge_agent.setup.prices import ask_prices
from edge_agent.setup.questions import Questions


def set_up(dialogue: Dialogue, draft: Draft, asks_all: bool, connect: Connect = connect) -> None:
    """Fills the draft. If that has Home Assistant's table already, the host has given it, and it is not asked for."""
    ask, is_hosted = Questions(dialogue), "home_assistant" in draft.tables
    inventory, config = ask_home_assistant(ask, draft, connect)
    finder = Finder(inventory, dialogue)
    inverter = ask_inverter(ask, finder, find_inverters(inventory))
    home = Interview(ask, draft, finder, ask_place(ask, draft, config), inverter, asks_all)
    for ask_about in ask_prices, ask_peak, ask_grid, ask_devices, ask_limits:
        ask_about(home)
    if "mqtt" not in draft.tables:
        ask_broker(ask, draft, {} if is_hosted else config)
