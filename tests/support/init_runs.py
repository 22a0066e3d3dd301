"""Runs `hearth-edge init` against a stand-in for Home Assistant, and answers by the words of each question."""

import json
import re
import tomllib
from contextlib import closing
from unittest.mock import patch

from jinja2.sandbox import SandboxedEnvironment

from edge_agent.cli.commands.init import init
from tests.support.home_assistant import HomeAssistantStandIn

_SERVICES = {
    "select": ["select_option"],
    "number": ["set_value"],
    "switch": ["turn_on", "turn_off"],
    "button": ["press"],
}
_USUAL_ANSWERS = {
    "access token": "a-token",
    "Open-Meteo": False,
    "Where do they come from": "fixed",
    "What a kWh costs": "0.30",
    "main fuse": "35",
}
_WHERE_NO_DEFAULT = {"capacity": "10", "in kW": "4", "exported kWh": "0.08"}


class HomeAssistantWithDevices(HomeAssistantStandIn):
    def __init__(self, *installed, is_admin=True, temperature_unit="°C", config=None):
        super().__init__()
        self.is_admin, self.templates_asked = is_admin, 0
        self._config = {"unit_system": {"temperature": temperature_unit}, "time_zone": "Europe/Berlin"}
        self._config |= config or {}
        self._services, self._devices, self._entries, self._domains = dict(_SERVICES), {}, {}, {}
        for at, each in enumerate(installed):
            self._services[each.integration], self._domains[f"entry{at}"] = each.services, each.integration
            for device, entities in each.devices.items():
                for entity, (state, attributes) in entities.items():
                    self.show(entity, state, **attributes)
                    if each.integration:
                        self._devices[entity], self._entries[entity] = f"{device}{at}", f"entry{at}"

    def answer(self, path, data):
        if path == "/api/template":
            self.templates_asked += 1
            return (200, self._render(data["template"]).encode()) if self.is_admin else (401, b"401: Unauthorized")
        services = [{"domain": key, "services": {name: {} for name in names}} for key, names in self._services.items()]
        lists = {"/api/config": self._config, "/api/states": list(self.states.values()), "/api/services": services}
        return (200, json.dumps(lists[path]).encode()) if path in lists else super().answer(path, data)

    def _render(self, template):
        jinja = SandboxedEnvironment()
        jinja.filters["to_json"] = json.dumps
        return jinja.from_string(template).render(
            device_id=self._devices.get,
            config_entry_id=self._entries.get,
            config_entry_attr=lambda entry, name: {"domain": self._domains[entry]}[name],
        )


def answer_init(folder, answers, guesses=None, asks_all=False):
    """The questions that it asked. A list of answers is given in turn, and any other question gets its default."""
    asked = []

    def reply(question, default=None, **_):
        asked.append(question)
        assert len(asked) < 200, f"It keeps asking: {question}"
        for words, answer in [*answers.items(), *(guesses.items() if guesses and default is None else ())]:
            if re.search(words, question):
                return answer.pop(0) if isinstance(answer, list) else answer
        assert default is not None, f"No answer to: {question}"
        return default

    with patch("typer.prompt", reply), patch("typer.confirm", reply):
        init(folder / "home.toml", asks_all=asks_all)
    return asked


def run_init(folder, *installed, answers=None, asks_all=False, **home_assistant):
    """The settings that it wrote. An answer of None takes a usual answer away."""
    with closing(HomeAssistantWithDevices(*installed, **home_assistant)) as ha:
        given = {"Its address, or": ha.url} | _USUAL_ANSWERS | (answers or {})
        given = {words: answer for words, answer in given.items() if answer is not None}
        answer_init(folder, given, _WHERE_NO_DEFAULT, asks_all)
    assert (ha.calls, ha.templates_asked) == ([], 1)
    return tomllib.loads((folder / "home.toml").read_text("utf-8"))
