"""A settings file in the making, with a comment for each key that needs one."""

import json
from dataclasses import dataclass, field
from typing import Any

_TOP = """\
# A home's settings for Hearthgrid. docs/settings.md and docs/drivers.md describe each key.
# A change that is not made on the page takes effect when the gateway next starts.
"""
_COMMENTS = {
    "fuse_a": "The main fuse, on each phase",
    "import_fee": "Added to the market's price for each kWh, before tax",
    "tax_rate": "On the market's price and the fee",
    "import_price": "For each kWh, with all fees and tax",
    "export_price": "For each exported kWh",
    "includes_tax": "False if the entity gives the bare market price. Then add tax_rate under [tariff]",
    "latitude": "Sent to Open-Meteo for the forecast",
    "invert": "True if the sensor is negative on import, production or charging",
    "power_out": "Export or discharge, where it has a sensor of its own",
    "currents": "For the fuse",
    "min_soc": "The gateway keeps its charge between these two",
    "reserve_soc": "Kept for a power cut",
    "wear_cost": "For each kWh discharged, so that it does not cycle for a trifle",
    "charge_from_grid": "False keeps it to the PV's surplus",
    "export_to_grid": "True lets it sell what it has stored, if your contract allows that",
    "devices": "These share the limits below",
    "normal": "The calls that put the inverter in each mode. docs/inverters.md says where they come from",
    "rated_kw": "Electric power",
    "cop": "Heat for each kW",
    "min_c": "The gateway keeps it between these two",
    "comfort": "Hours with a band of their own",
    "comfort_margin_k": "Plans keep this far inside the band",
    "draws": "A first guess, in litres at 40 °C. After three days it goes by what it has seen",
    "early_minutes": "The water is ready even if it is drawn this much earlier than usual",
    "legionella_c": "Held for half an hour each week. The tank's own thermostat must allow it",
    "min_charge_kw": "Below this the car does not charge",
    "needed_kwh": "Charged in each stay. For more, start the charger by hand",
    "plugged_in": "When to expect it. It is planned for whenever it comes",
    "steering": "Leave this out, and any control, enable and modes, to only measure it",
    "enable": "On while the number rules",
    "wired_to": 'What the relay switches: "mains" is normally on, and "request" normally off',
    "currency": "Of every amount in this file",
    "price_per_kw": "For each month, on the highest mean import over so many minutes",
    "forecast": "Used while it beats the gateway's own forecast",
    "azimuth": "The compass bearing that the panels face",
    "reversible": "It heats or cools as its thermostat is set. The band holds for both",
    "heated_by": "Shares that heat pump and its power sensor",
    "running": "Shows when the heat pump makes hot water",
    "boost": "SG-Ready's second contact. The first, in control, blocks the heat pump",
    "own_c": "What the heat pump holds by itself, and how far the second contact raises that",
    "hours": "Each day, at the cheapest times between these two",
    "surplus_soc": "Reached only from solar surplus",
    "surplus_kwh": "It takes this much more from solar surplus",
    "departures": "Days with another time",
    "phase_switch": "One phase is used for a power that is too low for all",
    "draw_from": "The grid operator's signal. Together they draw no more than it allows",
}
_BY_KIND = {
    ("devices", "ev", "soc"): "The level at which it usually comes home",
    ("devices", "ev", "min_soc"): "Reached at once, whatever the price",
    ("devices", "ev", "target_soc"): "Reached by the departure, at the cheapest times",
    ("drivers", "ev", "enable"): "Starts and stops the charging",
}


@dataclass
class Draft:
    tables: dict[str, dict[str, Any]] = field(default_factory=dict)
    secrets: dict[str, str] = field(default_factory=dict, repr=False)
    """By file name. They stay out of the settings, which people paste when they ask for help."""
    notes: dict[str, str] = field(default_factory=dict)
    """By table, in place of the comments on its keys."""

    def add(self, table: str, **keys: Any) -> None:
        self.tables.setdefault(table, {}).update({key: value for key, value in keys.items() if value is not None})

    def note(self, table: str, text: str) -> None:
        self.notes[table] = text

    def secret(self, file_name: str, text: str) -> dict[str, str]:
        self.secrets[file_name] = text
        return {"file": file_name}

    def text(self) -> str:
        """Each comment is written once."""
        lines = [_TOP.rstrip()]
        for table, keys in sorted(self.tables.items(), key=lambda item: item[0] != ""):
            lines += ["", f"[{table}]"] if table else []
            for key, value in keys.items():
                if (comment := self._comment(table, key)) and f"# {comment}." not in lines:
                    lines.append(f"# {comment}.")
                lines.append(f"{key} = {_toml(value)}")
        return "\n".join(lines) + "\n"

    def _comment(self, table: str, key: str) -> str | None:
        group, _, name = table.partition(".")
        kind = self.tables.get(f"devices.{name}", {}).get("kind", "")
        return self.notes.get(table) or _BY_KIND.get((group, kind, key)) or _COMMENTS.get(key)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(f'{key} = {_toml(part)}' for key, part in value.items())} }}"
    if isinstance(value, list) and len(value) > 1 and isinstance(value[0], dict):
        return "\n".join(["[", *(f"  {_toml(part)}," for part in value), "]"])
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    if isinstance(value, float):
        value = int(value) if value.is_integer() else round(value, 6)
    return json.dumps(value, ensure_ascii=False)
