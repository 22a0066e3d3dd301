"""Puts the API's answers into words for a terminal."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Column, Table

from aggregator.programs.dispatch.programme import TOLERANCE_KW
from aggregator.programs.dispatch.requests import DispatchRequest
from hearth_runtime.slots import SLOT, SLOT_HOURS, slot_of, start_of

Answer = Mapping[str, Any]
_SHOWN_SPANS = 4


def describe_request(request: Answer) -> str:
    if request["target_kw"]:
        what = f"a target of {_span(request['target_kw'])} kW"
    elif request["price"]:
        what = f"a price of {_span(request['price'])} a kWh"
    else:
        what = f"a limit of {request['limit_kw']:g} kW"
    end = _local(datetime.fromisoformat(request["end"])) if request["end"] else "cancelled"
    start = datetime.fromisoformat(request["start"])
    words = f"request {request['id']}: {what}, from {_local(start)} until {end}"
    if None not in (series := request["target_kw"] or request["price"] or ()):
        return words
    spans = DispatchRequest(target_kw=series, start=start, end=request["end"]).spans()
    shown = [f"from {_local(since)} until {_local(until)}" for since, until in spans[:_SHOWN_SPANS] if until]
    more = [f"and in {len(spans) - _SHOWN_SPANS} more spans"] if len(spans) > _SHOWN_SPANS else []
    return f"request {request['id']}: {what}, {', '.join(shown + more)}"


def describe_event(event: Answer) -> str:
    request, asked = event["request"], _span(event["asked_kw"])
    name = "dry run" if event["id"] is None else f"request {event['id']}"
    words = (
        f"{name}: a shed of {asked} kW by {units(event['units'])}, for {request['minutes']} minutes "
        f"from {_local(datetime.fromisoformat(request['start']))}"
    )
    if event["id"] is not None:
        words += f" ({'cancelled' if event['cancelled'] else event['phase']})"
    if event["dropped_out"]:
        words += f", {event['dropped_out']} dropped out"
    if short_kw := max(event["shortfall_kw"]):
        words += f"\n  shortfall: up to {short_kw:g} kW. The limit: {'; '.join(event['limited_by']) or 'the baseline'}"
    return words


def print_event(event: Answer) -> None:
    keys = "baseline_kw", "asked_kw", "promised_kw", "delivered_kw"
    headings = (Column(key.replace("_kw", " kW"), justify="right") for key in keys)
    table, start = (
        Table("quarter-hour", *headings, box=box.SIMPLE_HEAD),
        datetime.fromisoformat(event["request"]["start"]),
    )
    for slot, row in enumerate(zip(*(event[key] for key in keys), strict=True)):
        table.add_row(_local(start_of(slot_of(start) + slot)), *("" if kw is None else f"{kw:.1f}" for kw in row))
    print(describe_event(event))
    Console(markup=False, highlight=False).print(table)


def describe_incentive(event: Answer) -> str:
    request, phase = event["request"], "cancelled" if event["cancelled"] else event["phase"]
    words = (
        f"request {event['id']}: a paid reduction of {request['target_kw']:g} kW, for {request['minutes']} minutes "
        f"from {_local(datetime.fromisoformat(request['start']))} ({phase})"
    )
    lines = list(event["notes"])
    if event["offered"] and not event["cancelled"]:
        lines.append(
            f"after round {event['rounds']}, {event['accepted']} of {event['offered']} homes pledge "
            f"{event['pledged_kw']:g} of the {event['aim_kw']:g} kW aimed at, for {event['expected_cost']:.2f}"
        )
    return "\n  ".join([words, *lines])


def print_incentive(event: Answer) -> None:
    rows = {home: party | (party["pledge"] or {}) for home, party in event["homes"].items()}
    headings = {"baseline_kw": "baseline\nkW", "rate": "rate", "slope": "slope", "most_kw": "cap\nkW"}
    headings |= {"reduction_kw": "pledge\nkW", "modelled_kw": "model\nkW", "cost": "its\ncost"}
    keys = [key for key in headings if any(row.get(key) for row in rows.values())]
    columns = (Column(headings[key], justify="right", no_wrap=True) for key in keys)
    table = Table("home", *columns, "answer", box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for home, row in rows.items():
        answer = row.get("reason") or row.get("status") or ("no offer" if row["rate"] is None else "silent")
        cells = ("" if row.get(key) is None else f"{row[key]:.3f}" for key in keys)
        table.add_row(home, *cells, "".join(filter(str.isprintable, answer)))
    print(describe_incentive(event))
    if rows:
        Console(markup=False, highlight=False, emoji=False).print(table)
    if rows and event["phase"] == "over":
        print("`hearth-aggregator statement` has what was delivered and paid.")


def print_status(report: Answer) -> None:
    console, homes, dispatch = Console(markup=False, highlight=False, emoji=False), report["homes"], report["dispatch"]
    model = report["model"]["version"] if report["model"] else "none trained yet, so gateways run their starter"
    requests = [describe_request(request) for request in dispatch["requests"]]
    requests += [describe_event(event) for event in report["load_control"]["events"] if event["phase"] != "over"]
    requests += [describe_incentive(event) for event in report["incentives"]["events"] if event["phase"] != "over"]
    lines = [
        f"broker: {report['broker']} ({'connected' if report['connected'] else 'not connected, retrying'})",
        f"model: {model}{'; training now' if report['training'] else ''}",
        *(feed["note"] for feed in report["feeds"]),
        *report["warnings"],
        f"refused messages: {_counts(report['refused']) or 'none'}",
        f"homes: {sum(home['online'] for home in homes)} of {len(homes)} online, "
        f"expected at {dispatch['expected_kw'][0]:.2f} kW in this quarter-hour",
        *(requests or ["requests: none"]),
        *_pricing_lines(report["pricing"]),
    ]
    if short := [slot for slot, kw in enumerate(dispatch["shortfall_kw"]) if kw > TOLERANCE_KW]:
        first = _local(datetime.fromisoformat(dispatch["start"]) + short[0] * SLOT)
        lines.append(f"shortfall: {sum(dispatch['shortfall_kw']) * SLOT_HOURS:.1f} kWh in the next day, from {first}")
    console.print("\n".join(lines), soft_wrap=True)
    if homes:
        table = Table("home", "online", "last kW", "expected kW", "reply", "cost", "notes", box=box.SIMPLE_HEAD)
        for home in homes:
            table.add_row(*_home_row(home))
        console.print(table)


def _pricing_lines(pricing: Answer) -> list[str]:
    if pricing["programme"] is None:
        return []
    if not pricing["homes"]:
        return ["pricing: no home has joined. One does with dynamic_prices = true in its [aggregator] table"]
    model = f", with model {pricing['model']['version']}" if pricing["model"] else ""
    lines = [
        f"pricing: {pricing['programme']}, for {pricing['homes']} homes{model}{'; training now' * pricing['training']}"
    ]
    start = datetime.fromisoformat(pricing["start"])
    for hour, (price, kw) in enumerate(zip(pricing["price"][:7], pricing["expected_kw"], strict=False)):
        if price is not None:
            expected = "" if kw is None else f", {kw:.2f} kW expected"
            lines.append(f"  {_local(start + timedelta(hours=hour))}: {price:.4f} a kWh{expected}")
    return lines + [f"  {warning}" for warning in pricing["warnings"]]


def _home_row(home: Answer) -> list[str]:
    reading, reply, health = home["reading"], home["reply"], home["health"]
    notes = [
        home["revoked"] and "revoked",
        home["set_aside"] and f"set aside: {home['set_aside']}",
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


def units(count: int) -> str:
    return f"{count} unit{'s' * (count != 1)}"


def _span(values: Sequence[float | None]) -> str:
    asked = [value for value in values if value is not None]
    return " to ".join(f"{value:g}" for value in sorted({min(asked), max(asked)}))


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{count} {cause}" for cause, count in counts.items())


def _local(time: datetime) -> str:
    return time.astimezone().isoformat(timespec="minutes")
