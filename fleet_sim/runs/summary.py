"""A run's outcome in words and one small table, for the terminal and the report alike."""

from datetime import datetime

from fleet_sim.runs.results import Results

HEADINGS = "case", "cost", "saving", "peak kW", "peak at", "home limits broken"


def describe_run(results: Results) -> str:
    world, homes = results.world, len(results.world.dwellings)
    length, unit = (world.scenario.hours, "hour") if world.scenario.hours else (world.scenario.days, "day")
    return (
        f"{homes} home{'s' * (homes != 1)}, {length} {unit}{'s' * (length != 1)} from {world.scenario.start} "
        f"({world.scenario.timezone}), seed {world.seed}"
    )


def table_rows(results: Results) -> list[tuple[str, ...]]:
    return [
        (
            name,
            f"{case.cost:.2f}",
            "" if case is results.uncontrolled else f"{results.uncontrolled.cost - case.cost:.2f}",
            f"{case.peak_kw:.1f}",
            f"{datetime.fromisoformat(case.figures()['peak_time']):%a %H:%M}",
            str(case.limit_violations),
        )
        for name, case in results.cases.items()
    ]


def verdict(results: Results) -> str:
    if results.event is not None:
        event = results.event.figures()
        comfort = f"A home left its band by {k:.2f} K" if (k := event["outside_band_k"]) else "No home left its band"
        return (
            f"Asked to shed {event['asked_kw']:.1f} kW of a capacity of {event['capacity_kw']:.1f} kW, the homes shed "
            f"{min(event['delivered_kw']):.1f} to {max(event['delivered_kw']):.1f} kW in each quarter-hour, at most "
            f"{event['worst_error']:.1%} off, while {event['dropouts']} dropped out. {comfort}."
        )
    if (target := results.target) is not None:
        return (
            f"The homes miss the target by {target['mean_error_kw']:.1f} kW on average, which is "
            f"{target['mean_error']:.1%} of its range, and by {target['worst_error_kw']:.1f} kW at worst. "
            f"Devices dispatched by learned models: {results.learned_devices}."
        )
    peak_kw, limit_kw = round(results.coordinated.peak_kw, 1), round(results.fleet_limit_kw, 1)
    against = "within" if peak_kw <= limit_kw else f"{peak_kw - limit_kw:.1f} kW over"
    saving = ""
    if (kept := results.saving_kept) is not None:
        saving = f", and keep {kept:.0%} of the saving" if kept >= 0 else ", and pay more than if uncontrolled"
    return (
        f"Each chasing the price alone, the homes peak at {results.alone.peak_kw:.1f} kW. "
        f"Coordinated, they peak at {peak_kw:.1f} kW, {against} the limit of {limit_kw:.1f} kW{saving}."
    )
