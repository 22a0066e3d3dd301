"""The console's charts."""

from dataclasses import replace
from datetime import datetime, tzinfo

from aggregator.programs.fleet_forecast import FleetPower
from aggregator.web.api.history import History
from aggregator.web.api.homes import HomeDetail
from aggregator.web.api.overview import Flexibility
from hearth_runtime.slots import SLOT
from hearth_runtime.web.chart import Chart, Series, chart


def power_chart(
    power: FleetPower, zone: tzinfo, now: datetime, *spans: tuple[datetime, datetime | None], slots: int | None = None
) -> Chart:
    targets = [high if low == high else None for low, high in zip(power.min_kw, power.max_kw, strict=True)]
    limits = [high if low != high else None for low, high in zip(power.min_kw, power.max_kw, strict=True)]
    export_limits = [low if low != high else None for low, high in zip(power.min_kw, power.max_kw, strict=True)]
    series = (
        Series("Baseline", power.baseline_kw[:slots], "muted"),
        Series("Limit", limits[:slots], "alert"),
        Series("Export limit", export_limits[:slots], "alert dashed"),
        Series("Target", targets[:slots], "c4"),
        Series("Expected", power.expected_kw[:slots], "c1 dashed"),
        Series("Metered", power.metered_kw[:slots], "c1"),
    )
    shaded = [(start, end or power.start + len(limits) * SLOT) for start, end in spans]
    return chart("The fleet's power", "kW", power.start, series, zone, now, shaded)


def history_chart(history: History, zone: tzinfo, now: datetime) -> Chart:
    power = FleetPower.model_validate(dict(history) | {"expected_kw": []})
    spans = [span for event in history.events if event.stands for span in event.spans if span[1]]
    return replace(power_chart(power, zone, now, *spans), title="The day's power")


def flexibility_chart(flexibility: Flexibility, zone: tzinfo) -> Chart:
    zero = [0.0] * len(flexibility.up_kw)
    series = (
        Series("Could draw more", flexibility.up_kw, "c2", zero),
        Series("Could draw less", [-kw for kw in flexibility.down_kw], "c3", zero),
    )
    return chart("How far the fleet could move for an hour", "kW", flexibility.start, series, zone)


def home_chart(home: HomeDetail, zone: tzinfo, now: datetime) -> Chart:
    series = (
        Series("Own plan", home.planned_kw, "muted"),
        Series("Bound", home.max_kw, "alert"),
        Series("Lower bound", home.min_kw, "alert dashed"),
        Series("Expected", home.expected_kw, "c1 dashed"),
        Series("Metered", home.metered_kw, "c1"),
    )
    spans = [(start, end) for event in home.events if event.stands for start, end in event.spans if end]
    return chart("The home's power", "kW", home.start, series, zone, now, spans)
