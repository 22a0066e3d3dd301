"""The questions about a load that runs for some hours each day."""

from typing import Any

from edge_agent.setup import candidates
from edge_agent.setup.interview import Interview
from hearth_runtime.phrases import phrase


def ask_pool_pump(home: Interview) -> None:
    control = home.finder.ask_needed(phrase("The switch that runs it"), candidates.PUMP_SWITCH)
    power = home.finder.ask(phrase("Its power sensor"), candidates.PUMP_POWER, control)
    pump = {"kind": "timed_load", "rated_kw": home.ask.number(phrase("Its electric power in kW"), 1.1, 0.1, 50, "kW")}
    pump |= ask_run(home, 6, "08:00-20:00")
    home.add_device("pump", pump, power=power, steering="relay", control=control, wired_to="request")
    home.say(
        phrase("When you turn control on, turn its own timer or automation off. With control off, nothing runs it.")
    )


def ask_run(home: Interview, usual_hours: float, usual_window: str) -> dict[str, Any]:
    window = home.ask.hours(phrase("Between which times may it run"), usual_window)
    hours = home.ask.within(phrase("For how many hours a day"), usual_hours, 0.25, max(window.length, 0.25), "h")
    return {
        "hours": min(hours, window.length),
        "earliest_start": window.start,
        "latest_end": window.end,
        "max_starts": 3,
    }
