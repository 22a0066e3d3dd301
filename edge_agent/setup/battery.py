"""The questions about a home battery, and about the inverter that it may share with the PV."""

import math
from typing import Any

import typer

from edge_agent.setup import candidates
from edge_agent.setup.draft import Draft
from edge_agent.setup.interview import Interview
from edge_agent.setup.inverters import Inverter
from edge_agent.setup.questions import Finder, ask, ask_number, choose
from edge_agent.setup.ranges import battery_most_kw

# About 3 euro cents, in the currencies whose unit is far from a euro.
_WEAR_COST = {
    "AUD": 0.05,
    "CZK": 0.75,
    "DKK": 0.2,
    "HUF": 12,
    "NOK": 0.35,
    "NZD": 0.05,
    "PLN": 0.13,
    "RON": 0.15,
    "SEK": 0.35,
}
_LEAST_KW, _MOST_KW = 0.1, 500


def ask_inverter(finder: Finder, found: list[Inverter]) -> Inverter | None:
    """Which of the inverters that have a preset is the home's."""
    for inverter in found:
        typer.echo(f"\nThese look like an inverter of the kind {inverter.preset.name}:")
        for entity in filter(None, (inverter.battery.power, inverter.battery.power_out, inverter.battery.soc)):
            typer.echo(f"  {finder.described(entity)}")
        if typer.confirm("Is that your home battery?", True):
            finder.take(inverter.battery.power, inverter.battery.power_out, inverter.battery.soc)
            return inverter
    return None


def ask_battery(home: Interview) -> None:
    draft, finder, inverter = home.draft, home.finder, home.inverter
    if inverter:
        typer.echo(f"The battery on the {inverter.preset.name} inverter:")
        driver = {"type": "home_assistant", **inverter.battery.model_dump(), "steering": _ask_modes(inverter)}
        ratings = {
            "capacity_kwh": _ask_capacity(inverter.ratings.get("capacity")),
            "charge_kw": _ask_kw("charging power", inverter.ratings.get("charge"), inverter.most_kw.get("charge")),
            "discharge_kw": _ask_kw(
                "discharging power", inverter.ratings.get("discharge"), inverter.most_kw.get("discharge")
            ),
        }
    else:
        driver = _ask_driver(finder, home.has_entities)
        ratings = {"capacity_kwh": _ask_capacity(None)}
        kw, control = _ask_kw("power", None, None), driver.get("control")
        most_kw = battery_most_kw(finder.chosen[control], driver["invert"]) if control else {}
        ratings |= {f"{way}_kw": min(kw, most_kw.get(way, kw)) for way in ("charge", "discharge")}
    draft.add("devices.battery", kind="battery", **ratings, min_soc=0.1, max_soc=1, reserve_soc=0.1)
    draft.add(
        "devices.battery",
        wear_cost=_WEAR_COST.get(draft.tables["tariff"].get("currency", ""), 0.03),
        charge_from_grid=typer.confirm("May it charge from the grid?", True),
        export_to_grid=typer.confirm("May it export to the grid? Many feed-in tariffs forbid that", False),
    )
    draft.add("drivers.battery", **driver)
    if inverter and driver["steering"]:
        draft.add("drivers.battery.modes", **{str(mode): calls for mode, calls in inverter.modes.items()})


def ask_shared_inverter(draft: Draft, inverter: Inverter | None) -> None:
    is_likely = inverter is not None and inverter.preset.is_hybrid
    if typer.confirm("Do the panels and the battery share one hybrid inverter?", is_likely):
        kw = _ask_kw("AC rating", inverter.ratings.get("inverter") if inverter else None, None)
        draft.add("circuits.inverter", devices=["solar", "battery"], draw_kw=kw, feed_kw=kw)


def _ask_modes(inverter: Inverter) -> str | None:
    for mode, reason in inverter.left_out.items():
        typer.echo(f"  It cannot be {'steered' if mode == 'normal' else f'told to {mode}'}: {reason}.")
    if inverter.preset.needs:
        typer.echo(f"  {inverter.preset.needs}")
    if not inverter.modes:
        typer.echo("  It is only measured. See docs/inverters.md, and then run `hearth-edge init --again`.")
        return None
    if not typer.confirm(f"Steer it by its modes ({', '.join(inverter.modes)})?", True):
        return None
    for entity, value in inverter.to_set.items():
        typer.echo(f"  Set {entity} to {value!r}. Until then the gateway leaves it to what controls it now.")
    return "mode"


def _ask_driver(finder: Finder, has_entities: bool) -> dict[str, Any]:
    routes = {"home_assistant": "Through Home Assistant"} if has_entities else {}
    routes["sunspec"] = "Directly, by SunSpec over Modbus TCP (such as a Fronius GEN24)"
    if choose("How is it reached", routes, next(iter(routes))) == "sunspec":
        return {"type": "sunspec", "host": ask("The inverter's address", None, str), "steering": "power"}
    power = finder.ask_needed("Its power", candidates.BATTERY_POWER)
    out = finder.ask_if_likely("Its discharge, if that has a sensor of its own", candidates.BATTERY_DISCHARGE, power)
    invert = out is None and not typer.confirm("Is that power positive while it charges?", True)
    soc = finder.ask_needed("Its state of charge", candidates.BATTERY_SOC, power)
    control = finder.ask(
        "A number that sets its power both ways, with the same sign", candidates.BATTERY_CONTROL, power
    )
    enable = control and finder.ask("A switch that puts that number in force", candidates.BATTERY_ENABLE, control)
    steering = {"steering": control and "power", "control": control, "enable": enable}
    return {"type": "home_assistant", "power": power, "power_out": out, "invert": invert, "soc": soc, **steering}


def _ask_capacity(usual: float | None) -> float:
    return float(ask_number("Its capacity in kWh", usual if usual and 0.5 <= usual <= 1000 else None, 0.5, 1000))


def _ask_kw(what: str, usual: float | None, most: float | None) -> float:
    most = max(min(most or math.inf, _MOST_KW), _LEAST_KW)
    usual = min(usual, most) if usual and usual >= _LEAST_KW else None
    return float(ask_number(f"Its {what} in kW", usual, _LEAST_KW, most))
