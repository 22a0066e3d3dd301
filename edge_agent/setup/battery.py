"""The questions about a home battery, and about the inverter that it may share with the PV."""

import math
from typing import Any

from edge_agent.setup import candidates, topics
from edge_agent.setup.finder import Finder
from edge_agent.setup.interview import Interview
from edge_agent.setup.inverters import Inverter
from edge_agent.setup.preset import Rating
from edge_agent.setup.questions import Questions
from edge_agent.setup.ranges import battery_most_kw
from hearth_runtime.phrases import phrase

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
_POWERS: dict[Rating, str] = {
    "charge": phrase("Its charging power in kW"),
    "discharge": phrase("Its discharging power in kW"),
}
_CANNOT = {
    "normal": phrase("It cannot be steered"),
    "hold": phrase("It cannot be told to hold"),
    "charge": phrase("It cannot be told to charge"),
    "discharge": phrase("It cannot be told to discharge"),
}


def ask_inverter(ask: Questions, finder: Finder, found: list[Inverter]) -> Inverter | None:
    """Which of the inverters that have a preset is the home's."""
    ask.dialogue.begin(topics.INVERTER)
    for inverter in found:
        words = phrase("These look like an inverter of the kind {name}:", name=inverter.preset.name)
        sensors = filter(None, (inverter.battery.power, inverter.battery.power_out, inverter.battery.soc))
        ask.dialogue.say(words, *map(finder.described, sensors), printed=f"\n{words}")
        if ask.confirm(phrase("Is that your home battery?"), True):
            finder.take(inverter.battery.power, inverter.battery.power_out, inverter.battery.soc)
            return inverter
    return None


def ask_battery(home: Interview) -> None:
    draft, finder, inverter = home.draft, home.finder, home.inverter
    if inverter:
        words = phrase("The battery on the {name} inverter:", name=inverter.preset.name)
        home.say(words, printed=words)
        driver = {"type": "home_assistant", **inverter.battery.model_dump(), "steering": _ask_modes(home, inverter)}
        ratings = {"capacity_kwh": _ask_capacity(home.ask, inverter.ratings.get("capacity"))}
        for way, question in _POWERS.items():
            ratings[f"{way}_kw"] = _ask_kw(home.ask, question, inverter.ratings.get(way), inverter.most_kw.get(way))
    else:
        driver = _ask_driver(home)
        ratings = {"capacity_kwh": _ask_capacity(home.ask, None)}
        kw, control = _ask_kw(home.ask, phrase("Its power in kW"), None, None), driver.get("control")
        most_kw = battery_most_kw(finder.chosen[control], driver["invert"]) if control else {}
        ratings |= {f"{way}_kw": min(kw, most_kw.get(way, kw)) for way in ("charge", "discharge")}
    draft.add("devices.battery", kind="battery", **ratings, min_soc=0.1, max_soc=1, reserve_soc=0.1)
    draft.add(
        "devices.battery",
        wear_cost=_WEAR_COST.get(draft.tables["tariff"].get("currency", ""), 0.03),
        charge_from_grid=home.ask.confirm(phrase("May it charge from the grid?"), True),
        export_to_grid=home.ask.confirm(phrase("May it export to the grid? Many feed-in tariffs forbid that"), False),
    )
    draft.add("drivers.battery", **driver)
    if inverter and driver["steering"]:
        draft.add("drivers.battery.modes", **{str(mode): calls for mode, calls in inverter.modes.items()})


def ask_shared_inverter(home: Interview) -> None:
    draft, inverter = home.draft, home.inverter
    is_likely = inverter is not None and inverter.preset.is_hybrid
    if home.ask.confirm(phrase("Do the panels and the battery share one hybrid inverter?"), is_likely):
        kw = _ask_kw(
            home.ask, phrase("Its AC rating in kW"), inverter.ratings.get("inverter") if inverter else None, None
        )
        draft.add("circuits.inverter", devices=["solar", "battery"], draw_kw=kw, feed_kw=kw)


def _ask_modes(home: Interview, inverter: Inverter) -> str | None:
    for mode, reason in inverter.left_out.items():
        home.say(phrase("{fault}: {reason}.", fault=_CANNOT[mode], reason=reason))
    if inverter.preset.needs:
        home.say(inverter.preset.advice)
    if not inverter.modes:
        home.say(
            phrase("It is only measured. Once that is mended, answer the questions anew under Settings."),
            printed="  It is only measured. See docs/inverters.md, and then run `hearth-edge init --again`.",
        )
        return None
    printed = f"Steer it by its modes ({', '.join(inverter.modes)})?"
    hint = phrase("If not, it is only measured. Nothing is switched until you turn control on.")
    if not home.ask.confirm(phrase("Steer it by its modes?"), True, printed=printed, hint=hint):
        return None
    for entity, value in inverter.to_set.items():
        home.say(
            phrase(
                "Set {entity} to {value!r}. Until then the gateway leaves it to what controls it now.",
                entity=entity,
                value=value,
            )
        )
    return "mode"


def _ask_driver(home: Interview) -> dict[str, Any]:
    finder = home.finder
    routes = {"home_assistant": phrase("Through Home Assistant")} if home.has_entities else {}
    routes["sunspec"] = phrase("Directly, by SunSpec over Modbus TCP (such as a Fronius GEN24)")
    if home.ask.choose(phrase("How is it reached"), routes, next(iter(routes))) == "sunspec":
        host = home.ask.text(phrase("The inverter's address"), None, kind="address", example="inverter")
        return {"type": "sunspec", "host": host, "steering": "power"}
    power = finder.ask_needed(phrase("Its power"), candidates.BATTERY_POWER)
    out = finder.ask_if_likely(
        phrase("Its discharge, if that has a sensor of its own"), candidates.BATTERY_DISCHARGE, power
    )
    invert = out is None and not home.ask.confirm(phrase("Is that power positive while it charges?"), True)
    soc = finder.ask_needed(phrase("Its state of charge"), candidates.BATTERY_SOC, power)
    control = finder.ask(
        phrase("A number that sets its power both ways, with the same sign"), candidates.BATTERY_CONTROL, power
    )
    enable = control and finder.ask(
        phrase("A switch that puts that number in force"), candidates.BATTERY_ENABLE, control
    )
    steering = {"steering": control and "power", "control": control, "enable": enable}
    return {"type": "home_assistant", "power": power, "power_out": out, "invert": invert, "soc": soc, **steering}


def _ask_capacity(ask: Questions, usual: float | None) -> float:
    usual = usual if usual and 0.5 <= usual <= 1000 else None
    hint = phrase("How much it stores. It is on its label, or in its maker's app.")
    return float(ask.number(phrase("Its capacity in kWh"), usual, 0.5, 1000, "kWh", hint=hint))


def _ask_kw(ask: Questions, question: str, usual: float | None, most: float | None) -> float:
    most = max(min(most or math.inf, _MOST_KW), _LEAST_KW)
    usual = min(usual, most) if usual and usual >= _LEAST_KW else None
    return float(ask.number(question, usual, _LEAST_KW, most, "kW", hint=phrase("It is on its label or data sheet.")))
