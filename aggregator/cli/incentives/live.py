"""`hearth-aggregator incentive`."""

import json
from datetime import datetime
from typing import Annotated

import typer
from rich import box
from rich.console import Console
from rich.table import Column, Table

from aggregator.cli import previews
from aggregator.cli.client import DEFAULT_DATA_DIR, DataDir, call, checked_flags, time_of
from aggregator.cli.incentives.from_files import Budget, Confidence, MethodFlag, OffersFlag, RateRange, SlopeRange
from aggregator.cli.status_text import Answer, local
from aggregator.fleet.groups import FLEET
from aggregator.programs.incentives.live.records import NOTICE_MINUTES, ROUNDS, IncentiveRequest
from aggregator.programs.incentives.methods import Method, Offers
from hearth_runtime.process.commands import AsJson

live_incentives = typer.Typer(help="Buy a reduction from the running fleet.", no_args_is_help=True)


@live_incentives.command("start")
def start_incentive(
    target_kw: Annotated[float, typer.Option(help="The fleet's mean reduction below its baseline.")],
    minutes: Annotated[int, typer.Option(help="The event's length, in whole quarter-hours.")],
    rate_range: RateRange,
    slope_range: SlopeRange = (0.0, 0.0),
    start: Annotated[
        str | None, typer.Option(help="Such as 2026-07-01T17:00+02:00.", show_default="as soon as can be")
    ] = None,
    offers: OffersFlag = Offers.COMMON,
    method: MethodFlag = Method.GRID,
    confidence: Confidence = 0.5,
    budget: Budget = None,
    notice_minutes: Annotated[int, typer.Option(help="The offer goes out this long before.")] = NOTICE_MINUTES,
    rounds: Annotated[int, typer.Option(help="The most offers that a home is made.")] = ROUNDS,
    group: Annotated[str, typer.Option(help="Only the homes of this group, and of its subgroups.")] = FLEET,
    control_share: Annotated[float, typer.Option(help="Of the homes, held out by lot for `incentive proof`.")] = 0,
    dry_run: previews.DryRun = False,
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
) -> None:
    """Offer the homes money to draw less, and raise the offer while their pledges fall short."""
    request = checked_flags(
        IncentiveRequest, target_kw=target_kw, minutes=minutes, rate_range=rate_range, slope_range=slope_range,
        start=time_of("--start", start), offers=offers, method=method, confidence=confidence, budget=budget,
        notice_minutes=notice_minutes, rounds=rounds, group=group, control_share=control_share,
    )  # fmt: skip
    preview = previews.preview_of(data_dir, "/incentives", body := request.model_dump(mode="json"))
    if dry_run:
        previews.print_dry_run(preview, as_json)
    else:
        event = call(data_dir, "POST", "/incentives/requests", body)
        previews.print_event(event, describe_incentive(event), preview, as_json)


@live_incentives.command("show")
def show_incentive(
    request_id: Annotated[int, typer.Argument(metavar="ID", help="As `status` lists it.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
) -> None:
    """Show each home's offer and pledge."""
    event = call(data_dir, "GET", f"/incentives/requests/{request_id}")
    if as_json:
        print(json.dumps(event))
    else:
        print_incentive(event)


@live_incentives.command("proof")
def show_proof(
    request_id: Annotated[int, typer.Argument(metavar="ID", help="Of an incentive with a control group.")],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
) -> None:
    """Show what the fleet delivered, against the homes that were held out."""
    proof = call(data_dir, "GET", f"/incentives/requests/{request_id}/proof")
    words = (
        "{offered_homes} homes were {below_baseline_kw:g} kW below their baselines. Against {control_homes} homes "
        "with no offer, they delivered {reduction_kw:g} kW, "
        "likely {reduction_range_kw[0]:g} to {reduction_range_kw[1]:g}"
    )
    print(json.dumps(proof) if as_json else words.format(**proof))


def describe_incentive(event: Answer) -> str:
    request, phase = event["request"], "cancelled" if event["cancelled"] else event["phase"]
    where = "" if request["group"] == FLEET else f" in {request['group']}"
    words = (
        f"request {event['id']}: a paid reduction of {request['target_kw']:g} kW, for {request['minutes']} minutes "
        f"from {local(datetime.fromisoformat(request['start']))}{where} ({phase})"
    )
    lines = list(event["notes"])
    if event["offered"] and not event["cancelled"]:
        lines.append(
            f"after round {event['rounds']}, {event['accepted']} of {event['offered']} homes pledge "
            f"{event['pledged_kw']:g} of the {event['aim_kw']:g} kW aimed at, for {event['expected_cost']:.2f}"
        )
        if event["expected_kw"] != event["pledged_kw"]:
            lines.append(f"by what they have delivered before, that will be {event['expected_kw']:g} kW")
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
