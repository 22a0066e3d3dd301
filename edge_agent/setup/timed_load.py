"""The questions about a load that runs for some hours each day."""

from typing import Any

import typer

from edge_agent.setup import candidates
from edge_agent.setup.interview import Interview
from edge_agent.setup.questions import ask_hours, ask_number, ask_within


def ask_pool_pump(home: Interview) -> None:
    control = home.finder.ask_needed("The switch that runs it", candidates.PUMP_SWITCH)
    power = home.finder.ask("Its power sensor", candidates.PUMP_POWER, control)
    pump = {"kind": "timed_load", "rated_kw": ask_number("Its electric power in kW", 1.1, 0.1, 50)}
    pump |= ask_run(6, "08:00-20:00")
    home.add_device("pump", pump, power=power, steering="relay", control=control, wired_to="request")
    typer.echo("  When you turn control on, turn its own timer or automation off. With control off, nothing runs it.")


def ask_run(usual_hours: float, usual_window: str) -> dict[str, Any]:
    window = ask_hours("Between which times may it run", usual_window)
    hours = ask_within("For how many hours a day", usual_hours, 0.25, max(window.length, 0.25))
    return {
        "hours": min(hours, window.length),
        "earliest_start": window.start,
        "latest_end": window.end,
        "max_starts": 3,
    }
