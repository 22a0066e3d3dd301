"""Puts the API's answers into words for a terminal."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from aggregator.programs.dispatch.requests import TOLERANCE_KW
from hearth_runtime.slots import SLOT, SLOT_HOURS

Answer = Mapping[str, Any]


def print_status(report: Answer, requests: Sequence[str], more: Sequence[str]) -> None:
    console, homes, dispatch = Console(markup=False, highlight=False, emoji=False), report["homes"], report["dispatch"]
    model = report["model"]["version"] if report["model"] else "none trained yet, so gateways run their starter"
    lines = [
        f"broker: {report['broker']} ({'connected' if report['connected'] else 'not connected, retrying'})",
        f"model: {model}{'; training now' if report['training'] else ''}",
        *(feed["note"] for feed in report["feeds"]),
        *report["warnings"],
        *([f"every home is released, by {hold['by']}, until `resume`"] if (hold := report["hold"]) else []),
        f"refused messages: {_counts(report['refused']) or 'none'}",
        f"homes: {sum(home['online'] for home in homes)} of {len(homes)} online, "
        f"expected at {dispatch['expected_kw'][0]:.2f} kW in this quarter-hour",
        *map(_group_line, report["groups"][1:]),
        *(f"alarm: {alarm['text']}" for alarm in report["alarms"]),
        *(requests or ["requests: none"]),
        *more,
    ]
    if short := [slot for slot, kw in enumerate(dispatch["shortfall_kw"]) if kw > TOLERANCE_KW]:
        first = local(datetime.fromisoformat(dispatch["start"]) + short[0] * SLOT)
        lines.append(f"shortfall: {sum(dispatch['shortfall_kw']) * SLOT_HOURS:.1f} kWh in the next day, from {first}")
    console.print("\n".join(lines), soft_wrap=True)
    if homes:
        table = Table("home", "online", "last kW", "promised kW", "reply", "cost", "notes", box=box.SIMPLE_HEAD)
        for home in homes:
            table.add_row(*_home_row(home))
        console.print(table)


def _group_line(group: Answer) -> str:
    bounds = "".join(
        f", at {side} {kw:g}" for side, kw in (("least", group["min_kw"]), ("most", group["max_kw"])) if kw is not None
    )
    return f"group {group['name']}: expected at {group['expected_kw']:.2f} kW{bounds}"


def _home_row(home: Answer) -> list[str]:
    reading, reply, health = home["reading"], home["reply"], home["health"]
    notes = [
        home["revoked"] and "revoked",
        home["set_aside"] and f"set aside: {home['set_aside']}",
        home["trust"] < 1 and f"counted on for {home['trust']:.0%} of what it accepts",
        reply and reply["reason"],
        *health["warnings"],
        *home["model_notes"],
        reply and reply["counter_offer"] and f"counter-offer for {', '.join(reply['counter_offer'])}",
        home["device_models"] and f"learned: {', '.join(home['device_models'])}",
        health["dropped_readings"] and f"lost {health['dropped_readings']} readings to a full outbox",
        health["refused"] and f"refused {_counts(health['refused'])}",
    ]
    answer = [f"{reply['expected_kw'][0]:.2f}", reply["status"], f"{reply['cost']:.2f}"] if reply else ["", "", ""]
    return [
        home["name"],
        "yes" if home["online"] else "no",
        f"{reading['grid_kw']:.2f}" if reading else "",
        *answer,
        # A gateway's words must not reach the terminal as control codes.
        "".join(filter(str.isprintable, "; ".join(note for note in notes if note))),
    ]


def span_of(values: Sequence[float | None]) -> str:
    asked = [value for value in values if value is not None]
    return " to ".join(f"{value:g}" for value in sorted({min(asked), max(asked)}))


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {cause}" for cause, count in counts.items())


def local(time: datetime) -> str:
    return time.astimezone().isoformat(timespec="minutes")
