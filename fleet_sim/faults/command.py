"""`hearth-sim faults`."""

import sys
from typing import Annotated

import typer

from fleet_sim.support.scratch import Keep, print_figures, tidy_when_terminated, work_folder
from fleet_sim.support.terminal import Seed, progress_bars
from hearth_runtime.errors import InputError
from hearth_runtime.process.commands import AsJson, require_extra, warn


def faults(
    count: Annotated[int, typer.Option("--faults", min=1, max=5000, help="Each 23 cover every kind.")] = 200,
    homes: Annotated[int, typer.Option(min=2, max=32)] = 6,
    keep: Keep = None,
    seed: Seed = 1,
    as_json: AsJson = False,
) -> None:
    """Break real gateways, Mosquitto and the aggregator again and again, and count what is lost. About 4 s a fault."""
    require_extra("sim", "fastapi", "uvicorn")
    if sys.platform != "linux":
        raise InputError("this command needs Linux, where it can give one process a full disk")
    from fleet_sim.faults.rig import running_rig
    from fleet_sim.faults.series import Series
    from fleet_sim.faults.verdict import FAILURES, Verdict

    with (
        tidy_when_terminated(),
        work_folder(keep) as folder,
        running_rig(folder, homes, seed) as rig,
        progress_bars() as add_bar,
    ):
        (series := Series(rig, seed, add_bar("faults", count))).run(count)
        (verdict := Verdict(rig, series)).catch_up()
        figures, findings = verdict.figures(), verdict.findings()
    for finding in findings:
        warn(finding)
    print_figures(figures, as_json)
    raise typer.Exit(int(any(figures[key] for key in FAILURES)))
