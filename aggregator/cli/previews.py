"""`hearth-aggregator previews`, and the preview that each command for an event shows."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from aggregator.cli.client import DEFAULT_DATA_DIR, DataDir, call
from aggregator.cli.status_text import Answer
from hearth_runtime.process.commands import AsJson

DryRun = Annotated[bool, typer.Option("--dry-run", help="Only show what it would deliver and cost.")]


def previews(data_dir: DataDir = DEFAULT_DATA_DIR, as_json: AsJson = False) -> None:
    """Show how often events delivered and cost what their previews said."""
    kinds = call(data_dir, "GET", "/previews")
    lines = [
        f"{each['kind']}: delivery was in its range in {each['delivery_within']} of {each['delivery_judged']} events, "
        f"and cost in {each['cost_within']} of {each['cost_judged']}"
        for each in kinds
    ]
    print(json.dumps({"kinds": kinds}) if as_json else "\n".join(lines) or "no previewed event has been settled yet")


def preview_of(data_dir: Path, programme_path: str, request: Any) -> Answer:
    """The service keeps these ranges with the event, if the same request is made next."""
    found: Answer = call(data_dir, "POST", f"{programme_path}/preview", request)
    return {key: value for key, value in found.items() if key != "power"}


def describe_preview(preview: Answer) -> str:
    kw, cost = preview["reduction_range_kw"], preview["cost_range"]
    delivery = f"{kw[0]:.1f} to {kw[1]:.1f} kW below the baseline" if kw else "an unknown reduction"
    return f"likely: {delivery}, at " + (f"a cost of {cost[0]:.2f} to {cost[1]:.2f}" if cost else "an unknown cost")


def print_dry_run(preview: Answer, as_json: bool) -> None:
    lines = [f"dry run: {preview['title']}", describe_preview(preview), *preview["notes"]]
    if preview["shortfall_kw"]:
        lines.append(f"shortfall: up to {preview['shortfall_kw']:g} kW")
    print(json.dumps(preview) if as_json else "\n  ".join(lines))


def print_event(event: Answer, words: str, preview: Answer | None, as_json: bool) -> None:
    lines = [words, describe_preview(preview)] if preview else [words]
    print(json.dumps({**event, "preview": preview}) if as_json else "\n  ".join(lines))
