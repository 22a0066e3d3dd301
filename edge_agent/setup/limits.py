"""The questions about limits that the grid operator sets."""

from typing import Any

from edge_agent.setup import candidates, heat_pump, topics
from edge_agent.setup.interview import Interview
from edge_agent.setup.inventory import unit_of
from hearth_runtime.phrases import phrase

# §14a EnWG leaves this much to one device. An energy manager with several may be granted more.
_LEAST_DIMMED_KW = 4.2


def ask_limits(home: Interview) -> None:
    home.begin(topics.LIMITS)
    if home.asks_all or home.device("battery").get("export_to_grid"):
        limit_kw = home.ask.number(
            phrase("The most that the home may export in kW"), None, 0, 1000, "kW", optional=True
        )
        home.draft.add("grid", export_limit_kw=limit_kw)
    devices = [name for name in ("battery", "car", *heat_pump.NAMES) if home.device(name)]
    devices += ["water"] if home.device("water").get("heated_by") else []
    is_likely = home.finder.has(candidates.DIMMING)
    if devices and home.has_entities and (is_likely or home.asks_all or home.region.country == "DE"):
        question = phrase("Does Home Assistant get a signal by which the grid operator dims your devices (§14a)?")
        printed = f"Does Home Assistant get a signal by which the grid operator dims {', '.join(devices)} (§14a)?"
        if home.ask.confirm(question, is_likely, printed=printed) and (
            entity := home.finder.ask(phrase("The signal"), candidates.DIMMING)
        ):
            home.draft.add("circuits.dimming", devices=devices, draw_from=_ask_signal(home, entity))
            for name in (name for name in devices if not home.driver(name).get("steering")):
                home.say(phrase("The gateway cannot dim {device}, which it only measures.", device=name))
            home.say(phrase("The gateway keeps this limit only while it runs, and control is not off."))


def _ask_signal(home: Interview, entity: str) -> dict[str, Any]:
    if unit_of(state := home.finder.chosen[entity]):
        return {"entity": entity}
    # Dimming is rare, so the present state is most likely the other one.
    is_on = home.ask.confirm(phrase("Is it on while they are dimmed?"), state.state != "on")
    question = phrase("What they may then draw together in kW (your grid operator may grant more for several devices)")
    return {
        "entity": entity,
        "on_kw" if is_on else "off_kw": home.ask.number(question, _LEAST_DIMMED_KW, 0, 1000, "kW"),
    }
