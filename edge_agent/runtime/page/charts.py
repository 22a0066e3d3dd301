"""The plan as two charts on one time axis: the price, and the power of each device."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo

import numpy as np

from edge_agent.planning.reasons import ACTIVE_KW
from edge_agent.runtime.page.device_names import device_name
from edge_agent.runtime.page.language import Language
from edge_agent.runtime.status import PlanStatus, Status
from hearth_runtime.phrases import phrase
from hearth_runtime.web.chart import Chart, Series, Values, chart

_COLOURS = "c5", "c3", "c2", "c6", "c1", "c4", "c7", "c8"


def plan_charts(status: Status, plan: PlanStatus, language: Language) -> tuple[Chart, Chart]:
    pledged, zone = [(offer.start, offer.end) for offer in status.pledges], ZoneInfo(status.timezone)

    def drawn(title: str, unit: str, series: Sequence[Series], decimals: int) -> Chart:
        return chart(title, unit, plan.start, series, zone, shaded=pledged, decimals=decimals, wording=language)

    household_kw = np.array(plan.grid_kw) - np.sum(list(plan.devices_kw.values()), axis=0)
    parts = [Series(phrase("Household"), household_kw.tolist(), "muted")] + [
        Series(language.capitalised(device_name(name)), power_kw, f"{_COLOURS[at % len(_COLOURS)]} solid")
        for at, (name, power_kw) in enumerate(plan.devices_kw.items())
        if max(map(abs, power_kw)) > ACTIVE_KW
    ]
    grid = Series(phrase("Grid"), plan.grid_kw, "ink")
    # The table gives each device's own power, not its place in the stack.
    rows = drawn("", "kW", [*parts, grid], 1).rows
    return (
        drawn(phrase("The price"), price_unit(status.currency), price_series(plan.import_price, plan.export_price), 3),
        replace(drawn(phrase("The plan"), "kW", [*_stacked(parts), grid], 1), rows=rows),
    )


def price_series(import_price: Values, export_price: Values) -> list[Series]:
    return [
        Series(phrase("Price to buy"), import_price, "c2"),
        Series(phrase("Price to sell"), export_price, "muted dashed"),
    ]


def price_unit(currency: str | None) -> str:
    return f"{currency}/kWh" if currency else phrase("per kWh")


def _stacked(parts: Sequence[Series]) -> Iterator[Series]:
    used_kw = given_kw = np.zeros(len(parts[0].values))
    for part in parts:
        power_kw = np.array(part.values, float)
        floor_kw = np.where(power_kw < 0, given_kw, used_kw)
        used_kw, given_kw = used_kw + np.maximum(power_kw, 0), given_kw + np.minimum(power_kw, 0)
        yield replace(part, values=(floor_kw + power_kw).tolist(), floor=floor_kw.tolist())
