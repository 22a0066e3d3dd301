"""What a feed asks of Home Assistant, and the REST calls that answer it."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from energy_data.home_assistant import HomeAssistant
from energy_data.sources.http import get, post
from energy_data.sources.replies import layout_of

_NEW_TOKEN = "Make a new long-lived access token in your profile"
# REST has no other way to the registries.
_ORIGIN = """
{%- set entry = config_entry_id(entity) -%}
{%- set channel = state_attr(entity, 'channel_type') -%}
{%- set found = namespace(twins=[]) -%}
{%- for other in (integration_entities(config_entry_attr(entry, 'domain')) if entry and channel else []) -%}
  {%- if other != entity and config_entry_id(other) == entry and state_attr(other, 'channel_type') == channel -%}
    {%- set found.twins = found.twins + [other] -%}
  {%- endif -%}
{%- endfor -%}
{{ {
  'integration': config_entry_attr(entry, 'domain') if entry else none,
  'config_entry': entry,
  'device_name': device_attr(entity, 'name'),
  'device_ids': (device_attr(entity, 'identifiers') or []) | map('last') | list,
  'same_channel': found.twins,
} | to_json }}
"""


class Origin(NamedTuple):
    """Where an entity comes from. One with no config entry, such as a template in YAML, has no integration here."""

    integration: str | None = None
    config_entry: str | None = None
    device_name: str | None = None
    device_ids: tuple[str, ...] = ()
    same_channel: tuple[str, ...] = ()
    """The config entry's other entities that have the same attribute `channel_type`."""


class HomeAssistantApi(Protocol):
    """Each method raises InputError."""

    @property
    def url(self) -> str: ...

    def state(self, entity: str) -> dict[str, Any]:
        """With `entity_id`, `state`, `attributes` and `last_updated`."""

    def origin(self, entity: str) -> Origin: ...

    def action(self, name: str, data: dict[str, Any]) -> Any:
        """The response of an action such as `tibber.get_prices`."""


@dataclass(frozen=True)
class RestApi:
    settings: HomeAssistant

    @property
    def url(self) -> str:
        return self.settings.url

    def state(self, entity: str) -> dict[str, Any]:
        answer = get(self.url, f"/api/states/{entity}", token=self.settings.token.reveal())
        state = answer.json({401: _NEW_TOKEN, 404: f"Check that {entity} exists"})
        with layout_of("Home Assistant"):
            return {**state, "entity_id": entity, "state": state["state"], "attributes": {**state["attributes"]}}

    def origin(self, entity: str) -> Origin:
        question = {"template": _ORIGIN, "variables": {"entity": entity}}
        answer = post(self.url, "/api/template", None, self.settings.token.reveal(), question)
        found = answer.json({400: "Update Home Assistant", 401: "Use the token of an administrator"})
        with layout_of("Home Assistant"):
            lists = (tuple(map(str, found[key])) for key in ("device_ids", "same_channel"))
            return Origin(found["integration"], found["config_entry"], found["device_name"], *lists)

    def action(self, name: str, data: dict[str, Any]) -> Any:
        path, token = f"/api/services/{name.replace('.', '/')}", self.settings.token.reveal()
        advice = f"Try {name} under Developer tools in Home Assistant, and update that if it has no such action"
        reply = post(self.url, path, {"return_response": ""}, token, data).json(
            {400: advice, 401: _NEW_TOKEN, 500: advice}
        )
        with layout_of("Home Assistant"):
            return reply["service_response"]
