"""Entities that take whatever Home Assistant's own checks let through, and note each call."""

from homeassistant.components.climate import ClimateEntity, ClimateEntityFeature
from homeassistant.components.number import NumberEntity
from homeassistant.components.select import SelectEntity
from homeassistant.components.switch import SwitchEntity
from homeassistant.helpers.entity import Entity


class StandIn(Entity):
    _attr_should_poll = False

    def __init__(self, entity_id, state, attributes, calls):
        self.entity_id = self._attr_unique_id = entity_id
        self._calls = calls
        self.show(state, attributes)

    def show(self, state, attributes):
        self._attr_state, self._attr_extra_state_attributes = state, attributes

    def take(self, attribute, value, noted=None):
        self._calls.append([self.entity_id, value if noted is None else noted])
        setattr(self, f"_attr_{attribute}", value)
        self.async_write_ha_state()


class Number(StandIn, NumberEntity):
    def show(self, state, attributes):
        self._attr_native_value, self._attr_native_step = state, attributes["step"]
        self._attr_native_min_value, self._attr_native_max_value = attributes["min"], attributes["max"]
        self._attr_native_unit_of_measurement = attributes["unit_of_measurement"]

    async def async_set_native_value(self, value):
        self.take("native_value", int(value) if value.is_integer() else value)


class Select(StandIn, SelectEntity):
    def show(self, state, attributes):
        self._attr_current_option, self._attr_options = state, attributes["options"]

    async def async_select_option(self, option):
        self.take("current_option", option)


class Switch(StandIn, SwitchEntity):
    def show(self, state, attributes):
        self._attr_is_on = state == "on"

    async def async_turn_on(self):
        self.take("is_on", True, "on")

    async def async_turn_off(self):
        self.take("is_on", False, "off")


class Climate(StandIn, ClimateEntity):
    _attr_temperature_unit = "°C"

    def show(self, state, attributes):
        self._attr_hvac_mode, self._attr_hvac_modes = state, attributes["hvac_modes"]
        self._attr_supported_features = ClimateEntityFeature(attributes["supported_features"])
        self._attr_target_temperature = attributes["temperature"]
        self._attr_target_temperature_step = attributes["target_temp_step"]
        self._attr_current_temperature = attributes["current_temperature"]

    async def async_set_temperature(self, temperature, **_):
        self.take("target_temperature", temperature)

    async def async_set_hvac_mode(self, hvac_mode):
        self.take("hvac_mode", hvac_mode)


BY_DOMAIN = {"climate": Climate, "number": Number, "select": Select, "switch": Switch}
