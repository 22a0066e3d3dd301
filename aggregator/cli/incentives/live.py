"""`hearth-aggregator incentive`."""

import json
from typing import Annotated

import typer

from aggregator.cli.client import DEFAULT_DATA_DIR, DataDir, call, checked_flags, time_of
from aggregator.cli.incentives import flags
from aggregator.cli.status_text import describe_incentive, print_incentive
from aggregator.programs.incentives.live.records import IncentiveRequest
from aggregator.programs.incentives.methods import Method, Offers
from hearth_runtime.process.commands import AsJson

live_incentives = typer.Typer(help="Buy a reduction from the running fleet.", no_args_is_help=True)
_DEFAULTS = {name: field.default for name, field in IncentiveRequest.model_fields.items()}


@live_incentives.command("start")
def start_incentive(
    target_kw: Annotated[float, typer.Option(help="The fleet's mean reduction below its baseline.")],
    minutes: Annotated[int, typer.Option(help="The event's length, in whole quarter-hours.")],
    rate_range: flags.RateRange,
    slope_range: flags.SlopeRange = (0.0, 0.0),
    start: Annotated[
        str | None, typer.Option(help="Such as 2026-07-01T17:00+02:00.", show_default="as soon as can be")
    ] = None,
    offers: flags.OffersFlag = Offers.COMMON,
    method: flags.MethodFlag = Method.GRID,
    confidence: flags.Confidence = 0.5,
    budget: flags.Budget = None,
    notice_minutes: Annotated[int, typer.Option(help="The offer goes out this long before.")] = _DEFAULTS[
        "notice_minutes"
    ],
    rounds: Annotated[int, typer.Option(help="The most offers that a home is made.")] = _DEFAULTS["rounds"],
    data_dir: DataDir = DEFAULT_DATA_DIR,
    as_json: AsJson = False,
) -> None:
    """Offer the homes money to draw less, and raise the offer while their pledges fall short."""
    request = checked_flags(
        IncentiveRequest, target_kw=target_kw, minutes=minutes, rate_range=rate_range, slope_range=slope_range,
        start=time_of("--start", start), offers=offers, method=method, confidence=confidence, budget=budget,
        notice_minutes=notice_minutes, rounds=rounds,
    )  # fmt: skip
    event = call(data_dir, "POST", "/incentives/requests", request.model_dump(mode="json"))
    print(json.dumps(event) if as_json else describe_incentive(event))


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
