"""A device's comfort settings as the fields of a form."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from edge_agent.devices import Device
from edge_agent.devices.capabilities import ComfortSetting, Unsafe
from edge_agent.home.comfort_settings import in_force, setting
from edge_agent.home.controls import ComfortChoice
from hearth_runtime.phrases import joined, phrase
from hearth_runtime.web.pages import typed_number


@dataclass(frozen=True)
class Field:
    name: str
    label: str
    hint: str
    is_time: bool


class ComfortForm:
    def __init__(self, name: str, device: Device, prefix: str, chosen: ComfortChoice | None) -> None:
        """`prefix` makes the names of the form's fields the only ones on the page."""
        self.name, self.device, self.prefix = name, device, prefix
        self.errors: dict[str, str] = {}
        self._comfort_settings = {self.prefix + each.key: each for each in self.device.comfort_settings()}
        self.changed = in_force(device, chosen)
        self.shown = {
            name: _text(each, self.changed.get(each.key, each.value)) for name, each in self._comfort_settings.items()
        }
        """The form sends these back, so that only what its visitor has changed is saved."""
        self.typed = dict(self.shown)

    @property
    def fields(self) -> list[Field]:
        fields = []
        for name, each in self._comfort_settings.items():
            is_time, hints = each.unit == "minute of the day", []
            if not is_time:
                hints.append(phrase("{low:g} to {high:g} {unit}.", low=float(each.low), high=each.high, unit=each.unit))
            if each.key in self.changed:
                hints.append(phrase("The settings say {value}.", value=_text(each, each.value)))
            fields.append(Field(name, each.label, joined(hints), is_time))
        return fields

    def read(self, form: Mapping[str, str]) -> dict[str, float]:
        """The values that were changed in the form, unless it leaves `errors`."""
        values = {}
        for name, each in self._comfort_settings.items():
            if name not in form or form[name] == form.get(f"shown-{name}"):
                continue
            self.typed[name] = form[name]
            try:
                values[each.key] = _value(each, form[name])
            except ValueError as error:
                self.errors[name] = str(error)
        try:
            setting(self.device, self.changed | values)
        except Unsafe as error:
            self.errors = {self.prefix + key: fault for key, fault in error.faults.items()} | self.errors
        return values


def _text(each: ComfortSetting, value: float) -> str:
    return f"{value // 60:02.0f}:{value % 60:02.0f}" if each.unit == "minute of the day" else f"{value:g}"


def _value(each: ComfortSetting, text: str) -> float:
    if text == _text(each, each.value):
        return each.value
    if each.unit != "minute of the day":
        return round(typed_number(text.strip().removesuffix(each.unit)), 2)
    if not (found := re.fullmatch(r"([01]?\d|2[0-3])(?:[:.]([0-5]\d)(?::00)?)?", text.strip())):
        raise ValueError(phrase("needs a time of day, such as 07:30"))
    return 60 * int(found[1]) + int(found[2] or 0)
