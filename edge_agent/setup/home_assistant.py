"""The questions that lead to the home's Home Assistant."""

from collections.abc import Callable
from contextlib import closing
from typing import Any

from pydantic import TypeAdapter, ValidationError

from edge_agent.drivers.home_assistant.api import Api, TurnedAway, temperature_unit
from edge_agent.drivers.readings import NoReading
from edge_agent.setup import topics
from edge_agent.setup.draft import Draft
from edge_agent.setup.inventory import Inventory, read_inventory
from edge_agent.setup.questions import Questions
from energy_data.home_assistant import HomeAssistant
from hearth_runtime.errors import InputError
from hearth_runtime.phrases import phrase
from hearth_runtime.settings import HttpUrl

Found = tuple[Inventory, dict[str, Any]]
"""Home Assistant's entities and its configuration."""
Connect = Callable[[dict[str, Any]], Found]
_USUAL_URL = HomeAssistant.model_fields["url"].default


def connect(table: dict[str, Any]) -> Found:
    """Raises `InputError`."""
    try:
        with closing(Api(HomeAssistant.model_validate(table))) as api:
            config = api.get("config")
            return read_inventory(api, temperature_unit(config, api.url)), config
    except TurnedAway:
        words = phrase("Home Assistant refuses the token. Make a long-lived one in your profile there, under Security")
        raise InputError(words) from None
    except (NoReading, InputError, ValidationError) as error:
        raise InputError(str(error).replace("home_assistant.url", "the address")) from None


def ask_home_assistant(ask: Questions, draft: Draft, connect: Connect) -> Found:
    """Both parts are empty if there is none."""
    ask.dialogue.begin(topics.HOME_ASSISTANT)
    if given := draft.tables.get("home_assistant"):
        return connect(given)
    url, urls = _USUAL_URL, TypeAdapter(HttpUrl)

    def check(text: str) -> str:
        return urls.validate_python(text if "://" in text else f"http://{text}")

    hint = phrase("As you open it in a browser. Leave this empty if you have no Home Assistant.")
    while url := ask.text(phrase("Its address"), url, check, "address", optional=True, hint=hint):
        token = ask.secret(phrase("A long-lived access token (in Home Assistant: your profile, Security)"))
        try:
            inventory, config = connect({"url": url, "token": token})
        except InputError as error:
            ask.dialogue.refuse(str(error))
            continue
        ask.dialogue.say("", printed=f"  Found {len(inventory.states)} entities.")
        if not inventory.knows_devices:
            ask.dialogue.say(
                phrase("Entities are matched by name alone. An administrator's token would also tell their devices."),
                printed="  They are matched by name alone. An administrator's token would also tell their devices.",
            )
        draft.add("home_assistant", url=url, token=draft.secret("home-assistant-token", token))
        return inventory, config
    return Inventory(), {}
