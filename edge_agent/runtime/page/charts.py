"""The plan as two charts on one time axis: the price, and the power of each device."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.planning.reasons import ACTIVE_KW
from edge_agent.runtime.status import PlanStatus, Status
from hearth_runtime.web.chart import Chart, Series, chart

_COLOURS = "c5", "c3", "c2", "c6", "c1", "c4", "c7", "c8"


def plan_charts(status: Status, plan: PlanStatus) -> tuple[Chart, Chart]:
    pledged = [(offer.start, offer.end) for offer in status.pledges]

    def drawn(title: str, unit: str, series: Sequence[Series], decimals: int) -> Chart:
        return chart(title, unit, plan.start, series, ZoneInfo(status.timezone), shaded=pledged, decimals=decimals)

    prices = Series("Price to buy", plan.import_price, "c2"), Series("Price to sell", plan.export_price, "muted dashed")
    household_kw = np.array(plan.grid_kw) - np.sum(list(plan.devices_kw.values()), axis=0)
    parts = [Series("Household", household_kw.tolist(), "muted")] + [
        Series(capitalised(name), power_kw, f"{_COLOURS[at % len(_COLOURS)]} solid")
        for at, (name, power_kw) in enumerate(plan.devices_kw.items())
        if max(map(abs, power_kw)) > ACTIVE_KW
    ]
    grid = Series("Grid", plan.grid_kw, "ink")
    # The table gives each device's own power, not its place in the stack.
    rows = drawn("", "kW", [*parts, grid], 1).rows
    return (
        drawn("The price", f"{status.currency or ''}/kWh", prices, 3),
        replace(drawn("The plan", "kW", [*_stacked(parts), grid], 1), rows=rows),
    )


def _stacked(parts: Sequence[Series]) -> Iterator[Series]:
    used_kw = given_kw = np.zeros(len(parts[0].values))
    for part in parts:
        power_kw = np.array(part.values, float)
        floor_kw = np.where(power_kw < 0, given_kw, used_kw)
        used_kw, given_kw = used_kw + np.maximum(power_kw, 0), given_kw + np.minimum(power_kw, 0)
        yield replace(part, values=(floor_kw + power_kw).tolist(), floor=floor_kw.tolist())


def capitalised(text: str) -> str:
    """A name, reason or warning as the page prints it."""
    return (text[:1].upper() + text[1:]).replace(" °C", "\N{NO-BREAK SPACE}°C")
