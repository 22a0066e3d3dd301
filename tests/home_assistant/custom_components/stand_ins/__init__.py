"""Runs inside the tests' Home Assistant, and sets up entities, devices and actions under other integrations' names."""

import logging
from datetime import timedelta
from types import MappingProxyType

from homeassistant.config_entries import ConfigEntry
from homeassistant.core import SupportsResponse
from homeassistant.helpers import entity_registry
from homeassistant.helpers.entity_platform import EntityPlatform

from .entities import BY_DOMAIN, StandIn


class StandIns:
    def __init__(self, hass):
        self._hass, self._entities, self._calls, self._entries = hass, {}, [], []

    async def configure(self, call):
        await self._hass.config.async_update(**call.data)

    async def install(self, call):
        """With no integration, the entities have neither an entry nor a device, like those from YAML."""
        integration = call.data["integration"]
        entry = self._add_entry(integration) if integration else None
        for device, entities in call.data["devices"].items():
            for entity_id, (state, attributes) in entities.items():
                domain = entity_id.partition(".")[0]
                entity = BY_DOMAIN.get(domain, StandIn)(entity_id, state, attributes, self._calls)
                entity._attr_device_info = entry and {"identifiers": {(integration, f"{entry.entry_id} {device}")}}
                platform = EntityPlatform(
                    hass=self._hass,
                    logger=logging.getLogger(__name__),
                    domain=domain,
                    platform_name=integration or "template",
                    platform=None,
                    scan_interval=timedelta(hours=1),
                    entity_namespace=None,
                )
                platform.config_entry = entry
                await platform.async_add_entities([entity])
                self._entities[entity_id] = entity
        for action, response in call.data["responses"].items():
            self._add_action(integration, action, response)

    async def show(self, call):
        for entity_id, (state, attributes) in call.data.items():
            self._entities[entity_id].show(state, attributes)
            self._entities[entity_id].async_write_ha_state()

    async def calls(self, _):
        return {"calls": self._calls}

    async def remove(self, _):
        for entity in self._entities.values():
            await entity.async_remove(force_remove=True)
            entity_registry.async_get(self._hass).async_remove(entity.entity_id)
        for entry in self._entries:
            del self._hass.config_entries._entries[entry.entry_id]
        self._entities, self._calls, self._entries = {}, [], []

    def _add_entry(self, integration):
        """The entry is never set up, so nothing of the real integration runs."""
        entry = ConfigEntry(
            data={},
            discovery_keys=MappingProxyType({}),
            domain=integration,
            minor_version=1,
            options={},
            source="user",
            subentries_data=(),
            title=integration,
            unique_id=None,
            version=1,
        )
        self._hass.config_entries._entries[entry.entry_id] = entry
        self._entries.append(entry)
        return entry

    def _add_action(self, integration, action, response):
        async def answer(_):
            return response

        self._hass.services.async_register(integration, action, answer, supports_response=SupportsResponse.ONLY)


async def async_setup(hass, _):
    stand_ins = StandIns(hass)
    for action in stand_ins.configure, stand_ins.install, stand_ins.show, stand_ins.remove:
        hass.services.async_register("stand_ins", action.__name__, action)
    hass.services.async_register("stand_ins", "calls", stand_ins.calls, supports_response=SupportsResponse.ONLY)
    return True
