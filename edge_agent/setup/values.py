"""The everyday values of a settings file, each with a label in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, get_args

from pydantic import BaseModel

from edge_agent.devices import Device
from edge_agent.home.settings import HomeSettings
from edge_agent.snapshot import GRID
from hearth_runtime.phrases import phrase
from hearth_runtime.web.pages import typed_number

Unit = Literal["number", "price", "percent", "flag"]
TARIFF = "tariff"
_LEAST_CENTS, _UNLIKELY_RISE = 2, 20
_BILLED_IN_CENTS = "AUD", "CAD", "CHF", "EUR", "GBP", "NZD", "USD"
"""No kWh costs `_LEAST_CENTS` of these."""


class _Label(NamedTuple):
    words: str
    unit: Unit = "number"
    is_always_shown: bool = False
    """Any other is shown only if the file has it."""


_TARIFF = {
    "import_price": _Label(phrase("What a kWh costs, with all fees and tax"), "price"),
    "import_fee": _Label(phrase("Fees for each kWh on top of the market's price, before tax"), "price"),
    "tax_rate": _Label(phrase("Tax on the market's price and the fees, in percent"), "percent"),
    "export_price": _Label(phrase("What an exported kWh earns"), "price"),
    "export_fee": _Label(phrase("Fees for each exported kWh"), "price"),
}
_PEAK = {"price_per_kw": _Label(phrase("The demand charge for each kW and month"))}
_GRID = {
    "fuse_a": _Label(phrase("The main fuse in amperes"), is_always_shown=True),
    "phases": _Label(phrase("How many phases the connection has"), is_always_shown=True),
    "import_limit_kw": _Label(phrase("The most that the home may draw in kW"), is_always_shown=True),
    "export_limit_kw": _Label(phrase("The most that the home may export in kW"), is_always_shown=True),
}
_DEVICE = {
    "capacity_kwh": _Label(phrase("How much its battery stores, in kWh")),
    "peak_kw": _Label(phrase("The peak power of all panels together, in kWp"), is_always_shown=True),
    "rated_kw": _Label(phrase("Its highest electric power in kW")),
    "litres": _Label(phrase("How many litres it holds")),
    "hours": _Label(phrase("How many hours it runs each day")),
    "charge_kw": _Label(phrase("Its highest charging power in kW")),
    "min_charge_kw": _Label(phrase("Its lowest charging power in kW"), is_always_shown=True),
    "discharge_kw": _Label(phrase("Its highest discharging power in kW")),
    "needed_kwh": _Label(phrase("How many kWh it gets each time")),
    "min_soc": _Label(phrase("Its lowest charge, in percent"), "percent"),
    "max_soc": _Label(phrase("Its highest charge, in percent"), "percent"),
    "target_soc": _Label(phrase("The charge that it should leave with, in percent"), "percent"),
    "surplus_soc": _Label(phrase("The charge up to which it takes solar surplus, in percent"), "percent"),
    "reserve_soc": _Label(phrase("The charge that is kept for a power cut, in percent"), "percent", True),
    "min_c": _Label(phrase("Its lowest temperature in °C")),
    "max_c": _Label(phrase("Its highest temperature in °C")),
    "legionella_c": _Label(phrase("The temperature of its weekly legionella run, in °C"), is_always_shown=True),
    "tilt": _Label(phrase("Their tilt in degrees from level")),
    "azimuth": _Label(phrase("The compass bearing that they face, in degrees")),
    "charge_from_grid": _Label(phrase("It may charge from the grid"), "flag", True),
    "export_to_grid": _Label(phrase("It may export to the grid"), "flag", True),
}
_INVERT = _Label(phrase("Its power sensor counts the other way round"), "flag")
_KINDS: dict[str, type[BaseModel]] = {kind.model_fields["kind"].default: kind for kind in get_args(get_args(Device)[0])}


@dataclass(frozen=True)
class Value:
    keys: tuple[str, ...]
    label: str
    unit: Unit
    present: Any
    """The file's, or else the default."""
    currency: str = ""
    is_needed: bool = False
    """The file would be valid without it, but no gateway would start."""

    @property
    def name(self) -> str:
        return ".".join(self.keys)

    @property
    def text(self) -> str:
        if self.unit == "flag":
            return "on" if self.present else ""
        if not isinstance(self.present, int | float):
            return ""
        return f"{self.present * (100 if self.unit == 'percent' else 1):.10g}"

    def read(self, typed: str) -> Any:
        """None for an empty field. Raises `ValueError`."""
        if self.is_needed and not typed:
            raise ValueError(phrase("This needs an answer"))
        if self.unit == "flag" or not typed:
            return bool(typed) if self.unit == "flag" else None
        number = typed_number(typed.removesuffix("%") if self.unit == "percent" else typed)
        if self.unit == "percent":
            if not 0 <= number <= 100:
                raise ValueError(phrase("Give a number from {low:g} to {high:g}", low=0, high=100))
            if 0 < number < 1:
                raise ValueError(phrase("Write {percent:g} for {percent:g}%", percent=number * 100))
            number = round(number / 100, 8)
        old = self.present if isinstance(self.present, int | float) else 0
        is_unlikely = 0 < _UNLIKELY_RISE * old <= number or (self.currency in _BILLED_IN_CENTS and old < _LEAST_CENTS)
        if self.unit == "price" and number >= _LEAST_CENTS and is_unlikely:
            raise ValueError(phrase("That looks like cents or pence. Write {amount:g}", amount=number / 100))
        return int(number) if number.is_integer() else number


def value_groups(table: Mapping[str, Any]) -> dict[str, list[Value]]:
    """By `TARIFF`, `GRID`, or `devices.` and a name. The table need not be valid, so that a value can be mended."""
    tariff = _TARIFF
    if "import_price" not in (prices := _table(table, TARIFF)) and not _table(prices, "feed").get("includes_tax"):
        tariff = tariff | {key: tariff[key]._replace(is_always_shown=True) for key in ("import_fee", "tax_rate")}
    if "export_feed" not in prices:
        tariff = tariff | {"export_price": tariff["export_price"]._replace(is_always_shown=True)}
    models = {name: type(HomeSettings.model_fields[name].default) for name in (TARIFF, GRID)}
    currency, has_source = str(prices.get("currency", "")).upper(), "feed" in prices or "prices_file" in prices
    amounts = [
        replace(value, currency=currency, is_needed=value.keys[-1] == "import_price" and not has_source)
        for value in _values(table, (TARIFF,), tariff, models[TARIFF])
    ]
    groups = {
        TARIFF: amounts + _values(table, (TARIFF, "peak"), _PEAK),
        GRID: _values(table, (GRID,), _GRID, models[GRID]) + _sign(table, GRID),
    }
    for name in _table(table, "devices"):
        model = _KINDS.get(str(_table(table, "devices", name).get("kind")))
        groups[f"devices.{name}"] = _values(table, ("devices", name), _DEVICE, model) + _sign(table, name)
    return {group: values for group, values in groups.items() if values}


def _table(table: Mapping[str, Any], *keys: str) -> Mapping[str, Any]:
    for key in keys:
        table = part if isinstance(part := table.get(key), Mapping) else {}
    return table


def _values(
    table: Mapping[str, Any], keys: tuple[str, ...], labels: Mapping[str, _Label], model: type[BaseModel] | None = None
) -> list[Value]:
    given, fields = _table(table, *keys), model.model_fields if model else {}
    return [
        Value((*keys, key), label.words, label.unit, given[key] if key in given else fields[key].default)
        for key, label in labels.items()
        if key in given or (key in fields and (label.is_always_shown or fields[key].is_required()))
    ]


def _sign(table: Mapping[str, Any], name: str) -> list[Value]:
    return _values(table, ("drivers", name), {"invert": _INVERT})
